"""A transfer with an array spectrometer, which reads a whole spectrum at a time."""

from collections.abc import Callable

import numpy as np

from meltwatch_simulator.detector import FULL_SCALE, Detector
from meltwatch_simulator.lamps import true_irradiances_W_m2_nm
from meltwatch_simulator.parameters import ArraySpectrometer, Floats, ScenarioError, Transfer
from meltwatch_simulator.planck import radiance_W_m2_sr_nm
from meltwatch_simulator.spectra import Series, Spectra
from meltwatch_simulator.timetable import Period, lamp_turns, measurement
from meltwatch_simulator.truth import Truth

# The end of the heating is kept for the cavity's darks, so that they take no time from the plateau.
CAVITY_DARKS_SHARE = 0.02


def scan(
    transfer: Transfer,
    array: ArraySpectrometer,
    melts: list[Truth],
    time_s: Floats,
    true_K: Floats,
    random: np.random.Generator,
) -> Spectra:
    """Scan each lamp while the furnace heats, then the cavity about the middle of each of `melts`."""
    detector = Detector(array, random)
    truths = true_irradiances_W_m2_nm(transfer, detector.wavelength_nm)
    measurements = [measurement(transfer, melt) for melt in melts]

    def cavity_W_m2_nm(at_s: float) -> Floats:
        radiance = radiance_W_m2_sr_nm(detector.wavelength_nm, float(np.interp(at_s, time_s, true_K)))
        return transfer.geometry_sr * transfer.emissivity * radiance

    all_series = []
    heating = Period(melts[0].step_s, _cavity_darks(melts[0], measurements[0]).start_s)
    for lamp, turn in zip(truths, lamp_turns(heating, transfer.lamps), strict=True):
        moments_s = turn.moments_s(array.dark_scans + array.lamp_scans)
        dark_time_s, lamp_time_s = np.split(moments_s, [array.dark_scans])
        all_series.append(_record(detector, lamp, _steady(truths[lamp]), dark_time_s, lamp_time_s))

    shares = np.array_split(np.arange(array.blackbody_scans), len(melts))
    for melt, period, share in zip(melts, measurements, shares, strict=True):
        dark_time_s = _cavity_darks(melt, period).moments_s(array.dark_scans)
        all_series.append(_record(detector, None, cavity_W_m2_nm, dark_time_s, period.moments_s(len(share))))

    return Spectra(
        measurements_s=tuple(measurements),
        wavelength_nm=detector.wavelength_nm,
        truth_by_lamp_W_m2_nm=truths,
        series=tuple(sorted(all_series, key=lambda series: series.time_s[0])),
    )


def _cavity_darks(melt: Truth, measured: Period) -> Period:
    heating_s = measured.start_s - melt.step_s
    return Period(measured.start_s - CAVITY_DARKS_SHARE * heating_s, measured.start_s)


def _steady(irradiance_W_m2_nm: Floats) -> Callable[[float], Floats]:
    return lambda at_s: irradiance_W_m2_nm


def _record(
    detector: Detector,
    lamp: str | None,
    irradiance_W_m2_nm: Callable[[float], Floats],
    dark_time_s: Floats,
    time_s: Floats,
) -> Series:
    """Set the exposure for a lamp, or for the cavity if there is none, and take its darks and its scans."""
    if np.any(np.diff(np.concatenate([dark_time_s, time_s])) <= 0):
        raise ScenarioError(f"Scans of {lamp or 'the blackbody'} would be under 1 ms apart. Give fewer scans.")
    exposure_ms = detector.exposure_ms(irradiance_W_m2_nm(float(np.median(time_s))))

    def take(light_W_m2_nm: Callable[[float], Floats], moments_s: Floats) -> Floats:
        counts = np.empty((len(moments_s), len(detector.wavelength_nm)))
        for row, at_s in enumerate(moments_s.tolist()):
            counts[row] = detector.read(light_W_m2_nm(at_s), exposure_ms)
        return counts

    darkness = _steady(np.zeros_like(detector.wavelength_nm))
    return Series(
        source="blackbody" if lamp is None else "lamp",
        lamp=lamp,
        integration_time_ms=exposure_ms,
        full_scale=FULL_SCALE,
        dark_time_s=dark_time_s,
        dark_counts=take(darkness, dark_time_s),
        time_s=time_s,
        counts=take(irradiance_W_m2_nm, time_s),
    )
