"""Illuminance and correlated colour temperature of a smooth spectrum, with their sensitivities to it."""

from functools import cache
from typing import NamedTuple

import numpy as np

from meltwatch.model.samples import Floats
from meltwatch.radiometry.planck import C2_ITS90_NM_K, radiance

LUMENS_PER_WATT = 683.0
NEEDED_NM = (400.0, 700.0)
WIDEST_STEP_NM = 60.0  # the usual grid of an FEL lamp's certificate has steps of 55 nm
_OBSERVER_NM = (360, 830)  # the range of the CIE's table
_FARTHEST_DUV = 0.05  # CIE 15 defines no colour temperature beyond it


class Colour(NamedTuple):
    """The slopes are per unit of relative change in the irradiance at each wavelength."""

    illuminance_lx: float
    illuminance_slopes: Floats
    cct_K: float | None
    cct_slopes: Floats
    duv: float | None


@cache
def observer() -> tuple[Floats, Floats]:
    """Wavelengths at 1 nm, and the CIE 1931 colour-matching functions there. The second one is V(λ)."""
    from coloraide.cmfs import CIE_1931_2DEG  # most monitors never make a transfer

    first_nm, last_nm = _OBSERVER_NM
    wavelengths_nm = range(first_nm, last_nm + 1)
    return np.array(wavelengths_nm, float), np.array([CIE_1931_2DEG[at_nm] for at_nm in wavelengths_nm])


def covers_the_visible(wavelength_nm: Floats) -> bool:
    """Whether rising wavelengths span `NEEDED_NM` with no step wider than `WIDEST_STEP_NM`.

    >>> covers_the_visible(np.arange(400, 701, 50.0)), covers_the_visible(np.arange(450, 901, 5.0))
    (True, False)
    """
    low, high = NEEDED_NM
    if len(wavelength_nm) < 2 or wavelength_nm[0] > low or wavelength_nm[-1] < high:
        return False
    within = (wavelength_nm[1:] > low) & (wavelength_nm[:-1] < high)
    return bool(np.diff(wavelength_nm)[within].max() <= WIDEST_STEP_NM)


def colour_of(wavelength_nm: Floats, irradiance_W_m2_nm: Floats) -> Colour:
    """Illuminance in lx (Mielenz et al. 1990, eq. 11), and the nearest Planckian's temperature in CIE 1960 (u, v).

    The spectrum is interpolated as its ratio to a Planckian of its own colour, which is nearly flat for an
    incandescent lamp. Past the last wavelength that ratio is held.

    >>> at_nm = np.arange(350, 851, 50.0)
    >>> round(colour_of(at_nm, radiance(at_nm, 2856, c2_nm_K=C2_ITS90_NM_K)).cct_K, 1)
    2856.0
    """
    guide_K = 3000.0
    for _ in range(2):
        shares = _tristimulus_shares(wavelength_nm, irradiance_W_m2_nm, guide_K)
        tristimulus = shares.sum(axis=0)
        (cct_K,), (duv,) = _nearest_planckian(tristimulus[np.newaxis]).tolist()
        guide_K = cct_K
    lux = LUMENS_PER_WATT * shares[:, 1]
    if abs(duv) > _FARTHEST_DUV or not 1001 < cct_K < 24_999:
        return Colour(float(lux.sum()), lux, None, np.zeros_like(lux), None)
    steps = np.diag(tristimulus * 1e-4)
    moved_K, _ = _nearest_planckian(np.concatenate([tristimulus + steps, tristimulus - steps]))
    higher_K, lower_K = np.split(moved_K, 2)
    return Colour(float(lux.sum()), lux, cct_K, shares @ ((higher_K - lower_K) / (2 * steps.diagonal())), duv)


def _tristimulus_shares(wavelength_nm: Floats, irradiance: Floats, guide_K: float) -> Floats:
    """Each measured wavelength's part of X, Y and Z."""
    grid_nm, matching = observer()
    position = np.interp(grid_nm, wavelength_nm, np.arange(len(wavelength_nm)))
    below = np.minimum(position.astype(int), len(wavelength_nm) - 2)
    weighted = matching * radiance(grid_nm, guide_K)[:, None]
    shares = np.zeros((len(wavelength_nm), 3))
    for index, part in ((below, 1 - (position - below)), (below + 1, position - below)):
        ratio = irradiance[index] / radiance(wavelength_nm[index], guide_K)
        np.add.at(shares, index, weighted * (part * ratio)[:, None])
    return shares


def _uv(tristimulus: Floats) -> Floats:
    """Return the CIE 1960 chromaticity for each row of X, Y and Z."""
    x, y, z = tristimulus.T
    return np.asarray(np.array([4 * x, 6 * y]) / (x + 15 * y + 3 * z)).T


def _nearest_planckian(tristimulus: Floats) -> Floats:
    """Return two rows, with a value for each colour: the temperature, and the signed distance from the locus."""
    grid_nm, matching = observer()
    target = _uv(tristimulus)

    def locus(mired: Floats) -> Floats:
        return _uv(radiance(grid_nm, 1e6 / mired[:, np.newaxis], c2_nm_K=C2_ITS90_NM_K) @ matching)

    low = np.full(len(target), 40.0)
    high = np.full(len(target), 1000.0)
    for _ in range(44):  # bisect for where the offset stands square to the locus
        mired = (low + high) / 2
        before, here, after = np.split(locus(np.concatenate([mired - 0.01, mired, mired + 0.01])), 3)
        offset = target - here
        is_ahead = (offset * (after - before)).sum(axis=1) > 0
        low = np.where(is_ahead, mired, low)
        high = np.where(is_ahead, high, mired)
    return np.array([1e6 / mired, np.copysign(np.hypot(*offset.T), offset[:, 1])])
