"""A lamp between its measured wavelengths, as in NBS Technical Note 594-13: E = P(λ) λ⁻⁵ exp(a + b/λ)."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from meltwatch.model.samples import Floats
from meltwatch.model.transfer import LampFit

_JOINS_NM = (350.0, 800.0)  # the ranges on either side are fitted apart
_DEGREE = 4
_FEWEST = 3  # points in a range: a and b take two


class Interpolated(NamedTuple):
    """NaN where nothing was fitted, for nothing is extrapolated."""

    irradiance: Floats
    slopes: Floats  # a row for each wanted wavelength: its relative change for one of each measured value
    misfit: Floats  # the relative scatter about the fit, beyond the noise that the measured values are known to have
    residuals: Floats  # at the measured wavelengths
    fits: tuple[LampFit, ...]


def interpolate(at_nm: Floats, irradiance: Floats, wanted_nm: Floats, noise: Floats | float = 0.0) -> Interpolated:
    """`at_nm` rise. A range with few points gets a lower degree, so that one is always left to show the misfit."""
    found, misfit, residuals = (np.full(len(one), np.nan) for one in (wanted_nm, wanted_nm, at_nm))
    slopes, fits = np.zeros((len(wanted_nm), len(at_nm))), []
    ends_nm = [at_nm[0], *(nm for nm in _JOINS_NM if at_nm[0] < nm < at_nm[-1]), at_nm[-1]]
    # The visible range comes last, and so gives the values at the joins.
    for low_nm, high_nm in sorted(pairwise(ends_nm), key=lambda ends: ends[0] <= 555 <= ends[1]):
        rows = slice(at_nm.searchsorted(low_nm, "right") - 1, at_nm.searchsorted(high_nm) + 1)
        nm, measured, mine = at_nm[rows], irradiance[rows], (wanted_nm >= low_nm) & (wanted_nm <= high_nm)
        if len(nm) < _FEWEST or not mine.any():
            continue
        b_nm, a = np.polyfit(1 / nm, np.log(measured * nm**5), 1)
        degree, both_nm = min(_DEGREE, len(nm) - 2), np.append(nm, wanted_nm[mine])
        powers = np.vander((both_nm - nm.mean()) / np.ptp(nm), degree + 1)
        basis = powers * (np.exp(a + b_nm / both_nm) / both_nm**5)[:, None]
        shares = np.linalg.pinv(basis[: len(nm)] / measured[:, None])  # weights 1/E²
        fitted = basis @ shares.sum(axis=1)
        found[mine], residuals[rows] = fitted[len(nm) :], measured / fitted[: len(nm)] - 1
        slopes[mine] = 0.0
        slopes[mine, rows] = basis[len(nm) :] @ shares / found[mine, None]
        off = residuals[rows]
        known = float(np.mean(np.broadcast_to(noise, at_nm.shape)[rows] ** 2))
        # What neighbouring residuals have in common is no noise, however large the noise is said to be.
        misfit[mine] = math.sqrt(max(off @ off / (len(nm) - degree - 1) - known, np.mean(off[1:] * off[:-1]), 0.0))
        fits.append(
            LampFit(
                from_nm=float(nm[0]),
                to_nm=float(nm[-1]),
                a=float(a),
                b_nm=float(b_nm),
                degree=degree,
                rms_residual_relative=math.sqrt(np.mean(off**2)),
                largest_residual_relative=float(off[np.abs(off).argmax()]),
            )
        )
    return Interpolated(found, slopes, misfit, residuals, tuple(sorted(fits, key=lambda fit: fit.from_nm)))
