"""Days of a furnace as labs run them, drawn at random from the simulator, with the truth about each plateau."""

from dataclasses import dataclass

import numpy as np

from meltwatch.model.cells import named_cell
from meltwatch_simulator import SCENARIOS, Cell, Furnace, Programme, Pyrometer, Scenario, simulate
from tests.plateau.curves import Melt

EUTECTICS = ("Co-C", "Pd-C", "Pt-C", "Ru-C", "Re-C", "WC-C")
METALS = ("Sn", "Zn", "Al", "Ag", "Au", "Cu")


@dataclass(frozen=True)
class Day:
    """The temperature of a melt or freeze has the pyrometer's offset and drift, and no noise, wavering or rounding."""

    time_s: np.ndarray
    temperature_K: np.ndarray
    furnace_K: np.ndarray
    cell: str
    melts: tuple
    freezes: tuple
    scenario: Scenario  # what was drawn, for looking into a failure


def _spread(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _steps_K(random, low_K, high_K):
    return tuple(_spread(random, low_K, high_K) for _ in range(random.integers(1, 3)))


def _eutectic(random, temperature_K):
    base = SCENARIOS[random.choice(["large", "lopsided", "small"])].cell
    factors = {"latent_K": 1.3, "range_K": 1.8, "impurity_K": 1.6, "coupling_s": 1.3, "unevenness": 1.3}
    factors |= {"conduction_s": 1.5, "cavity_s": 1.4, "leak": 1.5, "supercool_K": 1.3}
    shaken = {name: getattr(base, name) * _spread(random, 1 / by, by) for name, by in factors.items()}
    return Cell(temperature_K=temperature_K, **shaken)


def _metal(random, temperature_K):
    return Cell(
        temperature_K=temperature_K,
        latent_K=_spread(random, 70, 200),
        range_K=_spread(random, 0.002, 0.03),
        impurity_K=_spread(random, 0.0002, 0.003),
        coupling_s=_spread(random, 18, 50),
        unevenness=_spread(random, 0.04, 0.15),
        conduction_s=_spread(random, 6, 40),
        cavity_s=_spread(random, 6, 20),
        leak=_spread(random, 0.0003, 0.003),
        supercool_K=_spread(random, 0.5, 3),
    )


def _plain(random, name):
    """A cell in a well-behaved furnace, which each kind then changes."""
    temperature_K = named_cell(name).temperature_K
    if name in METALS:
        cell, steps_K, below_K = _metal(random, temperature_K), _steps_K(random, 4, 14), _spread(random, 6, 20)
    else:
        cell, steps_K, below_K = _eutectic(random, temperature_K), _steps_K(random, 11, 30), _spread(random, 18, 35)
    furnace = Furnace(
        ramp_K_per_s=_spread(random, 0.08, 1),
        lag_s=_spread(random, 10, 70),
        gradient_K=min(steps_K) * cell.unevenness * random.uniform(0.1, 0.5),
        soak=random.uniform(0.01, 0.05) if random.random() < 0.5 else 0.0,
        soak_s=_spread(random, 600, 3000),
        sensor_offset_K=random.uniform(-5, 5),
        sensor_noise_K=_spread(random, 0.02, 0.15),
    )
    settle_s = 2 * (furnace.lag_s + cell.coupling_s + cell.cavity_s)
    programme = Programme(
        steps_K=steps_K,
        below_K=below_K,
        lead_s=_spread(random, 120, 900),
        molten_s=settle_s + _spread(random, 60, 900),
        solid_s=settle_s + _spread(random, 150, 1200),
    )
    noise_K = _spread(random, 0.001, 0.03)
    pyrometer = Pyrometer(
        wavelength_nm=650.0 if temperature_K > 1200 else 1600.0,
        offset_K=temperature_K * random.uniform(-4e-4, 4e-4),
        drift_K_per_h=random.normal(0, 0.005),
        noise_K=noise_K,
        correlated_K=noise_K * random.uniform(0, 0.6),
        correlation_s=_spread(random, 4, 30),
    )
    timing = {"interval_s": _spread(random, 0.5, 3), "jitter": float(random.choice([0, 0.1]))}
    return Scenario(cell=cell, furnace=furnace, programme=programme, pyrometer=pyrometer, **timing)


# Each of these gives the fields that make a plain scenario one of its kind.


def _overshoot(random, plain):
    # The step must be quick, or the controller keeps up with it.
    return {"gain": _spread(random, 3, 20), "lag_s": _spread(random, 50, 160), "ramp_K_per_s": _spread(random, 0.5, 5)}


def _ripple(random, plain):
    return {"ripple_K": min(plain.programme.steps_K) * _spread(random, 0.01, 0.1), "ripple_s": _spread(random, 40, 300)}


def _slow_ramp(random, plain):
    cell, ramp_K_per_s = plain.cell, _spread(random, 0.5, 4) / 60
    # The furnace gains this much on the ingot during the melt, and must still be rising afterwards.
    lead_K = np.sqrt(2 * cell.latent_K * cell.coupling_s * ramp_K_per_s)
    step_K = lead_K * random.uniform(1.3, 1.7) + ramp_K_per_s * plain.programme.molten_s / 2
    return {
        "ramp_K_per_s": ramp_K_per_s,
        "steps_K": (step_K,) * len(plain.programme.steps_K),
        "cooling_haste": _spread(random, 2, 10),
    }


def _holds(random, levels_K):
    return tuple((float(level_K), _spread(random, 60, 1200)) for level_K in levels_K)


def _stages(random, plain):
    # An impure ingot is partly molten well below its point.
    last_K = max(_spread(random, 3, 20), 8 * plain.cell.impurity_K)
    depths_K = np.cumsum([last_K, *(_spread(random, 6, 35) for _ in range(random.integers(2, 5)))])
    ramp_down_K_per_s = _spread(random, 0.05, 0.15)
    return {
        "holds_up": _holds(random, -depths_K[-2::-1]),
        "below_K": max(float(depths_K[-1]), plain.programme.below_K),
        # Slowly down, or so cold a furnace would leave no freeze to speak of.
        "cooling_haste": min(1.0, ramp_down_K_per_s / plain.furnace.ramp_K_per_s),
        "solid_s": plain.programme.solid_s + depths_K[-1] / ramp_down_K_per_s / 2,
    }


def _turned_down(random, plain):
    cell, steps_K = plain.cell, tuple(1.3 * step_K for step_K in plain.programme.steps_K)
    # An uneven furnace needs some step left, or the melt has no end to see.
    share = min(max(random.uniform(0.25, 0.7), 6 * plain.furnace.gradient_K / min(steps_K)), 0.7)
    melt_s = cell.latent_K * cell.coupling_s / (share * min(steps_K))
    return {
        "steps_K": steps_K,
        "molten_s": plain.programme.molten_s + 2 * cell.unevenness * melt_s,
        "turn_down_to": share,
        "turn_down_at": random.uniform(0.3, 0.7),
    }


def _on_off(random, plain):
    step_K = min(plain.programme.steps_K)
    return {
        "switched_K": step_K * _spread(random, 0.6, 2),
        "band_K": step_K * _spread(random, 0.02, 0.15),
        "lag_s": _spread(random, 30, 110),
    }


def _small_step(random, plain):
    steps_K, coupling_s = _steps_K(random, 0.5, 2), _spread(random, 12, 28)
    below_K = _spread(random, 1.5, 6)
    melt_s = plain.cell.latent_K * coupling_s / min(steps_K)
    # Nobody sits through two melts of over an hour.
    if melt_s > 3600:
        steps_K = steps_K[:1]
    return {
        "steps_K": steps_K,
        "coupling_s": coupling_s,
        "below_K": below_K,
        "supercool_K": below_K * random.uniform(0.1, 0.6),
        "gradient_K": min(steps_K) * plain.cell.unevenness * random.uniform(0.1, 0.5),
        "ramp_K_per_s": _spread(random, 0.02, 0.2),
        "molten_s": plain.programme.molten_s + 2 * plain.cell.unevenness * melt_s,
    }


def _deep_supercool(random, plain):
    supercool_K = random.uniform(10, 21)
    if random.random() < 0.5:
        return {"supercool_K": supercool_K + 4 * random.random(), "below_K": supercool_K + random.uniform(7, 15)}
    # A lingering liquid settles to the furnace, so that sets its depth.
    return {
        "supercool_K": supercool_K,
        "below_K": supercool_K + random.uniform(2.5, 4),
        "linger_s": _spread(random, 60, 900),
    }


def _draught(random, plain):
    return {
        "draught_K": min(plain.programme.steps_K) * _spread(random, 0.01, 0.06),
        "draught_s": _spread(random, 40, 300),
        "waver_K": _spread(random, 0.005, 0.06),
        "waver_s": _spread(random, 30, 200),
    }


def _coarse_digits(random, plain):
    return {"resolution_K": float(random.choice([0.05, 0.1, 0.1]))}


def _empty(random, plain):
    def levels_K():
        return sorted([random.uniform(-10, 10), *random.uniform(-below_K + 3, step_K - 3, random.integers(0, 4))])

    below_K, step_K = random.uniform(20, 80), random.uniform(15, 50)
    changes = {"holds_up": _holds(random, levels_K()), "holds_down": _holds(random, levels_K()[::-1])}
    changes |= {"latent_K": 0.0, "below_K": below_K, "steps_K": (step_K,)}
    control = random.choice(["plain", "overshoot", "ripple", "slow-ramp", "on-off", "draught", "coarse-digits"])
    if control == "slow-ramp":
        return changes | {"ramp_K_per_s": _spread(random, 1, 4) / 60, "cooling_haste": _spread(random, 1, 5)}
    return changes if control == "plain" else changes | _CHANGES[control](random, plain)


_CHANGES = {
    "overshoot": _overshoot,
    "ripple": _ripple,
    "slow-ramp": _slow_ramp,
    "stages": _stages,
    "turned-down": _turned_down,
    "on-off": _on_off,
    "small-step": _small_step,
    "deep-supercool": _deep_supercool,
    "draught": _draught,
    "coarse-digits": _coarse_digits,
    "empty": _empty,
}
KINDS = tuple(_CHANGES)


def _as_read(truths):
    return tuple(Melt(truth.limits_s, truth.time_s, truth.reading_K, truth.step_K) for truth in truths)


def drawn(random, kind):
    """A cell's name, and a scenario of that kind."""
    name = str(random.choice(METALS if kind == "small-step" or random.random() < 0.3 else EUTECTICS))
    plain = _plain(random, name)
    return name, plain if kind == "plain" else plain.vary(**_CHANGES[kind](random, plain))


def day(kind, seed):
    """One or two cycles of that kind. The same kind and seed always give the same day."""
    random = np.random.default_rng([seed, KINDS.index(kind)])
    name, scenario = drawn(random, kind)
    run = simulate(scenario, int(random.integers(2**32)))
    return Day(run.time_s, run.pyrometer_K, run.furnace_K, name, _as_read(run.melts), _as_read(run.freezes), scenario)
