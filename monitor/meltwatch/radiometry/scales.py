"""Changes of reference temperature, after Mielenz et al., J. Res. NIST 95(6), 621 (1990).

These convert values that were realised by radiation thermometry from a reference point. They are not the general
difference between ITS-90 and IPTS-68.
"""

import math

import numpy as np

from meltwatch.radiometry.photometry import observer
from meltwatch.radiometry.planck import C2_ITS90_NM_K, radiance, sensitivity_per_K

GOLD_1968_K = 1337.58
GOLD_1990_K = 1337.33
GOLD_3_SIGMA_K = 0.34


def rereferenced_K(temperature_K: float, from_K: float = GOLD_1968_K, to_K: float = GOLD_1990_K) -> float:
    """A temperature in K after its reference has changed value (eq. 9; with the defaults, eq. 8c).

    It serves radiance temperature and colour temperature alike.

    >>> round(rereferenced_K(1235.20), 3)
    1234.987
    """
    return temperature_K + (to_K - from_K) * (temperature_K / from_K) ** 2


def spectral_change(wavelength_nm: float, from_K: float = GOLD_1968_K, to_K: float = GOLD_1990_K) -> float:
    """The relative change of a spectral radiance or irradiance (eq. 12b). It does not depend on the temperature.

    >>> f"{spectral_change(250):.2%}"
    '-0.80%'
    """
    return C2_ITS90_NM_K * (to_K - from_K) / (wavelength_nm * from_K**2)


def planck_change(wavelength_nm: float, from_K: float, to_K: float) -> float:
    """`spectral_change` without Wien's approximation, which understates it by 15 % for WC-C at 2500 nm.

    >>> f"{planck_change(2500, 3020.85, 3020.6):.4%}", f"{spectral_change(2500, 3020.85, 3020.6):.4%}"
    ('-0.0185%', '-0.0158%')
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        return float(radiance(wavelength_nm, to_K) / radiance(wavelength_nm, from_K)) - 1


def luminous_change(temperature_K: float, from_K: float = GOLD_1968_K, to_K: float = GOLD_1990_K) -> float:
    """The relative change of a luminous quantity of a source at this temperature in K (eq. 13).

    It is eq. 12b averaged over V(λ) and Wien's law, with one temperature in both integrals.

    >>> f"{luminous_change(2856):.3%}"
    '-0.353%'
    """
    wavelength_nm, matching = observer()
    exponent = -C2_ITS90_NM_K / (wavelength_nm * temperature_K)
    weight = matching[:, 1] * wavelength_nm**-5 * np.exp(exponent - exponent.max())
    return spectral_change(float(1 / np.average(1 / wavelength_nm, weights=weight)), from_K, to_K)


def limiting_uncertainty_K(
    temperature_K: float, wavelength_nm: float, reference_K: float = GOLD_1990_K, reference_u_K: float = GOLD_3_SIGMA_K
) -> float:
    """What the reference's uncertainty becomes at another temperature, in K and at the same coverage (eq. 5b).

    >>> round(limiting_uncertainty_K(3000, 655), 1)
    1.7
    """
    at, at_reference = (math.expm1(-C2_ITS90_NM_K / (wavelength_nm * t)) for t in (temperature_K, reference_K))
    return reference_u_K * (temperature_K / reference_K) ** 2 * at / at_reference


def irradiance_error(error_K: float, temperature_K: float, wavelength_nm: float) -> float:
    """A small temperature error in K as a relative error of spectral irradiance (Xie et al. 2021, from eq. 1).

    >>> f"{irradiance_error(0.007, 3020, 500):.4%}"
    '0.0022%'
    """
    return error_K * float(sensitivity_per_K(wavelength_nm, temperature_K))
