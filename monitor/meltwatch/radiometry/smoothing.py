"""Means and medians over neighbouring wavelengths."""

import numpy as np

from meltwatch.model.scans import Floats

BANDS = 32


def running_mean(values: Floats, width: int) -> Floats:
    """Return the mean of the `width` values about each. The ends are mirrored.

    SciPy's `uniform_filter1d` does the same, but takes as long to load as a transfer does to run.

    >>> running_mean(np.array([3.0, 0.0, 0.0, 6.0]), 3).tolist()
    [2.0, 1.0, 2.0, 4.0]
    """
    mirrored = np.pad(values, (width // 2, (width - 1) // 2), mode="symmetric")
    return np.convolve(mirrored, np.ones(width), mode="valid") / width


def band_medians(values: Floats) -> Floats:
    """Return a spectrum's shape: the median in each of up to 32 equal bands, which neither noise nor hot pixels move.

    The few values beyond the last whole band are left out.
    """
    bands = min(BANDS, len(values))
    in_bands = values[: len(values) // bands * bands].reshape(bands, -1)
    return np.sort(in_bands)[:, in_bands.shape[1] // 2]
