"""What to show: the phase, and the figures of the melt under way or else of the last one."""

import math
from collections.abc import Sequence

from msgspec.structs import replace

from meltwatch.model import OpenLimits, Phase, Plateau, PlateauSettings, State
from meltwatch.plateau import thresholds
from meltwatch.plateau.classify import Verdict, judge
from meltwatch.plateau.derivatives import LEVEL, RATE
from meltwatch.plateau.history import repeatability
from meltwatch.plateau.pause import Pause
from meltwatch.plateau.results import cell_name
from meltwatch.plateau.underway import Underway

_EASED_STILL = 1.1  # times the rate at which a pause is first shown
_JUDGE_AGAIN = 1.03  # by how much a pause grows before it is judged anew
_TO_START_S = 10.0  # a yes must still hold when the operator has acted on it


def state_at(state: State, now_s: float | None, required_s: float) -> State:
    """The state with its clock moved on. The forecast end stays where it is, so the time left runs down."""
    state = replace(state, time_s=now_s)
    if now_s is None or state.latest_start_s is None or state.end_range_s is None:
        return state
    soonest_s, latest_s = state.end_range_s
    fits = "no" if now_s + required_s > latest_s else "doubtful"
    fits = "yes" if now_s + _TO_START_S + required_s <= soonest_s else fits
    return replace(state, remaining_s=max(state.latest_start_s + required_s - now_s, 0.0), measurement_fits=fits)


class Display:
    def __init__(self) -> None:
        self._judged_at: object = None
        self._as_freeze, self._verdict = False, Verdict("no pause")
        self._underway = Underway()

    def state(self, pause: Pause, otherwise: State) -> State:
        if _is_on_flank(pause):
            return replace(otherwise, phase=_other_phase(pause))
        moment = pause.marks, pause.last_grown(_JUDGE_AGAIN), pause.history[-1:]
        if moment != self._judged_at:
            seen_as, self._verdict = judge(pause)
            if pause.is_left and not self._verdict.likely:  # an exit that has only just begun is no evidence
                seen_as, self._verdict = judge(pause.until(math.inf))
            self._judged_at, self._as_freeze = moment, seen_as.kind == "freeze"
        if self._as_freeze and self._verdict.outcome == "plateau" and not pause.stopped:
            return replace(otherwise, phase="freezing")
        if self._as_freeze or not self._verdict.likely or pause.stopped or (pause.exit and not pause.is_left):
            return replace(otherwise, phase=_other_phase(pause))
        return self._underway.state(pause)


def _is_on_flank(pause: Pause) -> bool:
    """Once the rate has eased, a little noise does not bring the flank back: the phase would flicker."""
    entry = pause.marks.entry
    if entry is None or pause.marks.slowed is not None:
        return False
    rates = entry.sign * pause.rates.row(RATE, entry.block, pause.now)
    return bool(rates[-1] > _EASED_STILL * thresholds.SHOWN * entry.rate or rates.min() > thresholds.SHOWN * entry.rate)


def after_melt(history: Sequence[Plateau], settings: PlateauSettings) -> State:
    melt = next((plateau for plateau in reversed(history) if plateau.kind == "melt"), None)
    if melt is None:
        return State(cell=cell_name(None, settings))
    own = [
        one for one in history[-50:] if (one.cell, one.identity.cell_serial) == (melt.cell, melt.identity.cell_serial)
    ]
    drifting = any(one.drifting for one in repeatability(own, settings.drift_K))
    alarms = ("too_short",) * bool(melt.too_short) + ("poi_drift",) * drifting
    return State(
        poi_K=melt.temperature_K,
        poi_u_K=melt.u_K,
        provisional="unfinished" in melt.flags,
        duration_s=melt.duration_s,
        alarms=() if "imported" in melt.flags else alarms,
        status=melt.status,
        cell=melt.cell,
        limits_s=OpenLimits(*melt.limits_s),
        poi_time_s=melt.time_s,
        least_slope=melt.least_slope,
        cubic=melt.cubic,
        flags=melt.flags,
    )


def _other_phase(pause: Pause) -> Phase:
    level_K, last = pause.rates.at(LEVEL, pause.now), pause.history[-1] if pause.history else None
    steady = thresholds.STEADY_RATE * level_K
    if pause.rate < -steady:
        return "cooling"
    melt_K = last and last.kind == "melt" and "unfinished" not in last.flags and last.methods_K.get("cct")
    has_cooled = any(peak and peak.sign < 0 for peak in (*pause.marks.earlier[-1:], pause.marks.entry))
    if melt_K and has_cooled and pause.rate > steady:
        return "cooling"  # most likely a recalescence that has yet to show its size
    if melt_K and ((last and last.temperature_K) or melt_K) < level_K:
        return "molten"
    return "heating" if pause.rate > steady else "idle"
