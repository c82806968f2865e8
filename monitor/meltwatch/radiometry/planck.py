"""Planck's law and its constants. Wavelengths are in nm, in a medium of index `air_index`."""

import math
from typing import TypeAlias

import numpy as np

from meltwatch.model.samples import Floats

Values: TypeAlias = float | Floats

_H, _C, _K = 6.62607015e-34, 299_792_458.0, 1.380649e-23  # exact in the SI
C1_W_M2 = 2 * math.pi * _H * _C**2
C2_NM_K = _H * _C / _K * 1e9
C2_ITS90_NM_K = 0.014388e9


def radiance(wavelength_nm: Values, temperature_K: Values, air_index: Values = 1.0, c2_nm_K: float = C2_NM_K) -> Floats:
    """A blackbody's spectral radiance in W m⁻² sr⁻¹ nm⁻¹ (Xie et al. 2021, eq. 1, with k ε = 1).

    >>> round(float(radiance(500, 3000)), 2)
    260.27
    """
    with np.errstate(over="ignore"):
        occupation = 1 / np.expm1(c2_nm_K / (air_index * wavelength_nm * temperature_K))
    return np.asarray(C1_W_M2 * 1e36 / (math.pi * air_index**2) * np.power(wavelength_nm, -5.0) * occupation)


def sensitivity_per_K(wavelength_nm: Values, temperature_K: Values, air_index: Values = 1.0) -> Floats:
    """d ln L / dT in K⁻¹: a temperature error as a relative error of radiance or irradiance.

    It is eq. 12a of Mielenz et al. (1990), without Wien's approximation.

    >>> f"{0.633 * sensitivity_per_K(500, 3020):.2%}"
    '0.20%'
    """
    exponent = C2_NM_K / (air_index * wavelength_nm * temperature_K)
    return np.asarray(exponent / temperature_K / -np.expm1(-exponent))


def edlen_index(
    wavelength_nm: Values, air_K: float = 293.15, pressure_Pa: float = 101_325.0, vapour_Pa: float = 0.0
) -> Floats:
    """The index of air at a wavelength in vacuum, by Edlén's equation as NIST gives it for 300 to 1700 nm.

    Below 200 nm, where air is opaque and the equation nears a pole, it is held.

    >>> f"{edlen_index(633):.8f}"
    '1.00027180'
    """
    s, celsius = (1000 / np.maximum(wavelength_nm, 200.0)) ** 2, air_K - 273.15
    standard = 1e-8 * (8342.54 + 2406147 / (130 - s) + 15998 / (38.9 - s))
    density = (
        pressure_Pa * (1 + 1e-8 * (0.601 - 0.00972 * celsius) * pressure_Pa) / (96095.43 * (1 + 0.003661 * celsius))
    )
    return np.asarray(1 + standard * density - 1e-10 * vapour_Pa * (3.7345 - 0.0401 * s) * 292.75 / air_K)


def geometry_sr(aperture_diameter_mm: float, distance_mm: float, receiver_diameter_mm: float = 0.0) -> float:
    """Irradiance over radiance, in sr, for two coaxial discs: π times the view factor from receiver to aperture.

    This is k in eq. 1 of Xie et al. (2021). Far away it tends to the aperture's area over the distance squared.

    >>> f"{geometry_sr(10, 500, 20):.5e}"
    '3.14002e-04'
    """
    aperture, receiver = (aperture_diameter_mm / 2) ** 2, (receiver_diameter_mm / 2) ** 2
    total = aperture + receiver + distance_mm**2
    return 2 * math.pi * aperture / (total + math.sqrt(total**2 - 4 * aperture * receiver))
