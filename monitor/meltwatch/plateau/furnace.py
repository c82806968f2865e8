"""The furnace channel during a pause."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from meltwatch.model import Evidence, Says
from meltwatch.model.samples import Floats
from meltwatch.plateau import thresholds
from meltwatch.plateau.curve import Curve, Mask, median
from meltwatch.plateau.derivatives import LEVEL, RATE, TIME
from meltwatch.plateau.pause import Pause

AHEAD = "furnace ahead / K"
_LARGEST_HOLE = 0.25  # of the pause: the furnace may have been stepped in a longer one
_WARMEST_ROOM_K, _FAR_ABOVE_ROOM_K = 330.0, 100.0
_FAR_RATIO = 2.0
_MOST_GLITCHES = 3  # readings
_STUCK_S = 30.0
_LARGEST_OFFSET_K = 50.0  # of the furnace's sensor from the cavity, where no hold has shown it
_COARSEST_K = 2.0  # twice the step of a controller that shows whole degrees


class Furnace(NamedTuple):
    """Its readings, less what it read above the cavity when both were steady, if that was seen."""

    curve: Curve
    offset_K: float | None

    @property
    def as_read(self) -> Curve:
        return Curve(self.curve.time_s, self.curve.value + (self.offset_K or 0.0))

    def at(self, time_s: float, within_s: float = 10.0) -> float:
        near = self.curve.between(time_s - within_s, time_s + within_s)
        return median(near.value) if len(near) > 2 else self.curve.at(time_s)

    def mean(self, from_s: float, to_s: float) -> float:
        near = self.curve.between(from_s, to_s)
        return float(near.value.mean()) if len(near) > 2 else self.curve.at((from_s + to_s) / 2)


def furnace_during(pause: Pause) -> Furnace | None:
    """None unless it was read throughout, and can be believed."""
    furnace = _as_logged(pause)
    return None if furnace is None or _has_stuck(pause, furnace) else furnace


def stuck_at_K(pause: Pause) -> float | None:
    """The reading that the furnace channel has stuck at, if it has."""
    log_K = pause.furnace_log.between(pause.now_s - _STUCK_S, pause.now_s)[1]
    furnace = _as_logged(pause) if len(log_K) and not np.ptp(log_K) else None
    return float(log_K[-1]) if furnace is not None and _has_stuck(pause, furnace) else None


def furnace_is_far(furnace_K: Floats, cavity_K: Floats) -> Mask:
    """No offset and no lag is so large: the sensor is dead, burnt out, or reads the room."""
    reads_room = (furnace_K < _WARMEST_ROOM_K) & (cavity_K > furnace_K + _FAR_ABOVE_ROOM_K)
    return reads_room | (furnace_K < cavity_K / _FAR_RATIO) | (furnace_K > cavity_K * _FAR_RATIO)


def _has_stuck(pause: Pause, furnace: Furnace) -> bool:
    """A coarse reading stands still on a hold too. But a cavity cannot go on past a furnace that stands still."""
    log, rates, entry = furnace.curve, pause.rates, pause.entry
    changes = np.flatnonzero(np.diff(log.value))
    since_s = float(log.time_s[changes[-1] + 1 if len(changes) else 0])
    if pause.now_s - since_s < _STUCK_S:
        return False
    then_K, now_K = (pause.sign * (rates.at(LEVEL, at) - log.value[-1]) for at in (rates.block_at(since_s), pause.now))
    margin_K = _LARGEST_OFFSET_K
    if furnace.offset_K is not None and entry is not None:
        margin_K = max(abs(pause.level_K - rates.at(LEVEL, entry.outer_block)) / 4, _COARSEST_K)
    return bool(now_K > max(then_K, 0.0) + margin_K)


def _as_logged(pause: Pause) -> Furnace | None:
    rates, first_s = pause.rates, pause.rates.at(TIME, pause.first)
    log = Curve(*pause.furnace_log.between(rates.at(TIME, pause.marks.begin), pause.now_s))
    if len(log):
        cavity = rates.means(pause.marks.begin, pause.now)
        far = furnace_is_far(log.value, np.interp(log.time_s, cavity.time_s, cavity.value))
        if np.count_nonzero(far & (log.time_s >= first_s)) > _MOST_GLITCHES:
            return None
        log = log[~far]
    during = log.between(first_s, pause.now_s)
    holes_s = np.diff(during.time_s, prepend=first_s, append=pause.now_s)
    if len(during) < 3 or holes_s.max() > max(_LARGEST_HOLE * (pause.now_s - first_s), 3 * during.interval_s):
        return None
    offset_K = _offset_K(pause, log)
    return Furnace(Curve(log.time_s, log.value - (offset_K or 0.0)), offset_K)


def evidence(pause: Pause) -> Iterator[Evidence]:
    """In a melt the furnace stands above the cavity, goes on without it, and need not rise for it to leave."""
    furnace, rates, sign, entry = furnace_during(pause), pause.rates, pause.sign, pause.entry
    if furnace is None or entry is None:
        return
    from_s, to_s = pause.core.time_s[[0, -1]].tolist()
    entry_K, during_K = abs(pause.level_K - rates.at(LEVEL, entry.outer_block)), furnace.mean(from_s, to_s)
    if sign * during_K - (sign * furnace.curve.between(-math.inf, to_s).value).min(initial=math.inf) < entry_K / 2:
        return  # it did not drive the entry: a dead sensor, another furnace's, or a record that began after the step
    if furnace.offset_K is not None:
        # An empty cavity trails its furnace by a fixed time, which the entry shows.
        cavity_K = rates.means(entry.outer_block, pause.now).at(entry.peak.time_s)
        trailed_K = max(sign * (furnace.at(entry.peak.time_s, entry.knee_s / 4) - cavity_K), 0.0)
        trailing_K = trailed_K * min(max(pause.slope / entry.rate, 0.0), 1.0)
        ahead_K = sign * (during_K - pause.level_K) - trailing_K
        least_K = thresholds.FURNACE_AHEAD * min(entry_K, thresholds.RUN_ON_K / 2)
        otherwise: Says = "hold" if ahead_K < least_K / 2 else "nothing"
        yield Evidence.at_least(AHEAD, ahead_K, least_K + thresholds.FURNACE_AHEAD * trailing_K, pause.kind, otherwise)
    flat = pause.flat
    quarters_s = np.linspace(flat.time_s[0], flat.time_s[-1], 5).tolist()
    moved_K = sign * (furnace.mean(*quarters_s[2:4]) - furnace.mean(*quarters_s[:2]))
    ran_on_K = moved_K - thresholds.DEPTH * abs(flat.at(quarters_s[3]) - flat.at(quarters_s[0]))
    yield Evidence.at_least("furnace ran on / K", ran_on_K, thresholds.RUN_ON_K / 4, pause.kind)
    if pause.exit and pause.is_left:
        led_K = sign * (furnace.mean(pause.exit.peak.time_s, pause.now_s) - during_K)
        led, high = led_K / max(sign * (rates.at(LEVEL, pause.now) - pause.level_K), 1e-9), thresholds.FURNACE_LEADS
        says: Says = pause.kind if led <= high else "hold" if led > 1 else "nothing"
        yield Evidence("furnace's rise / cavity's", led, None, high, says)


def _offset_K(pause: Pause, log: Curve) -> float | None:
    """Over the hold before the entry. The furnace moves before the cavity does, which a median passes over."""
    rates, entry = pause.rates, pause.entry
    if entry is None or (foot_s := entry.foot_s) is None:
        return None
    from_s = max(foot_s - 2 * (entry.inward_s(0.8) - foot_s), rates.at(TIME, pause.marks.begin), log.time_s[0])
    first, last = rates.block_at(from_s), rates.block_at(foot_s)
    if last - first < 6 or any(one.limits_s.end_s > from_s for one in pause.history[-2:]):
        return None  # on a plateau the two differ, however steady they are
    steady = np.abs(rates.row(RATE, first, last)) < thresholds.FOOT * entry.rate
    above_K = np.interp(rates.row(TIME, first, last), log.time_s, log.value) - rates.row(LEVEL, first, last)
    return median(above_K[steady]) if steady.mean() > 0.5 else None
