"""Gives each reading its dark: its own, or that of the nearest dark scans with the same exposure."""

import bisect
import dataclasses
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from meltwatch.model.samples import UNUSABLE
from meltwatch.model.scans import Floats, Scan, are_equal, compact
from meltwatch.radiometry.faults import Mask

_SERIES_PAUSE_S = 30.0  # beyond their exposure. Darks that follow each other so closely are repeats
_SERIES_AGREE = 0.05  # of the dark's level. A dark that differs by more has seen light, or other settings
_NEAREST = 8  # series. A monochromator's dark may come in several pieces

_NINES = np.array([10.0**digits - 1 for digits in range(3, 10)] + [999.9, 999.99, 9999.9, 9999.99])
_FILL_STEPS = 30.0  # times the usual step between neighbouring darks
_FILL_SHARE = 0.5  # of the neighbours' level


@dataclass(frozen=True, eq=False)
class DarkSeries:
    """The mean of dark scans that were taken in a row, in the order of wavelength."""

    scans: Sequence[Scan]
    span_s: tuple[float, float]
    wavelength_nm: Floats
    integration_time_ms: Floats
    mean: Floats  # ∞ where no scan has a sound reading
    u: Floats  # of the mean. NaN without repeats


class Darkened(NamedTuple):
    scan: Scan
    served_by: tuple[DarkSeries, ...] = ()  # the nearest first


def with_darks(scans: Sequence[Scan], within_nm: float) -> list[Darkened]:
    """Return the scans of both sources in one run. Those that need a dark, and bring none, get one from a dark scan."""
    by_kind: dict[object, list[DarkSeries]] = defaultdict(list)
    for repeats in _in_series(scans):
        by_kind[_exposure_ms(repeats[0])].append(_averaged(repeats))
    return [
        _served(scan, by_kind.get(_exposure_ms(scan), []), within_nm) for scan in scans if scan.about.source != "dark"
    ]


def is_fill(dark: Floats) -> Mask:
    """Return where a dark is a placeholder, such as −9999. A hot pixel is none: it stands out upwards.

    >>> is_fill(np.array([120.0, -9999, 121, 119, 0, 120, 900, 120, 121, 120, 120, 119, 120, 121, 120])).nonzero()
    (array([1, 4]),)
    """
    found: Mask = np.isinf(dark)
    known = dark[np.isfinite(dark)]
    if len(known) < 3:
        return found | np.isin(-dark, _NINES)
    level = abs(_middle(known))
    if np.ptp(known) < _FILL_SHARE * level and known[0] > 0:
        return found
    usual = _FILL_STEPS * _middle(np.abs(np.diff(known)))
    is_far = np.abs(dark - level) > max(usual, _FILL_SHARE * level)
    found |= np.isin(-dark, _NINES) | (np.isin(dark, _NINES) & is_far)
    beside = np.pad(np.where(found, np.nan, dark), 1, mode="reflect")
    lower = np.fmin(beside[:-2], beside[2:])
    found |= lower - dark > np.fmax(usual, _FILL_SHARE * np.abs(lower))
    return found


def _middle(values: Floats) -> float:
    """Return the lower median, which is one of the values."""
    place = (len(values) - 1) // 2
    return float(np.partition(values, place)[place])


def _exposure_ms(scan: Scan) -> float | str:
    if scan.integration_time_ms is None:
        return "not stated"
    exposure_ms = compact(scan.integration_time_ms)
    return float(exposure_ms[0]) if len(exposure_ms) == 1 else "varied"


def _in_series(scans: Sequence[Scan]) -> list[list[Scan]]:
    """Return the dark scans in time order, grouped where they repeat each other with no other scan between."""
    series: list[list[Scan]] = []
    before = None
    for scan in sorted(scans, key=lambda scan: scan.span_s):
        if scan.about.source == "dark":
            if before is not None and _repeats(scan, before):
                series[-1].append(scan)
            else:
                series.append([scan])
        before = scan
    return series


def _repeats(dark: Scan, before: Scan) -> bool:
    if before.about.source != "dark" or not np.array_equal(dark.wavelength_nm, before.wavelength_nm):
        return False
    exposure_ms = dark.column("integration_time_ms")
    if not np.array_equal(exposure_ms, before.column("integration_time_ms"), equal_nan=True):
        return False
    if dark.span_s[0] - before.span_s[1] > _SERIES_PAUSE_S + np.nan_to_num(exposure_ms[0]) / 1000:
        return False
    # A dark about zero has no level to be set against, so its noise is allowed for too.
    change = dark.value - before.value
    shift = _middle(change)
    return abs(shift) <= _SERIES_AGREE * abs(_middle(before.value)) + _middle(np.abs(change - shift))


def _averaged(repeats: Sequence[Scan]) -> DarkSeries:
    first = repeats[0]
    wavelength_nm, first_rows, at = np.unique(first.wavelength_nm, return_index=True, return_inverse=True)
    values = np.array([scan.value for scan in repeats])
    is_sound = np.array([(scan.flag & UNUSABLE == 0) & ~is_fill(scan.value) for scan in repeats])
    is_sound &= np.isfinite(values)
    count = np.bincount(at, is_sound.sum(axis=0))
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.bincount(at, values.sum(axis=0, where=is_sound)) / count
        squares = np.bincount(at, np.square(values - mean[at]).sum(axis=0, where=is_sound))
        u = np.sqrt(squares / (count - 1) / count)
    return DarkSeries(
        scans=repeats,
        span_s=(first.span_s[0], repeats[-1].span_s[1]),
        wavelength_nm=wavelength_nm,
        integration_time_ms=first.column("integration_time_ms")[first_rows],
        mean=np.where(count > 0, mean, np.inf),
        u=u,
    )


def _served(scan: Scan, candidates: Sequence[DarkSeries], within_nm: float) -> Darkened:
    if not candidates or scan.dark is not None or scan.about.values_are == "net":
        return Darkened(scan)
    first_s, last_s = scan.span_s
    place = bisect.bisect(candidates, first_s, key=lambda series: series.span_s[0])
    about = candidates[max(place - _NEAREST, 0) : place + _NEAREST]
    dark = np.full(len(scan), np.nan)
    served_by: list[DarkSeries] = []
    for series in sorted(about, key=lambda series: max(series.span_s[0] - last_s, first_s - series.span_s[1])):
        offered = _offered(series, scan, within_nm)
        if offered is series.mean and not served_by:  # it has a dark for every reading
            return Darkened(dataclasses.replace(scan, dark=offered), (series,))
        is_lacking = np.isnan(dark)
        if not np.isnan(offered[is_lacking]).all():
            served_by.append(series)
        dark = np.where(is_lacking, offered, dark)
        if not np.isnan(dark).any():
            break
    if not served_by:
        return Darkened(scan)
    return Darkened(dataclasses.replace(scan, dark=dark), tuple(served_by))


def _offered(series: DarkSeries, scan: Scan, within_nm: float) -> Floats:
    """Return the series' dark for each reading that shares its wavelength and exposure, and NaN for the others."""
    own_nm = series.wavelength_nm
    if are_equal(own_nm, scan.wavelength_nm) and _exposure_ms(scan) != "varied":
        return series.mean
    at = np.searchsorted((own_nm[1:] + own_nm[:-1]) / 2, scan.wavelength_nm)
    fits = np.abs(own_nm[at] - scan.wavelength_nm) <= within_nm + 1e-9
    if scan.integration_time_ms is not None:
        fits &= series.integration_time_ms[at] == scan.integration_time_ms
    return np.where(fits, series.mean[at], np.nan)
