"""Whether repeated scans show one and the same source, within their noise."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from meltwatch.model.scans import Floats
from meltwatch.radiometry.faults import Mask
from meltwatch.radiometry.ratios import Mean, Sources
from meltwatch.radiometry.signals import Signals, column_sums
from meltwatch.radiometry.smoothing import running_mean
from meltwatch.radiometry.wording import named

# Beyond their noise, repeats may differ by this much without a warning.
_UNNAMED_AGREE = 0.001  # a standard lamp holds this for hours, and two lamps are seldom so alike
_KNOWN_AGREE = 0.003  # for a source that cannot be mistaken, only a drift matters
_AGREE_IF_NOISE_UNKNOWN = 0.005
_FEWEST_WAVELENGTHS = 5  # to tell noise from a change of level
_STANDARD_ERRORS = 4.0
_MOST_FLICKER = 0.0005  # of a whole scan against the next. More than that is a finding, and no noise
_NEIGHBOURS = 15  # wavelengths, over which the noise is taken to be alike


class Difference(NamedTuple):
    relative: float  # from the lowest scan to the highest, or across a step
    row: int  # that lies furthest from the others, or beside the step


def difference(deviations: Floats, used: Mask, allowed: float) -> Difference | None:
    """Return the largest difference between rows that noise does not explain, over the spectrum or a third of it.

    A change of source moves neighbouring wavelengths alike, so the noise is taken from the steps between them.
    """
    is_repeated = used.sum(axis=0) > 1
    if not is_repeated.any():
        return None
    if not is_repeated.all():
        deviations = deviations[:, is_repeated]
        used = used[:, is_repeated]
    width = used.shape[1]
    variance = _noise_variance(deviations, used)
    bands = [slice(0, width)]
    if variance is None:
        allowed = _AGREE_IF_NOISE_UNKNOWN
        variance = np.full(width, np.finfo(float).eps)
    elif width >= 3 * _FEWEST_WAVELENGTHS:
        bands += [slice(third * width // 3, (third + 1) * width // 3) for third in range(3)]
    found = [_in_band(deviations[:, band], used[:, band], 1 / variance[band], allowed) for band in bands]
    return max(filter(None, found), default=None)


def _noise_variance(deviations: Floats, used: Mask) -> Floats | None:
    has_step = used[:, 1:] & used[:, :-1]
    if np.count_nonzero(has_step.any(axis=0)) < _FEWEST_WAVELENGTHS - 1:
        return None
    steps = np.diff(deviations, axis=1)
    steps *= has_step
    spare = np.maximum(has_step.sum(axis=0) - 1.0, 0.0)
    nearby_spare = running_mean(spare, _NEIGHBOURS)
    nearby_squares = running_mean(column_sums(steps, steps), _NEIGHBOURS)
    known = np.flatnonzero(nearby_spare > 0.5 / _NEIGHBOURS)
    if not len(known):
        return None
    variance = nearby_squares[known] / nearby_spare[known] / 2
    everywhere: Floats = np.interp(np.arange(used.shape[1]), known + 0.5, variance)
    return everywhere.clip(min=np.finfo(float).eps)


def _in_band(deviations: Floats, used: Mask, weights: Floats, allowed: float) -> Difference | None:
    weight = np.einsum("ij,j->i", used, weights)
    rows = np.flatnonzero(weight)
    if len(rows) < 2:
        return None
    level = (deviations @ weights)[rows] / weight[rows]
    flicker = 0.0
    if len(rows) > 2:
        flicker = min(float(np.median(np.abs(np.diff(level)))), _MOST_FLICKER)
    variance = 1 / weight[rows] + flicker**2
    found = [_between_two(level, variance, allowed), _at_a_step(level, variance, allowed)]
    largest = max(filter(None, found), default=None)
    return None if largest is None else largest._replace(row=int(rows[largest.row]))


def _between_two(level: Floats, variance: Floats, allowed: float) -> Difference | None:
    """Return the difference between the highest scan and the lowest, if it is more than noise."""
    margin = _STANDARD_ERRORS * np.sqrt(variance)
    highest = np.argmax(level - margin)
    lowest = np.argmin(level + margin)
    if level[highest] - margin[highest] - (level[lowest] + margin[lowest]) <= allowed:
        return None
    furthest = max(highest, lowest, key=lambda row: abs(level[row] - np.median(level)))
    return Difference(float(level[highest] - level[lowest]), int(furthest))


def _at_a_step(level: Floats, variance: Floats, allowed: float) -> Difference | None:
    """Return the difference between the means before and after some scan, if it is more than noise.

    A change of lamp is such a step, and the means show one that the noise of single scans would hide.
    """
    weight = 1 / variance
    weight_before = np.cumsum(weight)[:-1]
    weight_after = np.cumsum(weight[::-1])[-2::-1]
    mean_before = np.cumsum(weight * level)[:-1] / weight_before
    mean_after = np.cumsum((weight * level)[::-1])[-2::-1] / weight_after
    step = np.abs(mean_after - mean_before)
    beyond_noise = step - _STANDARD_ERRORS * np.sqrt(1 / weight_before + 1 / weight_after)
    place = int(beyond_noise.argmax())
    if beyond_noise[place] <= allowed:
        return None
    return Difference(float(step[place]), place + 1 if weight_after[place] <= weight_before[place] else place)


def about_blackbody(mean: Mean) -> Iterator[str]:
    for ratio in mean.ratios:
        if found := _of_repeats(ratio.response, _KNOWN_AGREE):
            yield (
                f"Repeated blackbody readings differ by {found}. They were averaged: dismiss those that are spoilt, "
                "or if they belong to different transfers, narrow the time span."
            )


def about_lamp(mean: Mean, is_named: bool) -> Iterator[str]:
    allowed = _KNOWN_AGREE if is_named else _UNNAMED_AGREE
    remedy = "If they are of two lamps, or of different transfers, name each scan's lamp or narrow the time span."
    if is_named:
        remedy = "Check that the lamp had settled, and that they are not of another lamp or of different transfers."
    for ratio in mean.ratios:
        if found := _of_repeats(ratio.lamp, allowed):
            yield f"The lamp's scans differ by {found}. They were averaged. {remedy}"
    if between := _of_runs(mean, allowed):
        yield f"The lamp's runs differ by {between.relative:.2%}, more than their noise. They were averaged. {remedy}"


def about_splices(sources: Sources, mean: Mean) -> Iterator[str]:
    """Yield a warning if unnamed scans from either side of the blackbody's are joined, with nothing to compare."""
    for ratio in mean.ratios:
        blackbody_s = sources.blackbody.time_s[ratio.blackbody_rows]
        lamp_s = sources.lamp.time_s[ratio.lamp_rows]
        before = (ratio.lamp.used & (lamp_s < blackbody_s.min())).any(axis=0)
        after = (ratio.lamp.used & (lamp_s > blackbody_s.max())).any(axis=0)
        if before.any() and after.any() and not (before & after).any():
            yield (
                "The lamp's scans before and after the blackbody's have no name and no wavelength in common, so they "
                "may be of two lamps. They were joined. Name each scan's lamp."
            )


def _of_repeats(signals: Signals, allowed: float) -> str | None:
    found = difference(signals.deviations, signals.used, allowed)
    if found is None:
        return None
    text = f"{found.relative:.2%}, which is more than their noise"
    if furthest := named([signals.rows[found.row].readings]):
        text += f" (see {furthest})"
    return text


def _of_runs(mean: Mean, allowed: float) -> Difference | None:
    has_value = mean.shares > 0
    return difference((mean.shares * mean.runs - 1) * has_value, has_value, allowed)
