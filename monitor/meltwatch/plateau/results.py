"""From a plateau's samples and limits to its result."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from meltwatch.errors import InputError
from meltwatch.model import BudgetLine, Candidate, Limits, Plateau, PlateauSettings, combined_K
from meltwatch.model.cells import find_cell, nearest_cell
from meltwatch.model.samples import Floats
from meltwatch.plateau import methods, thresholds, uncertainty
from meltwatch.plateau.clean import SampleCleaner, despiked
from meltwatch.plateau.curve import (
    NO_SAMPLES,
    Curve,
    flattest,
    in_order,
    joined,
    levelled,
    line,
    retimed,
    without_jumps,
)
from meltwatch.plateau.multifit import Ranges
from meltwatch.plateau.noise import Noise
from meltwatch.plateau.smoothing import local_fit

_OPEN = ("onset_not_seen", "unfinished")
_FAULTS = ("gap", "step")
_FIT_LINES = ("noise", "ripple", "resolution", "limits", "wander")
_FEWEST = 6  # samples


def analyze_limits(time_s: Floats, temperature_K: Floats, limits_s: Limits, settings: PlateauSettings) -> Plateau:
    """The melt within limits that the user gives. They are never moved."""
    start_s, knee_s, exit_s, end_s = limits_s
    shown = ", ".join(f"{limit_s:.12g}" for limit_s in limits_s)
    if not (np.isfinite(limits_s).all() and start_s <= knee_s < exit_s <= end_s):
        raise InputError(f"The limits {shown} are not in order. Give t_s ≤ t_ms < t_me ≤ t_e, in seconds.")
    curve, steps = cleaned(time_s, temperature_K, limits_s)
    if len(curve.between(start_s, end_s)) < _FEWEST:
        span = f"The samples run from {np.min(time_s):.12g} to {np.max(time_s):.12g} s. " if len(time_s) else ""
        raise InputError(f"The limits {shown} hold fewer than {_FEWEST} samples. {span}Give limits about a plateau.")
    slack_s = max(2 * curve.interval_s, 2.0)
    beyond = (curve.time_s[0] > start_s + slack_s, curve.time_s[-1] < end_s - slack_s)
    flags = ("limits_given", *(flag for flag, holds in zip(_OPEN, beyond, strict=True) if holds))
    return melt(curve, steps, limits_s, None, settings, flags)


def accepted(time_s: Floats, temperature_K: Floats, candidate: Candidate, settings: PlateauSettings) -> Plateau:
    """The plateau that a candidate would have been. Its limits were found, so they may move as any others."""
    limits_s, flags = candidate.limits_s, (*candidate.flags, "accepted")
    curve, steps = cleaned(time_s, temperature_K, limits_s)
    if len(curve.between(*limits_s.widened())) < _FEWEST:
        raise InputError(f"Fewer than {_FEWEST} samples of this candidate are left, so it cannot be fitted.")
    if candidate.kind == "freeze":
        found = freeze(curve, limits_s, settings, flags)
    else:
        found = melt(curve, steps, limits_s, Limits(0.0, 0.0, 0.0, 0.0), settings, flags)
    return replace(found, evidence=candidate.evidence)


def cleaned(time_s: Floats, temperature_K: Floats, limits_s: Limits) -> tuple[Curve, Curve]:
    """The samples about a plateau, as the live analysis would have kept them; and the reading's steps."""
    time_s, temperature_K = np.asarray(time_s, float), np.asarray(temperature_K, float)
    from_s, to_s = limits_s.widened(thresholds.DARK_S)
    near = (time_s > from_s) & (time_s < to_s) & np.isfinite(temperature_K)
    if not near.any():
        return NO_SAMPLES, NO_SAMPLES
    cleaner = SampleCleaner()
    kept = joined([cleaner.add(time_s[near], temperature_K[near]) or NO_SAMPLES, cleaner.flush()])
    return despiked(in_order(kept.time_s, kept.value))[0], cleaner.take_steps()


def without_steps(curve: Curve, steps: Curve, limits_s: Limits) -> Curve:
    """Which side of a step is right is not known. The fit keeps the scale of the plateau's middle."""
    return levelled(curve, steps, (limits_s.inner_start_s + limits_s.inner_end_s) / 2)


def cell_name(temperature_K: float | None, settings: PlateauSettings) -> str | None:
    if settings.cell is not None:
        return find_cell(settings.cell).name
    if temperature_K is None or settings.shape_only:
        return None
    point = nearest_cell(temperature_K, settings.cell_window_K)
    return None if point is None else point.name


def melt(
    curve: Curve, steps: Curve, limits_s: Limits, u_s: Limits | None, settings: PlateauSettings, flags: Sequence[str]
) -> Plateau:
    """`u_s` are the uncertainties of limits that were found. Limits without them were given, and stay."""
    curve, steps_K = without_steps(curve, steps, limits_s), steps.between(*limits_s.widened()).value
    passed = curve if u_s is None else without_jumps(curve)
    flags = (*flags, *["gap"] * bool(_gaps(curve, limits_s)), *["step"] * bool(len(steps_K)))
    if passed.time_s[-1] == curve.time_s[-1]:
        return timed(_fitted(curve, steps_K, limits_s, u_s, settings, flags), curve, settings)
    # Fitted with the clock's jump taken out, and reported in the stamps' own times. No cubic describes those.
    closed = _fitted(passed, steps_K, retimed(limits_s, curve, passed), u_s, settings, flags)

    def stamp_s(time_s: float | None) -> float | None:
        return None if time_s is None else float(np.interp(time_s, passed.time_s, curve.time_s))

    least = closed.least_slope and replace(closed.least_slope, time_s=stamp_s(closed.least_slope.time_s))
    closed = replace(closed, limits_s=limits_s, time_s=stamp_s(closed.time_s), least_slope=least, cubic=None)
    return timed(replace(closed, fit_limits_s=retimed(closed.fit_limits_s or limits_s, passed, curve)), curve, settings)


def _fitted(
    curve: Curve, steps_K: Floats, limits_s: Limits, u_s: Limits | None, settings: PlateauSettings, flags: Sequence[str]
) -> Plateau:
    plateau = curve.between(*limits_s.widened())
    ranges, flat = Ranges(plateau), uncertainty.flat_part(plateau, limits_s)
    # Given limits keep their threshold too: relaxed over sharp knees, it puts the POI 0.1 K off.
    outcome = (ranges.fit if u_s is None else ranges.fit_sharp)(limits_s, settings.threshold)
    methods_K, (least, inside) = methods.four_ways(plateau, limits_s, outcome.poi), uncertainty.least_slope(flat)
    poi, cubic, limits_K = outcome.poi, outcome.cubic, None
    noise_K = uncertainty.noise_terms(ranges, outcome, flat.noise)
    # On a cubic that is all but straight, the noise alone places the inflection.
    if poi is not None and (u_s is None or noise_K[0] <= max(flat.rise_K / 8, flat.noise.long_run_K)):
        how = ["inner_limits_moved"] * (outcome.limits_s != limits_s)
        how += ["threshold_relaxed"] * (outcome.threshold != settings.threshold)
        limits_K = u_s and uncertainty.limits_term(ranges, outcome, u_s)
    else:
        (poi, noise_K), cubic, how = (
            _fallback(plateau, limits_s, flat, methods_K["histogram"]),
            None,
            ["no_fit_accepted"],
        )
    if any(flag in flags for flag in _OPEN) and not inside:
        poi = cubic = least = None  # the flattest part may lie in what was not seen
    budget: tuple[BudgetLine, ...] = ()
    if poi is not None and least is not None and len(plateau) >= thresholds.LEAST_SAMPLES:
        common = _common_lines(plateau, flat, steps_K, "gap" in flags)
        placing = BudgetLine("least slope", least.u_K, "how well the samples place that point")
        least = replace(least, u_K=combined_K([placing, *common]))
        shape = BudgetLine(
            "shape", abs(least.temperature_K - poi[1]), "distance to the curve's own point of least slope"
        )
        budget = (*_fit_lines(flat.noise, *noise_K, limits_K), common[0], shape, placing, *common[1:])
        budget = (placing, *common) if settings.poi == "least_slope" else budget
    elif least is not None:
        least = replace(least, u_K=None)
    if settings.poi == "least_slope":
        poi = None if least is None else (least.time_s or 0.0, least.temperature_K)
        how = [] if least else how  # they describe the multi-fit
    repeatable = _FIT_LINES if settings.poi == "multifit" else ("least slope", "resolution", "wander")
    return Plateau(
        kind="melt",
        cell=cell_name(float(flat.curve.value.mean()), settings),
        limits_s=limits_s,
        duration_s=0.0,
        too_short=None,
        temperature_K=poi and poi[1],
        time_s=poi and poi[0],
        u_fit_K=combined_K([one for one in budget if one.name in repeatable]),
        u_K=combined_K(budget),
        fits=outcome.fits,
        methods_K=methods_K,
        liquidus_K=poi and methods.liquidus(poi, _slope_at(flat, plateau, poi[0]), limits_s.end_s),
        flags=(*(one for one in flags if one not in _FAULTS), *how, *(one for one in flags if one in _FAULTS)),
        poi=settings.poi,
        least_slope=least,
        cubic=cubic,
        fit_limits_s=outcome.limits_s,
        budget=budget,
        settings=settings,
    )


def freeze(curve: Curve, limits_s: Limits, settings: PlateauSettings, flags: Sequence[str] = ()) -> Plateau:
    """Its highest temperature after recalescence, or its flattest part if it did not supercool."""
    plateau = curve.between(*limits_s.widened())
    near, noise = flattest(plateau, limits_s.length_s / 5), uncertainty.flat_part(plateau, limits_s).noise
    time_s, temperature_K, slope, _ = line(near)
    shape_K = abs(slope) * limits_s.length_s / 5 / math.sqrt(12)
    if plateau.value[0] < plateau.at(limits_s.inner_start_s):
        # A plain mean cannot overshoot at a sharp knee, as a polynomial does.
        width_s = limits_s.length_s / 12
        smooth = methods.moving_average(plateau, width_s)
        top = int((smooth.value - smooth.value[0]).round(9).argmax())
        time_s, temperature_K = float(smooth.time_s[top]), float(smooth.value[top])
        near = plateau.between(time_s - width_s / 2, time_s + width_s / 2)
        shape_K = methods.moving_average(plateau, width_s / 2).at(time_s) - temperature_K
        # The highest of many means lies high by about one's noise, and by the ripple's amplitude.
        shape_K = math.hypot(shape_K, noise.long_run_K / math.sqrt(len(near)), abs(noise.ripple) / math.sqrt(2))
    budget: tuple[BudgetLine, ...] = (
        BudgetLine("noise", math.hypot(*noise.through(near.time_s, np.full(len(near), 1 / len(near)))), "of that mean"),
        _resolution(plateau.resolution, near.noise, 0.0),
        BudgetLine("shape", shape_K, "the choice of the highest or flattest point"),
    )
    budget = budget if len(plateau) >= thresholds.LEAST_SAMPLES else ()
    return Plateau(
        kind="freeze",
        cell=cell_name(temperature_K, settings),
        limits_s=limits_s,
        duration_s=limits_s.length_s,
        too_short=None,
        temperature_K=temperature_K,
        time_s=time_s,
        u_fit_K=combined_K(budget[:2]),
        u_K=combined_K(budget),
        flags=(*flags, *["gap"] * bool(_gaps(curve, limits_s))),
        budget=budget,
        settings=settings,
    )


def timed(plateau: Plateau, curve: Curve, settings: PlateauSettings) -> Plateau:
    """With its duration, and whether that is too short. Time in a gap may not have passed, if a clock jumped."""
    from_s, to_s = _counted_span(curve, plateau.limits_s, plateau.temperature_K, settings)
    missing_s = sum(max(min(b, to_s) - max(a, from_s), 0.0) for a, b in _gaps(curve, plateau.limits_s))
    near_s = _near_s(plateau.limits_s)
    hidden_s = sum(b - a for a, b in curve.gaps() for limit_s in (from_s, to_s) if a - near_s < limit_s < b + near_s)
    too_short: bool | None = None
    if to_s - from_s - missing_s >= settings.required_s:
        too_short = False
    elif to_s - from_s + hidden_s < settings.required_s and not any(flag in plateau.flags for flag in _OPEN):
        too_short = True
    return replace(plateau, duration_s=to_s - from_s, too_short=too_short)


def _counted_span(
    curve: Curve, limits_s: Limits, poi_K: float | None, settings: PlateauSettings
) -> tuple[float, float]:
    """The part of a plateau that the station counts as its duration."""
    if settings.duration == "outer":
        return limits_s.start_s, limits_s.end_s
    if settings.duration == "inner" or poi_K is None:
        return limits_s.inner_start_s, limits_s.inner_end_s
    smooth = methods.moving_average(curve, limits_s.length_s / 50)
    # In order of size, a noisy rise crosses each level once.
    from_s, to_s = np.interp([poi_K - settings.band_K, poi_K + settings.band_K], np.sort(smooth.value), smooth.time_s)
    return float(from_s), float(to_s)


def _fallback(
    plateau: Curve, limits_s: Limits, flat: uncertainty.Flat, histogram_K: float | None
) -> tuple[methods.Point | None, tuple[float, float]]:
    """A POI, its noise and its ripple: from the half-width cubic if that bends clearly, or else from the histogram."""
    half = methods.half_width_fit(plateau, limits_s)
    noise_K = (math.inf, 0.0) if half is None else uncertainty.noise_terms(*half, flat.noise)
    if half is not None and math.hypot(*noise_K) < (math.inf if histogram_K is None else flat.rise_K / 40):
        return half[1].poi, noise_K
    smooth = flat.curve.thinned(20)
    poi_K = float(flat.curve.value.mean()) if histogram_K is None else histogram_K
    # Counting readings in bins is some three times as noisy as their mean, and ripple moves the centre by its own rms.
    mean_K = flat.noise.long_run_K / math.sqrt(len(flat.curve))
    noise_K = (
        math.hypot(flat.rise_K / 25, 3 * mean_K),
        flat.noise.through(flat.curve.time_s, np.full(len(flat.curve), 3 / len(flat.curve)))[1],
    )
    return (float(np.interp(poi_K, np.sort(smooth.value), smooth.time_s)), poi_K), noise_K


def _near_s(limits_s: Limits) -> float:
    """A gap this close to a limit may hide the true one."""
    return 0.08 * limits_s.length_s


def _gaps(curve: Curve, limits_s: Limits) -> list[tuple[float, float]]:
    from_s, to_s = limits_s.widened(_near_s(limits_s))
    return [(a, b) for a, b in curve.gaps() if a <= to_s and b >= from_s]


def _slope_at(flat: uncertainty.Flat, plateau: Curve, time_s: float) -> float:
    """The curve's own slope: that of a cubic through sharp knees may even be negative."""
    fit = local_fit(plateau, np.array([time_s]), plateau.span_s / 6)
    return float(fit.derivative[1, 0]) if np.isfinite(fit.gain[1, 0]) else flat.slope_K_per_s


def _resolution(step_K: float, noise_K: float, rise_K: float) -> BudgetLine:
    # Noise of half a step or more averages the rounding out, and so does a rise through many steps.
    left = math.exp(-2 * (math.pi * max(noise_K**2 - step_K**2 / 12, 0.0) ** 0.5 / step_K) ** 2) if step_K else 0.0
    return BudgetLine(
        "resolution",
        left * step_K / math.sqrt(12) / max(rise_K / 2 / (step_K or 1), 1),
        "rounding that is not averaged out",
    )


def _fit_lines(noise: Noise, noise_K: float, ripple_K: float, limits_K: float | None) -> list[BudgetLine]:
    memory = f", and {1e3 * noise.correlated_K:.2g} mK with a memory of {noise.memory_s:.2g} s" * bool(
        noise.correlated_K
    )
    ripple = BudgetLine("ripple", ripple_K, f"±{1e3 * abs(noise.ripple):.2g} mK every {noise.period_s:.3g} s")
    return [
        BudgetLine("noise", noise_K, f"{1e3 * noise.white_K:.2g} mK a reading{memory}, through the fit"),
        *[ripple] * bool(noise.ripple),
        BudgetLine("limits", limits_K, "each moved by its own uncertainty" if limits_K else "not varied"),
    ]


def _common_lines(plateau: Curve, flat: uncertainty.Flat, steps_K: Floats, has_gap: bool) -> list[BudgetLine]:
    """What the multi-fit and the point of least slope share. The resolution comes first."""
    lines = [_resolution(plateau.resolution, flat.curve.noise, float(np.ptp(flat.curve.value)))]
    if flat.wander_K:
        lines.append(BudgetLine("wander", flat.wander_K, "the curve goes back, by more than its noise"))
    if has_gap:
        first_s, last_s = flat.curve.time_s[0], flat.curve.time_s[-1]
        within_s = [(a, b) for a, b in plateau.gaps() if a < last_s and b > first_s]
        # On a flat plateau a jump of the clock cannot be told from samples that were lost.
        rises_K = [max(abs(plateau.at(b) - plateau.at(a)), abs(flat.slope_K_per_s) * (b - a)) for a, b in within_s]
        lines.append(BudgetLine("missing samples", math.hypot(*rises_K) / math.sqrt(12), "the rise within gaps"))
    if len(steps_K):
        shift_K = float(np.ptp(np.append(0.0, steps_K.cumsum())))
        lines.append(BudgetLine("step", shift_K / math.sqrt(3), "which side of the step is right is not known"))
    return lines
