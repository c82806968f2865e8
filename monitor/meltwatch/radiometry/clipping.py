"""Finds the readings that a detector has clipped. No file marks them, and few senders state the full scale."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from meltwatch.model.samples import UNUSABLE
from meltwatch.model.scans import COUNTS, Floats, Scan, compact, passes
from meltwatch.radiometry.faults import Mask
from meltwatch.radiometry.flat_tops import FEWEST_NEARLY_EQUAL, in_flat_top, without_holes

_CONVERTERS = frozenset(2**bits - 1 for bits in (12, 14, 15, 16, 18, 20, 24))
_LOWEST_FULL_SCALE = 4000.0  # counts: that of a 12-bit converter, less an offset
_FEWEST_EQUAL = 3  # a symmetrical peak gives two equal readings

# At a full scale, readings pile up on one value. Their number is set against the density just below the top.
_FEWEST_BELOW = 8  # readings, from which that density is taken
_DENSER_AT_A_PEAK = 5.0  # a rounded parabola's top value is three to four times as common as those below it
_BY_CHANCE = 2e-3  # noise thins out towards the top, so the true chance is smaller by far
_MANY_LEVELS = 50  # among so many distinct values, the two closest are one digit apart

# A net value this near to the full scale may have been clipped before its dark came off.
_USUAL_DARK = 0.05
_NEARLY_ONE_VALUE = 0.08  # darks differ by less, and every spectrum by more
_PER_MS = {f"{COUNTS}/s": 1e-3, f"{COUNTS}/ms": 1.0, f"{COUNTS}/us": 1e3, f"{COUNTS}/μs": 1e3}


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
        stated = min(scan.about.full_scale or np.inf, full_scale or np.inf)
        level = min(stated, top) if top in levels else stated
        is_clipped = raw >= level
        if stated == np.inf or _may_hide_its_dark(scan):
            is_clipped |= _unevenly_clipped(scan, raw, top, stated)
        found.append(_with_smoothing(scan, is_clipped))
    return found


def _raw(scan: Scan) -> Floats:
    """Return the values as the detector gave them, as far as that is known, and −∞ for those that are no reading."""
    raw = scan.value
    if scan.about.values_are == "net" and scan.dark is not None:
        raw = (raw + np.nan_to_num(scan.dark)).round(6)
    elif _is_counts_over_exposure(scan):
        raw = (raw * scan.column("integration_time_ms") * _PER_MS[scan.about.unit]).round(6)
    return np.where(np.isfinite(raw) & (compact(scan.flag) & UNUSABLE == 0), raw, -np.inf)


def _piles_up(scan: Scan, raw: Floats, top: float) -> bool:
    """Return whether more wavelengths share the highest value than noise and rounding explain."""
    at_top = raw == top
    if top <= 0 or np.count_nonzero(at_top) < _FEWEST_EQUAL:
        return False
    # Repeats at one wavelength may well be equal.
    equal = len(np.unique(scan.wavelength_nm[at_top]))
    if equal < _FEWEST_EQUAL:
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


def _is_counts_over_exposure(scan: Scan) -> bool:
    if scan.about.unit not in _PER_MS or scan.integration_time_ms is None:
        return False
    return not np.isnan(scan.integration_time_ms).any()


def _may_hide_its_dark(scan: Scan) -> bool:
    return scan.dark is None and scan.about.values_are != "raw"


def _unevenly_clipped(scan: Scan, raw: Floats, top: float, full_scale: float) -> Mask:
    """Return the readings that were clipped, though they do not share one value."""
    is_clipped = np.zeros(len(scan), bool)
    if scan.about.values_are == "net":
        is_clipped = raw >= (1 - _USUAL_DARK) * full_scale
    if _could_be_a_full_scale(scan.about.unit, top):
        is_clipped |= in_flat_top(scan.wavelength_nm, raw, _may_hide_its_dark(scan))
    return without_holes(is_clipped)


def _could_be_a_full_scale(unit: str, top: float) -> bool:
    """Calibrated values cannot: their clipped band has the shape of the calibration."""
    if unit in ("", COUNTS):
        return top >= _LOWEST_FULL_SCALE
    return top > 0 and unit in ("A", "V", *_PER_MS)


def is_flat(scan: Scan) -> bool:
    """Return whether all wavelengths have nearly one value. In high counts, that is a saturated detector."""
    first, last = scan.value[[0, -1]]
    allowed = _NEARLY_ONE_VALUE * first if first >= _LOWEST_FULL_SCALE else 0.0
    if abs(last - first) > allowed or np.ptp(scan.value) > allowed:
        return False
    fewest = _FEWEST_EQUAL if first == last else FEWEST_NEARLY_EQUAL
    return len(np.unique(scan.wavelength_nm)) >= fewest


def _with_smoothing(scan: Scan, is_clipped: Mask) -> Mask:
    """Return the clipped readings, and the neighbours that the instrument's smoothing has mixed them into."""
    if not scan.about.smoothed or not is_clipped.any():
        return is_clipped
    width = min(scan.about.smoothed, len(scan))
    mixed = is_clipped.copy()
    for rows in passes(scan.wavelength_nm):
        mixed[rows] = np.convolve(is_clipped[rows], np.ones(2 * width + 1))[width:-width] > 0
    return mixed
