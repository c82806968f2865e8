"""Planck's law, written apart from the monitor's. Wavelengths are in air."""

import math

import numpy as np

from meltwatch_simulator.parameters import Floats

AIR_INDEX = 1.00027  # at the wavelengths of the pyrometer and the photodiode

_PLANCK_J_s = 6.62607015e-34
_LIGHT_M_PER_S = 299_792_458.0
_BOLTZMANN_J_PER_K = 1.380649e-23
C1_W_m2 = 2 * math.pi * _PLANCK_J_s * _LIGHT_M_PER_S**2
C2_m_K = _PLANCK_J_s * _LIGHT_M_PER_S / _BOLTZMANN_J_PER_K


def occupation(
    wavelength_nm: float | Floats, temperature_K: float | Floats, index: float | Floats = AIR_INDEX
) -> Floats:
    """Return 1 / (exp(c2 / nλT) − 1), in a form that does not overflow for a cold source."""
    exponent = np.asarray(C2_m_K / (index * wavelength_nm * 1e-9 * temperature_K))
    return np.asarray(np.exp(-exponent) / -np.expm1(-exponent))


def radiance_W_m2_sr_nm(wavelength_nm: Floats, temperature_K: float | Floats) -> Floats:
    """Return a blackbody's spectral radiance in dry air at 20 °C and one atmosphere, with Edlén's dispersion."""
    waves = (1000 / (AIR_INDEX * np.maximum(wavelength_nm, 200))) ** 2
    index = 1 + 0.98293e-8 * (8342.54 + 2406147 / (130 - waves) + 15998 / (38.9 - waves))
    scale = C1_W_m2 / (math.pi * index**2 * (wavelength_nm * 1e-9) ** 5) * 1e-9
    return scale * occupation(wavelength_nm, temperature_K, index)
