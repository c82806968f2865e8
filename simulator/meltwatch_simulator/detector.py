"""The row of pixels in an array spectrometer: from spectral irradiance to counts."""

import numpy as np

from meltwatch_simulator.parameters import ArraySpectrometer, Floats

FULL_SCALE = 65_535  # The converter has 16 bits.
PEAK_SHARE = 0.8  # An operator aims the peak at this share of full scale, to leave headroom.
EXPOSURE_DIGITS = 3  # An operator types a round exposure.

FIRST_PIXEL_NM = 250.0
LAST_PIXEL_NM = 1050.0
AXIS_BOW = 0.06  # A grating's dispersion changes along the row: pixels are this much wider at the blue end.
AXIS_DECIMALS = 3  # The light is computed at the rounded wavelengths, so that the reported axis is exact.

# The responsivity is a bell in the logarithm of wavelength. It favours the blue, where both sources are weak.
BLAZE_NM = 450.0
BLAZE_WIDTH = 0.6
BLAZE_COUNTS_PER_MS = 25_000.0  # For 1 W m⁻² nm⁻¹. It gives a lamp an exposure of about 20 ms.

DARK_CURRENT_SPREAD = 0.3  # This is the standard deviation of its logarithm among the pixels.
DARK_PATTERN_SEED = 2048  # The pattern belongs to the instrument, so it is the same in every run.


class Detector:
    def __init__(self, array: ArraySpectrometer, random: np.random.Generator) -> None:
        self._array = array
        self._random = random
        self.wavelength_nm = _axis_nm(array.pixels)
        from_blaze = np.log(self.wavelength_nm / BLAZE_NM) / BLAZE_WIDTH
        self._responsivity: Floats = BLAZE_COUNTS_PER_MS * np.exp(-(from_blaze**2))
        pattern = np.random.default_rng(DARK_PATTERN_SEED).lognormal(sigma=DARK_CURRENT_SPREAD, size=array.pixels)
        self._dark_counts_per_ms: Floats = array.dark_counts_per_ms * pattern

    def exposure_ms(self, irradiance_W_m2_nm: Floats) -> float:
        """Return the exposure that brings the highest pixel to 80 % of full scale, times the overexposure."""
        room_counts = PEAK_SHARE * FULL_SCALE - self._array.pedestal_counts
        fitting_ms = room_counts / self._counts_per_ms(irradiance_W_m2_nm).max()
        return float(f"{fitting_ms * self._array.overexposure:.{EXPOSURE_DIGITS}g}")

    def read(self, irradiance_W_m2_nm: Floats, exposure_ms: float) -> Floats:
        """Return the raw counts of one scan."""
        array = self._array
        charge_counts = self._counts_per_ms(irradiance_W_m2_nm) * exposure_ms
        if array.exact:
            return np.minimum(array.pedestal_counts + charge_counts, FULL_SCALE)
        electrons = self._random.poisson(charge_counts * array.electrons_per_count)
        read_noise_counts = self._random.normal(0, array.read_noise_counts, array.pixels)
        counts: Floats = array.pedestal_counts + electrons / array.electrons_per_count + read_noise_counts
        return np.clip(np.round(counts), 0, FULL_SCALE)

    def _counts_per_ms(self, irradiance_W_m2_nm: Floats) -> Floats:
        return irradiance_W_m2_nm * self._responsivity + self._dark_counts_per_ms


def _axis_nm(pixels: int) -> Floats:
    along = np.linspace(0, 1, pixels)
    bowed = along + AXIS_BOW * along * (1 - along)
    return np.round(FIRST_PIXEL_NM + (LAST_PIXEL_NM - FIRST_PIXEL_NM) * bowed, AXIS_DECIMALS)
