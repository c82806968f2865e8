"""Finds a top that is nearly flat and has steep shoulders, as clipping leaves it where the pixels are unlike.

Clipped pixels differ by their darks, once those are subtracted, or by the charge that each can hold.
"""

from typing import NamedTuple

import numpy as np

from meltwatch.model.scans import Floats
from meltwatch.radiometry.faults import Mask
from meltwatch.radiometry.smoothing import BANDS, band_medians


class _Top(NamedTuple):
    """The shoulder is the band of values below the top, and all above it. A smooth peak has half as many there."""

    spread: float  # of the level
    shoulder: float  # of the level
    most_in_shoulder: float  # of the readings in the top


_NARROW = _Top(spread=0.005, shoulder=0.02, most_in_shoulder=0.25)
_WIDE = _Top(spread=0.02, shoulder=0.08, most_in_shoulder=0.125)  # stricter, for a true peak may be this flat
FEWEST_NEARLY_EQUAL = 8  # wavelengths
_WELL_BELOW = 0.9  # a spectrum with nothing below this share of its top is flat, and has no shoulder
_FEWEST_IN_A_BAND = 8  # pixels, for their median to be much steadier than they are
_LOWEST_AT_AN_EDGE = 0.7  # of the level. In the band where the top ends, a clipped pixel reads no lower
_WIDEST_HOLE = 2  # hot pixels in a row


def in_flat_top(wavelength_nm: Floats, values: Floats, may_be_net: bool) -> Mask:
    """Return the readings in such a top or its shoulder. A value of −∞ is no reading."""
    highest = values.max()
    if np.count_nonzero(values == highest) >= FEWEST_NEARLY_EQUAL:  # exactly flat, so its level is known better
        return np.zeros(len(values), bool)
    for top in (_NARROW, _WIDE):
        found = _in_top(top, wavelength_nm, values)
        if found.any():
            return found
    if not may_be_net or len(values) < BANDS * _FEWEST_IN_A_BAND:
        return found
    # After a long exposure the darks differ by much, and only the medians of many pixels are flat.
    medians = band_medians(values)
    in_band = _in_top(_WIDE, band_medians(wavelength_nm), medians)
    if not in_band.any():
        return found
    with_neighbours = np.convolve(in_band, np.ones(3), "same") > 0
    band = np.minimum(np.arange(len(values)) // (len(values) // BANDS), BANDS - 1)
    is_high: Mask = values > _LOWEST_AT_AN_EDGE * medians.max()
    return in_band[band] | (with_neighbours[band] & is_high)


def _in_top(top: _Top, wavelength_nm: Floats, values: Floats) -> Mask:
    none = np.zeros(len(values), bool)
    highest = values[values > values.max() * (1 - top.shoulder)]
    if len(highest) < FEWEST_NEARLY_EQUAL:
        return none
    level = np.partition(highest, len(highest) // 2)[len(highest) // 2]
    is_on_top = np.abs(values - level) <= level * top.spread
    is_above_foot: Mask = values >= level * (1 - top.shoulder)
    if np.count_nonzero(is_above_foot & ~is_on_top) >= top.most_in_shoulder * np.count_nonzero(is_on_top):
        return none
    has_flanks = (values[np.isfinite(values)] < _WELL_BELOW * level).any()
    is_wide = len(np.unique(wavelength_nm[is_on_top])) >= FEWEST_NEARLY_EQUAL
    return is_above_foot if has_flanks and is_wide else none


def without_holes(is_clipped: Mask) -> Mask:
    """Return the mask with the hot pixels too, whose net values fall out of a clipped band.

    >>> without_holes(np.array([0, 1, 0, 1, 0, 0, 1, 0, 0, 0, 1], bool)).astype(int).tolist()
    [0, 1, 1, 1, 1, 1, 1, 0, 0, 0, 1]
    """
    filled = is_clipped.copy()
    places = np.flatnonzero(is_clipped)
    for width in range(1, _WIDEST_HOLE + 1):
        before_a_hole = places[:-1][np.diff(places) == width + 1]
        filled[np.add.outer(before_a_hole, np.arange(1, width + 1))] = True
    return filled
