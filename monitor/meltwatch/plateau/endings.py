"""A pause that is over, or broken off, made into a plateau or a candidate."""

import dataclasses
import math
from typing import Literal

from msgspec.structs import replace

from meltwatch.model import BudgetLine, Candidate, Limits, Plateau, combined_K
from meltwatch.model.flags import Doubt, doubts
from meltwatch.plateau import results, uncertainty
from meltwatch.plateau.classify import DISTANCE, Verdict
from meltwatch.plateau.curve import without_jumps
from meltwatch.plateau.forecast.later import learn
from meltwatch.plateau.forecast.plan import plan
from meltwatch.plateau.forecast.precedent import melts_of_cell
from meltwatch.plateau.pause import Pause
from meltwatch.plateau.underway import Underway, progress


def _flags(pause: Pause) -> tuple[str, ...]:
    unfinished = not pause.is_left or (pause.stopped and pause.end.at_edge)
    return ("unfinished",) * unfinished + ("onset_not_seen",) * pause.onset_is_missed


def candidates(pause: Pause, verdict: Verdict) -> list[Candidate]:
    """None for the holds that every day has: before the first rise, and at the top and the bottom of a cycle."""
    in_window = any(one.name == DISTANCE and one.is_within for one in verdict.evidence)
    is_between_flanks = pause.is_left and not pause.onset_is_missed
    if not (verdict.likely or is_between_flanks or (in_window and verdict.outcome == "uncertain")):
        return []
    outcome: Literal["hold", "uncertain"] = "hold" if verdict.outcome == "hold" else "uncertain"
    found = Candidate(
        kind=pause.kind,
        verdict=outcome,
        temperature_K=None if pause.settings.shape_only else pause.level_K,
        limits_s=pause.limits()[0],
        evidence=verdict.evidence,
        reason=verdict.reason,
        flags=_flags(pause),
    )
    return [found]


def plateau(pause: Pause, verdict: Verdict) -> Plateau:
    (limits_s, u_s), settings = pause.limits(), pause.settings
    if pause.kind == "freeze":
        found = results.freeze(pause.curve, limits_s, settings, _flags(pause))
    elif pause.is_left:
        level = results.without_steps(pause.curve, pause.rates.steps, limits_s).between(*limits_s.widened())
        noise = uncertainty.flat_part(without_jumps(level), limits_s).noise
        if noise.ripple or noise.correlated_K:  # either would pass for a knee
            limits_s, u_s = dataclasses.replace(pause, noise=noise).limits()
        found = results.melt(pause.curve, pause.rates.steps, limits_s, u_s, settings, _flags(pause))
        found = _remembered(found, pause)
    else:
        found = _unfinished_melt(pause, limits_s)
    return replace(found, evidence=verdict.evidence)


def _remembered(melt: Plateau, pause: Pause) -> Plateau:
    """With what it teaches the forecast, and the step that would have done if it was too short."""
    if melt.temperature_K is None or doubts(melt.flags, Doubt.BROKEN):
        return melt
    earlier = melts_of_cell(pause.history, melt.temperature_K, pause.settings)
    melt = learn(melt, progress(pause, *melt.limits_s[:2]), earlier)
    if melt.too_short and melt.furnace_step_K:
        return replace(melt, advised_step_K=plan([*earlier, melt], pause.settings).advised_step_K)
    return melt


def _unfinished_melt(pause: Pause, limits_s: Limits) -> Plateau:
    """It keeps its provisional POI, and ends with the record or where it began to cool."""
    pause = pause.until(limits_s.end_s)
    state = Underway().state(pause)
    budget: tuple[BudgetLine, ...] = ()
    if state.poi_K is not None and state.least_slope is not None:
        shape_K = math.hypot(state.least_slope.temperature_K - state.poi_K, state.least_slope.u_K or 0.0)
        budget = (BudgetLine("unfinished", state.poi_u_K, "what the rest of the melt would have made of the POI"),)
        if pause.settings.poi == "multifit":
            budget += (BudgetLine("shape", shape_K, "the point of least slope may lie beyond the end"),)
    melt = Plateau(
        kind="melt",
        cell=state.cell,
        limits_s=limits_s,
        duration_s=0.0,
        too_short=None,
        temperature_K=state.poi_K,
        time_s=state.poi_time_s and min(state.poi_time_s, limits_s.end_s),
        u_K=combined_K(budget),
        poi=pause.settings.poi,
        least_slope=state.least_slope,
        cubic=state.cubic,
        flags=(*state.flags, "unfinished"),
        budget=budget,
        settings=pause.settings,
    )
    return results.timed(melt, pause.curve, pause.settings)
