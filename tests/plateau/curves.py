"""Melts with a known truth, from three sources that share no code with the analysis or with one another.

- drawn: the rate is written down, and integrated.
- lumped: one node whose heat capacity peaks over the melting range, in a furnace with one lag.
- simulator: the product's 49-zone ingot, with its parameters shaken.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from meltwatch_simulator import SCENARIOS, simulate

WC_C = 3020.6
STEP_S = 0.25


@dataclass(frozen=True)
class Melt:
    limits_s: tuple
    time_s: float
    temperature_K: float
    step_K: float | None = None

    @property
    def duration_s(self):
        return self.limits_s[3] - self.limits_s[0]

    def at(self, share):
        return self.limits_s[0] + share * self.duration_s


@dataclass(frozen=True)
class Recording:
    time_s: np.ndarray
    temperature_K: np.ndarray
    furnace_K: np.ndarray | None
    melts: tuple

    def read(self, seed, noise_K=0.01, rate_hz=1.0, correlated=0.0, resolution_K=0.0):
        """As an instrument would. `correlated` adds that share of the noise again, with a memory of 10 s."""
        random = np.random.default_rng([seed, 77])
        time_s = np.arange(self.time_s[0], self.time_s[-1], 1 / rate_hz)
        noise = random.standard_normal(len(time_s))
        if correlated:
            memory = np.exp(-np.arange(0, 60, 1 / rate_hz) / 10)
            kicks = random.standard_normal(len(time_s) + len(memory) - 1)
            noise += correlated * np.convolve(kicks, memory / np.linalg.norm(memory), "valid")
        reading_K = np.interp(time_s, self.time_s, self.temperature_K) + noise_K * noise
        if resolution_K:
            reading_K = np.round(reading_K / resolution_K) * resolution_K
        furnace_K = self.furnace_K
        if furnace_K is not None:
            furnace_K = np.interp(time_s, self.time_s, furnace_K) + random.normal(0, 0.05, len(time_s))
        return Recording(time_s, reading_K, furnace_K, self.melts)

    def cut(self, from_s, to_s):
        return self.keep((self.time_s >= from_s) & (self.time_s <= to_s))

    def keep(self, mask):
        furnace_K = None if self.furnace_K is None else self.furnace_K[mask]
        return Recording(self.time_s[mask], self.temperature_K[mask], furnace_K, self.melts)

    def without_furnace(self):
        return replace(self, furnace_K=None)


def truth(time_s, temperature_K, from_s, middle_s, to_s, step_K=None):
    """The limits by their definition, from a curve without noise."""
    rate = np.gradient(temperature_K, time_s)
    bend = np.gradient(rate, time_s)
    first, middle, last = np.searchsorted(time_s, [from_s, middle_s, to_s])
    start, end = first + rate[first:middle].argmax(), middle + rate[middle:last].argmax()
    least = start + rate[start:end].argmin()
    marks = start, start + bend[start:least].argmin(), least + bend[least:end].argmax(), end
    return Melt(tuple(time_s[list(marks)].tolist()), float(time_s[least]), float(temperature_K[least]), step_K)


def _drawn(time_s, rate, middle_s, level_K):
    temperature_K = np.cumsum(rate) * STEP_S
    temperature_K += level_K - truth(time_s, temperature_K, 0, middle_s, time_s[-1]).temperature_K
    return Recording(time_s, temperature_K, None, (truth(time_s, temperature_K, 0, middle_s, time_s[-1]),))


def near_cubic(length_s=720.0, inner=2 / 3, peak_K_per_s=0.07, floor=0.03, skew=0.0, level_K=WC_C):
    """A cubic between the inner limits, with the geometry of Xie et al. by default."""
    time_s = np.arange(0, 2.4 * length_s, STEP_S)
    x = (time_s - 1.2 * length_s) / (length_s / 2)
    away = np.abs(x)
    bend = np.where(away < inner, away / inner, np.cos(np.pi / 2 * np.minimum((away - inner) / (1 - inner), 1)))
    rise = np.abs(np.cumsum(bend) - np.cumsum(bend)[np.argmin(away)])
    rate = (floor + (1 - floor) * rise / rise[away <= 1].max()) * np.exp(-((np.maximum(away - 1, 0) / 0.42) ** 2))
    return _drawn(time_s, peak_K_per_s * rate * np.exp(skew * np.tanh(x) ** 3), 1.2 * length_s, level_K)


def sharp(length_s=320.0, knee_s=15.0, exit_s=15.0, peak_K_per_s=0.3, range_K=0.12, leaving=0.7, level_K=WC_C):
    """A small cell: a ramp that breaks off, a flat plateau with long tails, and a quick way out."""
    time_s = np.arange(0, length_s + 600, STEP_S)
    since_s, until_s = time_s - 250 - knee_s, 250 + length_s - 0.8 * exit_s - time_s
    ramp = np.clip(time_s / 150 - 0.3, 0, 1) ** 2 * np.exp(np.minimum(since_s, 0) / 400)
    entry = ramp / (1 + np.exp(np.minimum(4 * since_s / knee_s, 50)))
    way_out = (
        leaving
        * np.exp(np.minimum(until_s, 0) / (40 + 2 * exit_s))
        / (1 + np.exp(np.minimum(4 * until_s / exit_s, 50)))
    )
    share = np.clip(since_s / (since_s + until_s), 0, 1)
    creep = range_K / length_s * (0.7 + 0.05 / (share + 0.04) ** 2 + 0.02 / (1.03 - share) ** 2)
    inside = (
        1 / (1 + np.exp(np.minimum(-4 * since_s / knee_s, 50))) / (1 + np.exp(np.minimum(-4 * until_s / exit_s, 50)))
    )
    rate = peak_K_per_s * (entry + way_out) + creep * inside
    kernel = np.hanning(41)
    return _drawn(time_s, np.convolve(rate, kernel / kernel.sum(), "same"), 250 + length_s / 2, level_K)


def lumped(
    steps_K=(20.0,),
    latent_K=120.0,
    coupling_s=90.0,
    tail_K=1.0,
    edge_K=0.3,
    cavity_s=25.0,
    furnace_s=80.0,
    below_K=20.0,
    supercool_K=4.0,
    offset_K=0.0,
    level_K=WC_C,
):
    """Whole cycles: step up, melt, hold, step down, supercool, freeze, hold. `offset_K` is the furnace sensor's."""
    table_K = np.concatenate(
        [np.linspace(-300, -30, 200), np.linspace(-30, 30, 24001)[1:-1], np.linspace(30, 300, 200)]
    )
    density = (1 + np.maximum(-table_K, 0) / tail_K) ** -2.5 / (1 + np.exp(np.minimum(table_K / edge_K, 50)))
    liquid = np.cumsum(density * np.gradient(table_K))
    enthalpy_K = table_K + latent_K * liquid / liquid[-1]
    furnace = ingot = wall = cavity = -below_K
    heat, rows, spans, dt = float(np.interp(ingot, table_K, enthalpy_K)), [], [], 0.5
    settle_s = 5 * max(coupling_s, furnace_s)
    for step_K in steps_K:
        for target_K, length_s in ((-below_K, 200), (step_K, None), (-below_K, None)):
            first_s, middle_s = len(rows) * dt, None
            liquid_only = length_s is None and target_K < 0
            end_s = math.inf if length_s is None else first_s + length_s
            while len(rows) * dt < end_s:
                furnace += dt * (target_K - furnace) / furnace_s
                heat += dt * (furnace - ingot) / coupling_s
                liquid_only = liquid_only and heat - latent_K > -supercool_K
                ingot = heat - latent_K if liquid_only else float(np.interp(heat, enthalpy_K, table_K))
                wall += dt * (ingot - wall) / (cavity_s / 2 + 0.5)
                cavity += dt * (wall - cavity) / (cavity_s / 2 + 0.5)
                rows.append((furnace, cavity))
                if middle_s is None and heat > 0.6 * latent_K:
                    middle_s = len(rows) * dt
                if end_s == math.inf and ingot / target_K > 0.5:
                    end_s = len(rows) * dt + settle_s
            if target_K > 0:
                spans.append((first_s, middle_s, end_s, step_K))
    furnace_K, cavity_K = np.array(rows).T + level_K
    time_s = dt * np.arange(len(rows))
    return Recording(time_s, cavity_K, furnace_K + offset_K, tuple(truth(time_s, cavity_K, *span) for span in spans))


def staircase(levels_K, hold_s=900.0, lags_s=(60.0, 40.0), ramp_K_per_s=math.inf, drift_K_per_h=0.005):
    """An empty furnace, stepped from one hold to the next."""
    set_K = furnace = cavity = levels_K[0]
    rows = []
    for level_K in levels_K:
        for _ in range(round(hold_s + abs(level_K - set_K) / ramp_K_per_s)):
            set_K += min(max(level_K - set_K, -ramp_K_per_s), ramp_K_per_s)
            furnace += (set_K - furnace) / lags_s[0]
            cavity += (furnace - cavity) / lags_s[1]
            rows.append((furnace, cavity))
    furnace_K, cavity_K = np.array(rows).T
    time_s = np.arange(len(rows), dtype=float)
    return Recording(time_s, cavity_K + drift_K_per_h * time_s / 3600, furnace_K, ())


def simulated(name, **changes):
    run = simulate(SCENARIOS[name].noise_free().vary(interval_s=0.5, jitter=0.0, **changes))
    melts = tuple(Melt(melt.limits_s, melt.time_s, melt.reading_K, melt.step_K) for melt in run.melts)
    return Recording(run.time_s, run.pyrometer_K, run.furnace_K, melts)


def _spread(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _shaken(random, name, steps_K):
    base = SCENARIOS[name]
    cell = {
        key: getattr(base.cell, key) * _spread(random, 1 / by, by)
        for key, by in {"latent_K": 1.15, "range_K": 1.6, "impurity_K": 1.6, "unevenness": 1.3, "cavity_s": 1.3}.items()
    }
    ramp = base.furnace.ramp_K_per_s * _spread(random, 1, 2)
    return simulated(name, steps_K=steps_K, freeze=False, ramp_K_per_s=ramp, temperature_K=3020.85, **cell)


FAMILIES = {
    "drawn, near-cubic": "near-cubic",
    "simulator, large": "large",
    "lumped, lopsided": "lopsided",
    "simulator, lopsided": "lopsided",
    "drawn, sharp": "sharp",
    "lumped, sharp": "sharp",
    "simulator, small": "sharp",
    "simulator, shoulder": "sharp",
}


def of_family(family, seed, factors=None):
    """A cell drawn at random. Those with a furnace melt twice, at steps that differ by a factor of 1.15 to 1.8.

    With `factors`, they melt once for each, at that many times their usual step.
    """
    random = np.random.default_rng([seed, list(FAMILIES).index(family)])
    first_K = _spread(random, 15, 28)
    factor = _spread(random, 1.15, 1.8)
    up = first_K * factor < 40 and (first_K / factor < 12 or random.random() < 0.5)
    steps_K = (first_K, first_K * factor if up else first_K / factor)
    if factors is not None:
        steps_K = tuple(0.85 * first_K * factor for factor in factors)
    if family == "drawn, near-cubic":
        inner, floor, skew = random.uniform(0.6, 0.75), _spread(random, 0.015, 0.05), random.uniform(-0.01, 0.01)
        return near_cubic(_spread(random, 400, 1000), inner, _spread(random, 0.05, 0.1), floor, skew)
    if family == "drawn, sharp":
        length_s = _spread(random, 250, 900)
        knee_s, exit_s = (_spread(random, 5, length_s / 8) for _ in range(2))
        return sharp(
            length_s, knee_s, exit_s, _spread(random, 0.1, 0.4), _spread(random, 0.06, 0.5), random.uniform(0.4, 1.3)
        )
    if family.startswith("lumped"):
        coupling_s = _spread(random, 50, 130) if "lopsided" in family else _spread(random, 25, 70)
        width_K, cavity_s = (
            (_spread(random, 0.5, 2), _spread(random, 15, 60))
            if "lopsided" in family
            else (_spread(random, 0.03, 0.2), _spread(random, 4, 15))
        )
        return lumped(
            steps_K,
            latent_K=_spread(random, 7500, 12000) / coupling_s,
            coupling_s=coupling_s,
            tail_K=width_K,
            edge_K=width_K * _spread(random, 0.15, 0.5),
            cavity_s=cavity_s,
            furnace_s=_spread(random, 40, 110),
            offset_K=random.normal(0, 3),
        )
    return _shaken(random, family.split(", ")[1], steps_K)


def empty_furnace(seed, at_K):
    """Holds below, at and above that temperature, on the way up and down."""
    random = np.random.default_rng([seed, 99])
    levels_K = at_K + np.array([-60, -20, random.uniform(-9, 9), 20, 45, 20, random.uniform(-9, 9), -20, 20, -20])
    lags_s = _spread(random, 20, 100), _spread(random, 15, 70)
    ramp = math.inf if random.random() < 0.5 else _spread(random, 0.08, 0.4)
    return staircase(levels_K, _spread(random, 7, 15) * sum(lags_s), lags_s, ramp)
