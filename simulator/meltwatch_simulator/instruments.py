"""What the thermometers make of the cavity. Wavelengths are in air."""

import math

import numpy as np
from scipy.signal import lfilter

from meltwatch_simulator.parameters import Floats, Photodiode, Pyrometer
from meltwatch_simulator.planck import AIR_INDEX, C2_m_K, occupation


def pyrometer_reading_K(pyrometer: Pyrometer, cell_K: float, time_s: Floats, true_K: Floats) -> Floats:
    """With offset and drift, and without noise."""
    wavelength_nm = pyrometer.wavelength_nm
    gain = occupation(wavelength_nm, cell_K + pyrometer.offset_K) / occupation(wavelength_nm, cell_K)
    seen = gain * occupation(wavelength_nm, true_K)
    reading_K = C2_m_K / (AIR_INDEX * wavelength_nm * 1e-9 * np.log1p(1 / seen))
    return np.asarray(reading_K + pyrometer.drift_K_per_h * time_s / 3600)


def add_noise(pyrometer: Pyrometer, reading_K: Floats, interval_s: float, random: np.random.Generator) -> Floats:
    white, kicks = random.standard_normal((2, len(reading_K)))
    memory = math.exp(-interval_s / pyrometer.correlation_s)
    kicks[1:] *= math.sqrt(1 - memory**2)
    noisy_K: Floats = reading_K + pyrometer.noise_K * white + pyrometer.correlated_K * lfilter([1], [1, -memory], kicks)
    if pyrometer.waver_K:
        noisy_K += pyrometer.waver_K * _wavering(len(reading_K), interval_s / pyrometer.waver_s, random)
    return rounded(noisy_K, pyrometer.resolution_K)


def _wavering(count: int, step: float, random: np.random.Generator) -> Floats:
    """White noise through two equal lags, scaled to unit variance. `step` is the interval over their time constant."""
    memory = math.exp(-step)
    scale = math.sqrt((1 - memory**2) ** 3 / (1 + memory**2))
    return np.asarray(lfilter([scale], [1, -2 * memory, memory**2], random.standard_normal(count)))


def rounded(values: Floats, step: float) -> Floats:
    # The second rounding drops binary dust, which would otherwise be printed.
    return np.round(np.round(values / step) * step, 9) if step else values


def photocurrent_A(diode: Photodiode, true_K: Floats, random: np.random.Generator) -> Floats:
    noise = diode.relative_noise * random.standard_normal(len(true_K))
    return diode.dark_A + diode.scale_A * occupation(diode.diode_nm, true_K) * (1 + noise)
