"""The forecast against cells that are melted again and again: python -m benchmarks.forecast

The figures come from seeds that the forecast was not set on, and chiefly from the second furnace.
"""

import argparse
from multiprocessing import Pool
from typing import NamedTuple

import numpy as np

from benchmarks.validation import table
from meltwatch.model import Plateau, PlateauSettings, State
from meltwatch.plateau import plan
from tests.plateau import series
from tests.plateau.curves import Melt
from tests.plateau.trials import watch

FIRST_SEED = 21_000
REQUIRED_S = 480.0
SHARES = (0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
EVERY_S = 5.0  # between states, for as long as a measurement might still fit
GROUPS = {"First melt": ("first",), "Second": ("second",), "Repeated": ("repeat",)}
GROUPS |= {"Step changed": ("changed",), "Step restored": ("back",), "All later": series.ROLES[1:]}


class Case(NamedTuple):
    role: str
    truth: Melt
    result: Plateau
    at: dict[float, State]  # by share of the melt
    states: list[State]
    before: list[Plateau]
    flattest_s: float  # the true best start

    @property
    def end_s(self):
        return self.result.limits_s.end_s

    @property
    def yes_s(self):
        return [state.time_s for state in self.states if state.measurement_fits == "yes"]

    def is_warned(self, by_s=np.inf):
        return any("too_short_forecast" in state.alarms for state in self.states if state.time_s <= by_s)


def _moments_s(melt):
    often_s = np.arange(melt.at(0), melt.at(1), EVERY_S)
    left_s = melt.at(1) - often_s
    return np.concatenate([melt.at(np.array(SHARES)), often_s[np.abs(left_s - REQUIRED_S) < 60], often_s[::6]])


def _flattest_s(recording, melt):
    starts_s = np.linspace(melt.at(0), max(melt.at(1) - REQUIRED_S, melt.at(0)), 100)
    smooth_K = np.convolve(recording.temperature_K, np.ones(11) / 11, "same")
    first_K, last_K = (np.interp(starts_s + by_s, recording.time_s, smooth_K) for by_s in (0, REQUIRED_S))
    return starts_s[(last_K - first_K).argmin()]


def cases(recording):
    """A melt that is not listed as a whole one has no result to be held against, and is left out."""
    at_s = np.unique(np.concatenate([_moments_s(melt) for melt in recording.melts]))
    states, found = watch(recording, at_s)
    shown, done = dict(zip(at_s, states, strict=True)), []
    for role, melt in zip(series.ROLES, recording.melts, strict=True):
        before = [one for one, _ in found if one.limits_s.end_s < melt.at(0)]
        own = [one for one, _ in found if one.outline and one.limits_s.start_s < melt.at(0.6) < one.limits_s.end_s]
        during = [state for time_s, state in shown.items() if melt.at(0) <= time_s <= melt.at(1)]
        at = {share: shown[melt.at(share)] for share in SHARES}
        done += [Case(role, melt, one, at, during, before, _flattest_s(recording, melt)) for one in own]
    return done


def both_ways(make, seed):
    recording = make(seed)
    return cases(recording.without_furnace()), cases(recording)


def _covers(case, state):
    """The length, the POI and the least slope."""
    (low_s, high_s), least, result = state.duration_range_s, state.least_slope, case.result
    return (
        low_s <= result.duration_s <= high_s,
        abs(state.poi_K - result.temperature_K) <= 2 * state.poi_u_K,
        abs(least.temperature_K - result.least_slope.temperature_K) <= 2 * least.u_K,
    )


def _count(truths):
    return f"{sum(truths)} of {len(truths)}"


def figures(found):
    half = [(one, one.at[0.5]) for one in found if one.at[0.5].duration_range_s]
    covers = np.mean([_covers(one, state) for one in found for state in one.at.values() if state.duration_range_s], 0)
    long = [one for one in found if one.result.duration_s >= 700]
    starts = [(one.at[0.3].best_start_s, one.flattest_s) for one in long if one.at[0.3].best_start_s]
    plans = [(plan(one.before, PlateauSettings(), one.result.furnace_step_K), one.result) for one in found]
    plans = [(one, melt.duration_s) for one, melt in plans if one.duration_s and melt.furnace_step_K]

    def median(values, unit=1.0):
        return float(np.median(values)) * unit if len(values) else None

    return {
        "Melts": len(found),
        "POI at half time: median error / mK": median([abs(s.poi_K - c.result.temperature_K) for c, s in half], 1e3),
        "… median U / mK": median([2 * s.poi_u_K for _, s in half], 1e3),
        "Length at half time: median error / %": median(
            [abs(s.duration_s / c.result.duration_s - 1) for c, s in half], 100
        ),
        "… median half-width / %": median([np.ptp(s.duration_range_s) / 2 / c.result.duration_s for c, s in half], 100),
        "Length: interval covers / %": 100 * covers[0],
        "POI: ±2u covers / %": 100 * covers[1],
        "Least slope: ±2u covers / %": 100 * covers[2],
        "700 s or more: `yes` in time": _count([any(s + REQUIRED_S <= one.end_s for s in one.yes_s) for one in long]),
        "Melts with a wrong `yes`": _count([any(s + REQUIRED_S > one.end_s for s in one.yes_s) for one in found]),
        "Under 420 s: warned by half time": _count(
            [c.is_warned(c.truth.at(0.5)) for c in found if c.result.duration_s < 420]
        ),
        "Over 560 s: never warned": _count([not one.is_warned() for one in found if one.result.duration_s > 560]),
        "`best_start_s` at 30 %: median error / s": median([abs(shown_s - true_s) for shown_s, true_s in starts]),
        "Plan: median error / %": median([abs(one.duration_s / true_s - 1) for one, true_s in plans], 100),
        "… covers / %": 100 * np.mean([p.duration_range_s[0] <= s <= p.duration_range_s[1] for p, s in plans])
        if plans
        else None,
    }


def report(title, found):
    columns = [figures([one for one in found if one.role in roles]) for roles in GROUPS.values()]
    rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
    rows = [[f"{one:.1f}" if isinstance(one, float) else one or "" for one in row] for row in rows]
    table(title, ["", *GROUPS], [row for row in rows if any(row[1:])])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=105, help="of the second furnace, and half as many of the others")
    cells = parser.parse_args().cells
    for title, make, count in (
        ("The second furnace", series.held_out, cells),
        ("The tuning models", series.tuning, cells // 2),
    ):
        with Pool() as pool:
            each = pool.starmap(both_ways, [(make, seed) for seed in range(FIRST_SEED, FIRST_SEED + count)], 1)
        for way, name in enumerate(("without", "with")):
            report(f"{title}, {name} the furnace channel", [one for ways in each for one in ways[way]])


if __name__ == "__main__":
    main()
