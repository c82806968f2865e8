"""What the thermometers and the spectroradiometer make of the cavity. Wavelengths are in air."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.signal import lfilter

from meltwatch_simulator.parameters import Floats, Photodiode, Pyrometer, Scenario, Transfer
from meltwatch_simulator.truth import Truth

AIR_INDEX = 1.00027  # at the wavelengths of the pyrometer and the photodiode
_H, _C, _K = 6.62607015e-34, 299_792_458.0, 1.380649e-23
_C1, _C2 = 2 * math.pi * _H * _C**2, _H * _C / _K


def _occupation(
    wavelength_nm: float | Floats, temperature_K: float | Floats, index: float | Floats = AIR_INDEX
) -> Floats:
    exponent = np.asarray(_C2 / (index * wavelength_nm * 1e-9 * temperature_K))
    return np.asarray(np.exp(-exponent) / -np.expm1(-exponent))


def _radiance_W_m2_sr_nm(wavelength_nm: Floats, temperature_K: float | Floats) -> Floats:
    """In dry air at 20 °C and one atmosphere, with Edlén's dispersion."""
    waves = (1000 / (AIR_INDEX * np.maximum(wavelength_nm, 200))) ** 2
    index = 1 + 0.98293e-8 * (8342.54 + 2406147 / (130 - waves) + 15998 / (38.9 - waves))
    scale = _C1 / (math.pi * index**2 * (wavelength_nm * 1e-9) ** 5) * 1e-9
    return scale * _occupation(wavelength_nm, temperature_K, index)


def pyrometer_reading_K(pyrometer: Pyrometer, cell_K: float, time_s: Floats, true_K: Floats) -> Floats:
    """With offset and drift, and without noise."""
    wavelength_nm = pyrometer.wavelength_nm
    gain = _occupation(wavelength_nm, cell_K + pyrometer.offset_K) / _occupation(wavelength_nm, cell_K)
    seen = gain * _occupation(wavelength_nm, true_K)
    reading_K = _C2 / (AIR_INDEX * wavelength_nm * 1e-9 * np.log1p(1 / seen))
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
    return diode.dark_A + diode.scale_A * _occupation(diode.diode_nm, true_K) * (1 + noise)


class Reading(NamedTuple):
    time_s: float
    wavelength_nm: float
    signal: float
    source: Literal["blackbody", "lamp"]


@dataclass(frozen=True)
class Spectra:
    """A transfer's readings in time order, and the irradiance that they should give."""

    readings: tuple[Reading, ...]
    measurements_s: tuple[tuple[float, float], ...]  # start and stop
    wavelength_nm: Floats
    true_W_m2_nm: Floats


def lamp_irradiance_W_m2_nm(transfer: Transfer, wavelength_nm: Floats) -> Floats:
    """A tungsten filament, whose emissivity falls towards the infrared, so that no blackbody has its spectrum."""

    def shape(at_nm: Floats) -> Floats:
        emissivity: Floats = 0.2 + 0.28 / (1 + (at_nm / 1400) ** 2)
        return emissivity * _radiance_W_m2_sr_nm(at_nm, transfer.lamp_K)

    return transfer.lamp_W_m2_nm * shape(wavelength_nm) / float(shape(np.array([555.0]))[0])


def _responsivity(wavelength_nm: Floats) -> Floats:
    """In A per W m⁻² nm⁻¹: a grating's blaze, and a change of detector at 1100 nm. It cancels in a transfer."""
    return np.asarray(np.where(wavelength_nm < 1100, 4e-7, 1.5e-7) * np.exp(-(np.log(wavelength_nm / 700) ** 2)))


def scan(
    scenario: Scenario, melts: list[Truth], time_s: Floats, true_K: Floats, random: np.random.Generator
) -> Spectra:
    """Scan the lamp while the furnace heats, then the cavity about the middle of each of `melts`."""
    transfer = scenario.transfer or Transfer()
    wavelength_nm = np.array(transfer.wavelengths_nm, float)
    true_W_m2_nm = lamp_irradiance_W_m2_nm(transfer, wavelength_nm)
    readings: list[Reading] = []

    def read(at_s: Floats, at_nm: Floats, irradiance: Floats, source: Literal["blackbody", "lamp"]) -> None:
        signal = irradiance * _responsivity(at_nm) * (1 + transfer.spectrum_noise * random.standard_normal(len(at_s)))
        rows = zip(at_s.tolist(), at_nm.tolist(), signal.tolist(), strict=True)
        readings.extend(Reading(*row, source) for row in rows)

    def moments(start_s: float, stop_s: float, count: int) -> Floats:
        return np.round(start_s + (stop_s - start_s) * (np.arange(count) + 0.5) / count, 3)

    # In a melt too short for it, the scan starts at the knee and overruns, as an operator's would.
    best_s = [min(max(melt.time_s - transfer.planned_s / 2, melt.limits_s[1]), melt.time_s) for melt in melts]
    starts_s = [round(time_s + transfer.late_s, 3) for time_s in best_s]
    read(moments(melts[0].step_s, starts_s[0], len(wavelength_nm)), wavelength_nm, true_W_m2_nm, "lamp")
    for start_s, part_nm in zip(starts_s, np.array_split(wavelength_nm, len(melts)), strict=True):
        at_s = moments(start_s, start_s + transfer.planned_s, len(part_nm))
        radiance = _radiance_W_m2_sr_nm(part_nm, np.interp(at_s, time_s, true_K))
        read(at_s, part_nm, transfer.geometry_sr * transfer.emissivity * radiance, "blackbody")
    measurements_s = tuple((start_s, start_s + transfer.planned_s) for start_s in starts_s)
    return Spectra(tuple(sorted(readings)), measurements_s, wavelength_nm, true_W_m2_nm)
