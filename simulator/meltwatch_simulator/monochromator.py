"""A scanning spectroradiometer, which reads one wavelength at a time."""

import numpy as np

from meltwatch_simulator.lamps import true_irradiances_W_m2_nm
from meltwatch_simulator.parameters import Floats, Transfer
from meltwatch_simulator.planck import radiance_W_m2_sr_nm
from meltwatch_simulator.spectra import Reading, Source, Spectra
from meltwatch_simulator.timetable import Period, lamp_turns, measurement
from meltwatch_simulator.truth import Truth


def scan(
    transfer: Transfer, melts: list[Truth], time_s: Floats, true_K: Floats, random: np.random.Generator
) -> Spectra:
    """Scan each lamp while the furnace heats, then the cavity about the middle of each of `melts`."""
    wavelength_nm = np.array(transfer.wavelengths_nm, float)
    truths = true_irradiances_W_m2_nm(transfer, wavelength_nm)
    measurements = [measurement(transfer, melt) for melt in melts]

    def read(source: Source, at_s: Floats, at_nm: Floats, irradiance_W_m2_nm: Floats) -> tuple[Reading, ...]:
        noise = transfer.spectrum_noise * random.standard_normal(len(at_s))
        signal_A = irradiance_W_m2_nm * _responsivity(at_nm) * (1 + noise)
        rows = zip(at_s.tolist(), at_nm.tolist(), signal_A.tolist(), strict=True)
        return tuple(Reading(*row, source) for row in rows)

    readings: list[Reading] = []
    readings_by_lamp = {}
    heating = Period(melts[0].step_s, measurements[0].start_s)
    for lamp, turn in zip(truths, lamp_turns(heating, transfer.lamps), strict=True):
        readings_by_lamp[lamp] = read("lamp", turn.moments_s(len(wavelength_nm)), wavelength_nm, truths[lamp])
        readings += readings_by_lamp[lamp]

    for period, part_nm in zip(measurements, np.array_split(wavelength_nm, len(melts)), strict=True):
        at_s = period.moments_s(len(part_nm))
        radiance = radiance_W_m2_sr_nm(part_nm, np.interp(at_s, time_s, true_K))
        readings += read("blackbody", at_s, part_nm, transfer.geometry_sr * transfer.emissivity * radiance)

    return Spectra(
        measurements_s=tuple(measurements),
        wavelength_nm=wavelength_nm,
        truth_by_lamp_W_m2_nm=truths,
        readings=tuple(sorted(readings)),
        readings_by_lamp=readings_by_lamp,
    )


def _responsivity(wavelength_nm: Floats) -> Floats:
    """Return amperes per W m⁻² nm⁻¹: a grating's blaze, and a change of detector at 1100 nm. A transfer cancels it."""
    return np.asarray(np.where(wavelength_nm < 1100, 4e-7, 1.5e-7) * np.exp(-(np.log(wavelength_nm / 700) ** 2)))
