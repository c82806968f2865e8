"""The provisional figures of a melt that has begun."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from meltwatch.model import LeastSlope, Limits, OpenLimits, Plateau, PlateauSettings, State
from meltwatch.plateau.curve import Curve, line
from meltwatch.plateau.derivatives import HEIGHT, LEVEL
from meltwatch.plateau.forecast import first, later
from meltwatch.plateau.forecast.outlook import Chances, MeltProgress, Outlook
from meltwatch.plateau.forecast.precedent import melts_of_cell
from meltwatch.plateau.furnace import furnace_during
from meltwatch.plateau.multifit import MOST_MOVES, GrowingFit, Outcome, Ranges, moved
from meltwatch.plateau.pause import Pause
from meltwatch.plateau.results import cell_name

_FORECAST_AGAIN, _PLACE_AGAIN = 1.015, 1.25  # by how much a melt grows before it is forecast anew, and its onset placed
_TRAILING = 0.15  # of the time since t_ms: the band in which the ranges end
_STARTS = 24
_NOMINAL_SPREAD, _OTHER_SPREAD = 0.2, 0.4  # of the length: about `nominal_s`, and about a melt that this one is unlike
_ANY_CELL = (600.0, 0.7)  # cells are made to melt for some ten minutes, give or take a factor of two
_LEAD = 0.6  # of the time to spare goes before the flattest part, for most melts creep in and leave abruptly
_LONGEST_GAP = 0.15  # of the time so far: a longer one may be a clock's jump, so that no length can be told
_WARN, _RELENT = 0.5, 0.1  # chances of being too short at which the warning is raised, and withdrawn
_WARN_UNTAUGHT = 0.93  # on a cell's first melt, when the forecast is mostly a guess


class Forecast(NamedTuple):
    outlook: Outlook
    counted: tuple[float, float]  # the shares of [t_s, t_e] between which the station counts the duration
    best_start: float  # likewise
    is_taught: bool


def forecast(seen: MeltProgress, knee_s: float, melts: Sequence[Plateau], settings: PlateauSettings) -> Forecast:
    """From the cell's earlier melts if one is like this, and else from the curve alone."""
    if found := later.outlook(seen, melts):
        outlook, earlier = found
        width = settings.required_s / max(outlook.end_s.median - seen.start_s, 1.0)
        return Forecast(outlook, earlier.counted(settings), earlier.flattest_from(width), True)
    outlook = first.outlook(seen)
    cut_s = {"outer": 0, "inner": 1, "band": 2}[settings.duration] * (knee_s - seen.start_s)  # not counted, at each end
    usual = _ANY_CELL if settings.nominal_s is None else (settings.nominal_s + 2 * cut_s, _NOMINAL_SPREAD)
    usual = (melts[-1].limits_s.length_s, _OTHER_SPREAD) if melts else usual
    outlook = outlook._replace(end_s=first.with_usual_length(outlook.end_s, seen.start_s, *usual))
    length_s = max(outlook.end_s.median - seen.start_s, 1.0)
    cut = min(cut_s / length_s, 0.3)
    return Forecast(outlook, (cut, 1 - cut), _LEAD * (1 - settings.required_s / length_s), False)


def progress(pause: Pause, start_s: float, knee_s: float, multifit: Outcome | None = None) -> MeltProgress:
    entry = pause.entry
    curve = _means(pause, min(entry.outer_s, 2 * start_s - pause.now_s) if entry else start_s)
    peak_rate, half_s = entry.peak.rate if entry else 1e-9, (knee_s - start_s) / 2 + 2 * curve.interval_s
    about = curve.between(start_s - half_s, start_s + half_s)
    entry_rate = max(line(about)[2] if len(about) > 2 else peak_rate, peak_rate / 2, 1e-9)
    poi = multifit.poi if multifit else None
    return MeltProgress(curve, start_s, entry_rate, poi[1] if poi else None, furnace_during(pause))


def _means(pause: Pause, from_s: float) -> Curve:
    """With the reading's steps taken out, on its present scale."""
    means = pause.rates.means(max(pause.rates.block_at(from_s), pause.marks.begin), pause.now, HEIGHT)
    return Curve(means.time_s, means.value + pause.rates.at(LEVEL, pause.now) - pause.rates.at(HEIGHT, pause.now))


class Underway:
    """It keeps the onset, the growing multi-fit, the latest forecast, and whether it has warned."""

    def __init__(self) -> None:
        self._placed_at: tuple[int, int, int] | None = None
        self._onset = (0.0, 0.0, False)
        self._fit: GrowingFit | None = None
        self._forecast_at: object = None
        self._state = State()
        self._warned = False

    def state(self, pause: Pause) -> State:
        then = dataclasses.replace(
            pause, now=min(max(pause.last_grown(_FORECAST_AGAIN), pause.marks.slowed or 0), pause.now)
        )
        moment = then.first, then.now, pause.history
        if moment != self._forecast_at:
            self._forecast_at, self._state = moment, self._forecast(then.until(math.inf))
        return self._state

    def seen(self, pause: Pause) -> tuple[MeltProgress, Outcome | None]:
        """The melt so far, and its multi-fit."""
        self._follow(pause)
        fit, now_s = self._fit, pause.now_s
        outcome = None if fit is None else fit.fit_sharp(now_s - _TRAILING * (now_s - fit.origin_s), now_s)
        return progress(pause, *self._onset[:2], outcome), outcome

    def _forecast(self, pause: Pause) -> State:
        (seen, outcome), settings, level_K = self.seen(pause), pause.settings, pause.rates.at(LEVEL, pause.now)
        start_s, knee_s, missed = self._onset
        melt = seen.curve.between(start_s, math.inf)
        faults = {"onset_not_seen": missed, "gap": melt.missing_s, "step": pause.rates.steps.between(start_s, math.inf)}
        state = State(
            phase="melting",
            provisional=True,
            cell=cell_name(level_K, settings),
            limits_s=OpenLimits(start_s, knee_s),
            flags=tuple(flag for flag, holds in faults.items() if holds),
        )
        if missed or len(melt) < 4:
            return state
        ahead = forecast(seen, knee_s, melts_of_cell(pause.history, level_K, settings), settings)
        least = _point(ahead.outlook.least_slope_K, melt)
        poi = least if settings.poi == "least_slope" else _point(ahead.outlook.multifit_K, melt)
        state = replace(state, poi_K=poi.temperature_K, poi_u_K=poi.u_K, least_slope=least)
        if melt.missing_s <= _LONGEST_GAP * seen.elapsed_s:
            state = replace(state, poi_time_s=poi.time_s, cubic=outcome.cubic if outcome else None)
            state = self._timed(state, ahead, start_s, melt.missing_s, settings.required_s)
        return replace(state, alarms=("too_short_forecast",) * self._warned)

    def _timed(self, state: State, ahead: Forecast, start_s: float, missing_s: float, required_s: float) -> State:
        end_s, (from_share, to_share) = ahead.outlook.end_s, ahead.counted
        low_s, length_s, high_s = (max(end_s.quantile(share) - start_s, 0.0) for share in (0.025, 0.5, 0.975))
        counted = max(to_share - from_share, 1e-3)
        short = end_s.below(start_s + required_s / counted)
        self._warned = short > (_RELENT if self._warned else _WARN if ahead.is_taught else _WARN_UNTAUGHT)
        latest_s = start_s + to_share * length_s - required_s
        best_s = min(start_s + max(ahead.best_start, from_share) * length_s, latest_s)
        return replace(
            state,
            duration_s=counted * length_s,
            duration_range_s=(max(counted * low_s - missing_s, 0.0), counted * high_s),
            end_range_s=(start_s + to_share * low_s, start_s + to_share * high_s),
            latest_start_s=latest_s,
            best_start_s=best_s if counted * length_s >= required_s else None,
        )

    def _follow(self, pause: Pause) -> None:
        """Extends the multi-fit by the new blocks. A new t_s and t_ms, or a step of the reading, begin it afresh."""
        steps = len(pause.rates.steps.between(-math.inf, pause.now_s))
        placed_at = pause.first, pause.last_grown(_PLACE_AGAIN), steps
        if placed_at != self._placed_at:
            self._warned &= self._placed_at is not None and self._placed_at[0] == pause.first
            then = dataclasses.replace(pause, now=max(placed_at[1], pause.marks.slowed or 0)).until(math.inf)
            start, knee = then.onset
            self._onset = start.time_s, max(knee.time_s, start.time_s), pause.onset_is_missed
            so_far = _means(pause, start.time_s).between(-math.inf, then.now_s)
            self._placed_at, self._fit = placed_at, _growing_fit(so_far, knee.time_s, pause.settings.threshold)
        if self._fit is not None:
            self._fit.add(_means(pause, self._fit.newest_s)[1:])


def _point(level_K: Chances, melt: Curve) -> LeastSlope:
    """It has a time once the curve has passed it."""
    means = melt.thinned(30)
    time_s = float(np.interp(level_K.median, np.sort(means.value), means.time_s))
    return LeastSlope(level_K.median, time_s if level_K.median < means.value.max() else None, level_K.u)


def _growing_fit(curve: Curve, knee_s: float, threshold: float) -> GrowingFit | None:
    """For the samples from t_s on. Over a sharp knee, t_ms is moved in until the newest ranges pass."""
    if len(curve) < 12 or curve.time_s[-1] <= knee_s:
        return None
    start_s, now_s = float(curve.time_s[0]), float(curve.time_s[-1])
    ranges, limits_s = Ranges(curve), Limits(start_s, knee_s, now_s - _TRAILING * (now_s - knee_s), now_s)
    for moves in range(MOST_MOVES + 1):
        knee_s = moved(limits_s, moves).inner_start_s
        fits = ranges.fit(limits_s._replace(inner_start_s=knee_s), threshold, _STARTS).fits
        if fits.accepted > fits.tried / 3:  # longer ranges pass less easily, and this t_ms must last a while
            break
    return GrowingFit(curve.between(start_s, max(knee_s, start_s)), threshold, _STARTS)
