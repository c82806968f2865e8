"""A cavity, a pyrometer, a spectroradiometer and a lamp, written without the code under test."""

import numpy as np
from scipy.constants import c, h, k

REFERENCE_K = 3020.85
GEOMETRY_SR = 2.5e-4


def planck(wavelength_nm, temperature_K, index=1.00027):
    metres = wavelength_nm * 1e-9
    return 2 * h * c**2 / index**2 / metres**5 / np.expm1(h * c / (k * index * metres * temperature_K)) * 1e-9


def lamp_irradiance(wavelength_nm):
    return 3e-4 * planck(wavelength_nm, 3050) * (0.46 - 6e-5 * wavelength_nm)


def responsivity(wavelength_nm):
    return 400 * np.exp(-(((wavelength_nm - 800) / 900) ** 2))


def read_as(temperature_K, offset_K):
    """A 650 nm pyrometer whose gain is off, so that it reads the reference value that much too high."""
    c2 = h * c / k / 650e-9
    gain = np.expm1(c2 / REFERENCE_K) / np.expm1(c2 / (REFERENCE_K + offset_K))
    return c2 / np.log1p(np.expm1(c2 / temperature_K) / gain)


def melt_K(time_s):
    """A furnace step from 20 K below the POI. The plateau slopes by 2 mK/s at its flattest, at 900 s."""
    x = time_s - 900
    knees = np.tanh((x - 360) / 50) + np.tanh((x + 360) / 50)
    return REFERENCE_K + 0.002 * np.clip(x, -700, 700) + 10 * knees


def write_csv(path, header, *columns):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    path.write_text("\n".join([header, *rows]) + "\n", encoding="utf-8")
    return path
