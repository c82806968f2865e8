"""One cell melted again and again, as a laboratory does: at its usual furnace step, and now and then at another."""

from dataclasses import replace

import numpy as np

from meltwatch_simulator import simulate
from tests.plateau import days, other_furnace
from tests.plateau.curves import FAMILIES, Melt, Recording, of_family

ROLES = ("first", "second", "repeat", "repeat", "changed", "back")
FAMILIES_WITH_FURNACE = tuple(family for family in FAMILIES if not family.startswith("drawn"))
SIMULATOR_KINDS = ("plain", "overshoot", "ripple", "slow-ramp", "draught", "turned-down")
TUNING = (*FAMILIES_WITH_FURNACE, *SIMULATOR_KINDS)
HELD_OUT = ("plain steps", "plain steps", "overshoot", "ripple", "slow ramp", "draught", "on-off control")
DRIFT_K_PER_H = 0.1


def _factors(random):
    """For each of `ROLES`. The usual steps lie within 1 % of one another."""
    changed = np.exp(random.choice([-1, 1]) * random.uniform(np.log(1.05), np.log(1.7)))
    return [changed if role == "changed" else random.uniform(0.995, 1.005) for role in ROLES]


def _read(random, recording, **instrument):
    recording = recording.read(int(random.integers(2**32)), **instrument)
    drift_K = random.choice([-1, 1]) * DRIFT_K_PER_H * recording.time_s / 3600
    return replace(recording, temperature_K=recording.temperature_K + drift_K)


def _simulated(random, kind, factors):
    _, scenario = days.drawn(random, kind)
    steps_K = tuple(scenario.programme.steps_K[0] * factor for factor in factors)
    run = simulate(
        scenario.noise_free().vary(steps_K=steps_K, interval_s=1.0, jitter=0.0, freeze=False),
        int(random.integers(2**32)),
    )
    melts = tuple(Melt(melt.limits_s, melt.time_s, melt.reading_K, melt.step_K) for melt in run.melts)
    return Recording(run.time_s, run.pyrometer_K, run.furnace_K, melts)


def tuning(seed, **instrument):
    """From the models that the forecast was set on. It has 10 mK of noise at 1 Hz, unless told otherwise."""
    random, source = np.random.default_rng([seed, 12]), TUNING[seed % len(TUNING)]
    factors = _factors(random)
    clean = of_family(source, seed, factors) if source in FAMILIES else _simulated(random, source, factors)
    return _read(random, clean, **instrument)


def first_melt(seed, **instrument):
    """One melt of any of the tuning models, the drawn ones too."""
    sources, random = (*FAMILIES, *SIMULATOR_KINDS, "plain", "on-off", "stages"), np.random.default_rng([seed, 11])
    source, factors = sources[seed % len(sources)], [np.exp(random.uniform(-0.4, 0.6))]
    clean = of_family(source, seed, factors) if source in FAMILIES else _simulated(random, source, factors)
    return _read(random, clean.cut(0, clean.melts[0].at(1.5) + 100), **instrument)


def held_out(seed):
    """From the second furnace. One changed step in three is the usual one, turned down in mid-melt."""
    random = np.random.default_rng([seed, 13])
    cycles = [(factor, 1.0) for factor in _factors(random)]
    if seed % 3 == 0:
        cycles[ROLES.index("changed")] = (1.0, random.uniform(0.5, 0.8))
    return _read(random, other_furnace.series(seed, HELD_OUT[seed % len(HELD_OUT)], cycles))
