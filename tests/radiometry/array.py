"""An array spectrometer on the bench of `bench.py`, written without the code under test."""

import numpy as np

from meltwatch.model.scans import Description, Scan
from tests.radiometry.bench import GEOMETRY_SR, lamp_irradiance, planck, responsivity
from tests.radiometry.test_transfer import true_K

PIXELS_NM = np.linspace(350, 1000, 256)
PEDESTAL = 1000.0


def dark_counts(exposure_ms, at_nm=PIXELS_NM):
    return PEDESTAL + exposure_ms * (2 + np.sin(at_nm))


def light_per_ms(source, time_s, at_nm=PIXELS_NM):
    """In 100 ms the lamp peaks at about 21,000 counts, and the blackbody at 40,000."""
    if source == "dark":
        return 0 * at_nm
    irradiance = lamp_irradiance(at_nm) if source == "lamp" else GEOMETRY_SR * planck(at_nm, true_K(time_s))
    return 4 * irradiance * responsivity(at_nm)


def scan(source, time_s, exposure_ms=100.0, gain=1.0, noise=None, at_nm=PIXELS_NM, own_dark=False, **about):
    """Raw counts. `noise` is a random generator, for shot noise and read noise."""
    dark = dark_counts(exposure_ms, at_nm)
    light = gain * exposure_ms * light_per_ms(source, time_s, at_nm)
    counts = dark + light
    if noise is not None:
        counts = np.round(counts + noise.normal(0, np.sqrt(light / 3 + 36)))
    description = Description(source=source, **{"unit": "counts"} | about)
    return Scan.of(description, at_nm, counts, time_s, integration_time_ms=exposure_ms, dark=dark if own_dark else None)


def series(source, first_s, scans, **more):
    return [scan(source, first_s + number, **more) for number in range(scans)]
