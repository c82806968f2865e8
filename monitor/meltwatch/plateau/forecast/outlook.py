"""What a forecast starts from, and what it gives."""

from typing import NamedTuple

import numpy as np

from meltwatch.model.samples import Floats
from meltwatch.plateau.curve import Curve
from meltwatch.plateau.furnace import Furnace

DEGREES_OF_FREEDOM = 6  # errors follow Student's t, for furnaces surprise more often than a normal law allows
_DEVIATES = np.sinh(np.linspace(-3, 3, 61))
_TWO_SIGMA = 0.9545
_OVERDUE = 0.15  # of the time so far: t_e is recognised up to this long after it has passed


class MeltProgress(NamedTuple):
    """The melt so far."""

    curve: Curve  # from before t_s
    start_s: float
    entry_rate: float
    multifit_K: float | None  # the POI of the ranges that end near the newest sample
    furnace: Furnace | None

    @property
    def now_s(self) -> float:
        return float(self.curve.time_s[-1])

    @property
    def elapsed_s(self) -> float:
        return max(self.now_s - self.start_s, 8 * self.curve.interval_s)

    def log_left(self, end_s: Floats) -> Floats:
        """The time that is left is in doubt by a factor, so its logarithm is what scatters evenly."""
        overdue_s = _OVERDUE * self.elapsed_s
        return np.log(np.maximum(end_s - self.now_s + overdue_s, overdue_s / 4))

    def end_s(self, log_left: "Chances") -> "Chances":
        return log_left._replace(value=self.now_s - _OVERDUE * self.elapsed_s + np.exp(log_left.value))


def student(deviate: Floats) -> Floats:
    """Its density, up to a factor."""
    density: Floats = (1 + deviate**2 / DEGREES_OF_FREEDOM) ** (-(DEGREES_OF_FREEDOM + 1) / 2)
    return density


class Chances(NamedTuple):
    """The values that a quantity may take, in rising order, and the probability of each."""

    value: Floats
    weight: Floats

    @classmethod
    def of(cls, middle: Floats, scale: Floats, weight: Floats) -> "Chances":
        """A mixture of Student's distributions."""
        values = (middle[:, None] + scale[:, None] * _DEVIATES).ravel()
        weights, order = np.outer(weight, student(_DEVIATES) * np.gradient(_DEVIATES)).ravel(), values.argsort()
        return cls(values[order], weights[order] / weights.sum())

    @property
    def cumulative(self) -> Floats:
        below: Floats = self.weight.cumsum() - self.weight / 2
        return below

    def quantile(self, share: float) -> float:
        return float(np.interp(share, self.cumulative, self.value))

    def below(self, value: float) -> float:
        return float(np.interp(value, self.value, self.cumulative, 0, 1))

    @property
    def median(self) -> float:
        return self.quantile(0.5)

    @property
    def u(self) -> float:
        """Such that the median ± 2u covers as it would under a normal law."""
        away = np.abs(self.value - self.median)
        order = away.argsort()
        return Chances(away[order], self.weight[order]).quantile(_TWO_SIGMA) / 2


class Outlook(NamedTuple):
    """What the finished melt will give."""

    end_s: Chances  # t_e
    multifit_K: Chances
    least_slope_K: Chances
