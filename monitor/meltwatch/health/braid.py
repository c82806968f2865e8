"""Whether samples lie on two curves, as when two senders share a topic."""

import numpy as np

from meltwatch.model.samples import Floats

WINDOW = 64  # samples: few enough for a cubic to follow a plateau's knee
_MOST_WINDOWS = 40
_FEWEST = 4  # on the rarer curve; fewer are spikes
_EMPTY_SHARE = 0.4  # of the residuals' range. Gaussian noise leaves no such band empty, nor does a sine
_TURNS = 6  # from one curve to the other; a step or a closed shutter makes one or two
_MARGIN = 3.0  # times what a coarse reading or a coarse stamp can put between two samples


def apart(time_s: Floats, value: Floats) -> tuple[float, float] | None:
    """The distance between the curves and its time, in the latest stretch that shows two."""
    count = min(len(time_s) // WINDOW, _MOST_WINDOWS)
    if not count:
        return None
    rows = np.linspace(len(time_s) - WINDOW, 0, count).astype(int)[:, None] + np.arange(WINDOW)
    times_s, values = time_s[rows] - time_s[rows[:, :1]], value[rows] - value[rows[:, :1]]
    span_s = np.maximum(times_s[:, -1:], 1e-9)
    powers = (2 * times_s / span_s - 1)[..., None] ** np.arange(4)
    normal = powers.mT @ powers + 1e-9 * np.eye(4)
    fitted = (powers @ np.linalg.solve(normal, powers.mT @ values[..., None]))[..., 0]
    ordered = np.sort(residual := values - fitted)
    bands = np.diff(ordered)[:, _FEWEST - 1 : 1 - _FEWEST]
    for row in np.flatnonzero(bands.max(axis=1) > _EMPTY_SHARE * np.ptp(ordered, axis=1)):
        is_upper = residual[row] > ordered[row, bands[row].argmax() + _FEWEST - 1]
        distance = float(residual[row, is_upper].mean() - residual[row, ~is_upper].mean())
        resolution = np.diff(np.unique(values[row])).min(initial=np.inf)
        between_stamps = np.ptp(fitted[row]) / span_s[row, 0] * np.diff(times_s[row]).max()
        if np.count_nonzero(np.diff(is_upper)) >= _TURNS and distance > _MARGIN * max(resolution, between_stamps):
            return distance, float(time_s[rows[row, -1]])
    return None
