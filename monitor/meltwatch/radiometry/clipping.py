"""Finds the readings that a detector has clipped. No file marks them, and few senders state the full scale."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from meltwatch.model.samples import UNUSABLE
from meltwatch.model.scans import Floats, Scan, compact, passes
from meltwatch.radiometry.faults import Mask

_CONVERTERS = frozenset(2**bits - 1 for bits in (12, 14, 15, 16, 18, 20, 24))
_LOWEST_FULL_SCALE = 4000.0  # counts: that of a 12-bit converter, less an offset
FEWEST_EQUAL = 3  # a symmetrical peak gives two equal readings

# At a full scale, readings pile up on one value. Their number is set against the density just below the top.
_FEWEST_BELOW = 8  # readings, from which that density is taken
_DENSER_AT_A_PEAK = 5.0  # a rounded parabola's top value is three to four times as common as those below it
_BY_CHANCE = 2e-3  # noise thins out towards the top, so the true chance is smaller by far
_MANY_LEVELS = 50  # among so many distinct values, the two closest are one digit apart

# Once a dark is subtracted, the clipped pixels differ by their darks, and the top is only nearly flat.
_DARKS_DIFFER = 0.005  # of the full scale
_SHOULDER = 0.02  # of the full scale. A smooth peak has over half as many readings here as in its top
_EMPTY_SHOULDER = 0.25
_FEWEST_NEARLY_EQUAL = 20
_WELL_BELOW = 0.9  # a spectrum with nothing below this share of its top is flat, and has no shoulder


def clipped(scans: Sequence[Scan], full_scale: float | None) -> list[Mask]:
    """Return the clipped readings of each scan of one run. `full_scale` is the configured one."""
    raws = [_raw(scan) for scan in scans]
    tops = [float(raw.max()) for raw in raws]
    highest: dict[str, float] = defaultdict(float)
    for scan, top in zip(scans, tops, strict=True):
        unit = scan.about.unit
        highest[unit] = max(highest[unit], top, scan.about.full_scale or full_scale or 0.0)

    # A level that shows in one scan also finds the one or two pixels that reach it in another.
    levels = set()
    for scan, raw, top in zip(scans, raws, tops, strict=True):
        is_converters_end = top in _CONVERTERS and top == highest[scan.about.unit]
        if is_converters_end or _piles_up(scan, raw, top):
            levels.add(top)

    found = []
    for scan, raw, top in zip(scans, raws, tops, strict=True):
        level = min(scan.about.full_scale or np.inf, full_scale or np.inf)
        if top in levels:
            level = min(level, top)
        if _may_hide_its_dark(scan):
            level = min(level, _foot_of_nearly_flat_top(raw, top))
        found.append(_with_smoothing(scan, raw >= level))
    return found


def _raw(scan: Scan) -> Floats:
    """Return the values as the detector gave them, as far as that is known, and −∞ for those that are no reading."""
    raw = scan.value
    if scan.about.values_are == "net" and scan.dark is not None:
        raw = (raw + np.nan_to_num(scan.dark)).round(6)
    return np.where(np.isfinite(raw) & (compact(scan.flag) & UNUSABLE == 0), raw, -np.inf)


def _piles_up(scan: Scan, raw: Floats, top: float) -> bool:
    """Return whether more wavelengths share the highest value than noise and rounding explain."""
    at_top = raw == top
    if top <= 0 or np.count_nonzero(at_top) < FEWEST_EQUAL:
        return False
    # Repeats at one wavelength may well be equal.
    equal = len(np.unique(scan.wavelength_nm[at_top]))
    if equal < FEWEST_EQUAL:
        return False
    below = np.sort(raw[np.isfinite(raw) & ~at_top])
    if not len(below):
        return top >= _LOWEST_FULL_SCALE
    from scipy.special import pdtrc  # it is slow to load, and most scans never come this far

    nearest = below[-max(equal, _FEWEST_BELOW) :]
    in_one_digit = len(nearest) * _digit(np.append(below, top)) / (top - nearest[0])
    return bool(pdtrc(equal - 2, _DENSER_AT_A_PEAK * in_one_digit) < _BY_CHANCE)


def _digit(values: Floats) -> float:
    """Return the step in which the highest values are written.

    >>> _digit(np.array([1982.0, 49895.0, 60000.0])), _digit(np.array([900.0, 1000.0]))
    (1.0, 100.0)
    """
    levels = np.unique(values)
    highest = levels[-_MANY_LEVELS:]
    digit = 0.0
    for power in np.floor(np.log10(highest[-1])) - np.arange(10):
        in_digits = highest / 10.0**power
        if np.abs(in_digits - in_digits.round()).max() < 1e-4:
            digit = float(10.0**power)
            break
    if len(levels) >= _MANY_LEVELS:  # scaled values have no last decimal
        digit = max(digit, float(np.diff(levels).min()))
    return digit


def _may_hide_its_dark(scan: Scan) -> bool:
    return scan.dark is None and scan.about.values_are in (None, "net")


def _foot_of_nearly_flat_top(raw: Floats, top: float) -> float:
    """Return the value from which the readings belong to a nearly flat top with steep shoulders, or else ∞."""
    if top < _LOWEST_FULL_SCALE:
        return np.inf
    near = np.sort(raw[raw > top * (1 - 2 * _SHOULDER)])
    highest = near[near > top * (1 - _SHOULDER)]
    if len(highest) < _FEWEST_NEARLY_EQUAL:
        return np.inf
    level = float(highest[len(highest) // 2])
    foot, edge = near.searchsorted([level * (1 - _SHOULDER), level * (1 - _DARKS_DIFFER)])
    on_top = len(near) - edge
    if edge - foot >= _EMPTY_SHOULDER * on_top or not (raw[np.isfinite(raw)] < _WELL_BELOW * level).any():
        return np.inf
    # A top that is exactly flat has no darks in it, and its level is known better.
    if level == top:
        return np.inf
    return level * (1 - _SHOULDER)


def _with_smoothing(scan: Scan, is_clipped: Mask) -> Mask:
    """Return the clipped readings, and the neighbours that the instrument's smoothing has mixed them into."""
    if not scan.about.smoothed or not is_clipped.any():
        return is_clipped
    width = min(scan.about.smoothed, len(scan))
    mixed = is_clipped.copy()
    for rows in passes(scan.wavelength_nm):
        mixed[rows] = np.convolve(is_clipped[rows], np.ones(2 * width + 1))[width:-width] > 0
    return mixed
