from typing import NamedTuple

import numpy as np
import pytest

import meltwatch
from meltwatch_simulator import find_scenario, simulate
from tests.support import readings

START_S = 1_790_000_000.0


class Recording(NamedTuple):
    time_s: np.ndarray
    value_K: np.ndarray
    truth: object  # the simulator's, with times from the first sample
    undisturbed: meltwatch.Plateau

    def row(self, fraction):
        """The sample that lies so far through the melt."""
        start_s, _, _, end_s = self.truth.limits_s
        return int(np.searchsorted(self.time_s - START_S, start_s + fraction * (end_s - start_s)))

    def messages(self, first=0, end=None, station="a", later_s=0.0, batch=20):
        return readings(station, self.time_s[first:end] + later_s, self.value_K[first:end], batch=batch)

    def is_result(self, plateau):
        same = plateau["temperature_K"] == pytest.approx(self.undisturbed.temperature_K, abs=1e-4)
        return same and plateau["duration_s"] == pytest.approx(self.undisturbed.duration_s, abs=0.01)


def _recording(scenario):
    run = simulate(find_scenario(scenario), 3)
    kept = run.time_s < run.melts[0].limits_s[3] + 200
    time_s, value_K = START_S + run.time_s[kept], run.pyrometer_K[kept]
    (melt,) = meltwatch.analyze(time_s, value_K)
    assert melt.temperature_K == pytest.approx(run.melts[0].reading_K, abs=3 * melt.u_K)
    return Recording(time_s, value_K, run.melts[0], melt)


@pytest.fixture(scope="session")
def long_melt():
    return _recording("large")


@pytest.fixture(scope="session")
def short_melt():
    return _recording("short")
