"""The forecast from the curve alone, for a cell's first melt: two regressions on simulated melts of many cells.

One gives the end, from how the slope has fallen and risen. The other gives the POI, about the level that the curve has,
or is heading for, in the middle of so long a melt. Each has one hidden layer, and no input has a unit of time.
"""

import math
from typing import NamedTuple

import numpy as np

from meltwatch.model.samples import Floats
from meltwatch.plateau.curve import Curve, flattest, line
from meltwatch.plateau.forecast import fitted
from meltwatch.plateau.forecast.outlook import Chances, MeltProgress, Outlook, student

_STRETCHES = ((0, 0.15), (0.15, 0.3), (0.3, 0.5), (0.5, 0.7), (0.7, 0.86), (0.86, 1), (0.95, 1))  # of the time so far
_MIDDLE = np.array([0.45, 0.55, 0.65])  # of a melt: most POIs lie here


class Question(NamedTuple):
    """A regression's inputs. Its outputs count in that unit from those zeros."""

    inputs: Floats
    zeros: Floats
    unit: float

    def answers(self, regression: dict[str, Floats]) -> list[Chances]:
        inputs = self.inputs.clip(regression["lowest"], regression["highest"])
        hidden = np.tanh(np.append((inputs - regression["mean"]) / regression["scale"], 1) @ regression["hidden"])
        middles, log_scales = (np.append(hidden, 1) @ regression["output"]).reshape(2, -1)
        each = zip(self.zeros + self.unit * middles, self.unit * np.exp(log_scales), strict=True)
        return [Chances.of(np.array([middle]), np.array([scale]), np.ones(1)) for middle, scale in each]


class Shape:
    def __init__(self, seen: MeltProgress) -> None:
        self._seen, self._melt = seen, seen.curve.between(seen.now_s - seen.elapsed_s, math.inf)
        flat = flattest(self._melt, seen.elapsed_s / 6)
        _, self._flat_K, _, gain = line(flat)
        self._floor = max(2 * gain * max(flat.noise, flat.resolution / math.sqrt(12)), 2e-5 * seen.entry_rate)
        # A slope below the floor is lost in the noise.
        self._slopes = [math.hypot(max(line(self._part(*one))[2], 0), self._floor) for one in _STRETCHES]

    def _part(self, first: float, last: float) -> Curve:
        end = max(round(last * len(self._melt)), 3)
        return self._melt[min(round(first * len(self._melt)), end - 3) : end]

    @property
    def end(self) -> Question:
        """Its answer is the logarithm of the time that is left."""
        seen = self._seen
        heat_K = seen.entry_rate * seen.elapsed_s  # held back so far
        inputs = np.log([*np.divide([*self._slopes, self._floor], seen.entry_rate), heat_K])
        return Question(inputs, np.log([seen.elapsed_s]), 1.0)

    def points(self, end_s: float) -> Question:
        """The multi-fit and the least slope, if the melt ends about then."""
        seen, means = self._seen, self._melt.thinned(30)
        ratio = max(end_s - seen.start_s, 1.0) / seen.elapsed_s
        levels_K = np.interp(seen.now_s + (_MIDDLE * ratio - 1) * seen.elapsed_s, means.time_s, means.value)
        ahead_K = self._slopes[-1] * seen.elapsed_s * (1 - 1 / (_MIDDLE * ratio).clip(1))  # as the slope dies away
        low_K, middle_K, high_K = levels_K + ahead_K
        unit_K = math.hypot(high_K - low_K, ahead_K[1], min(self._slopes) * seen.elapsed_s / 10) / 2
        multifit_K = middle_K if seen.multifit_K is None else seen.multifit_K
        apart = np.arcsinh((np.array([multifit_K, self._flat_K]) - middle_K) / unit_K)
        inputs = np.array([*self.end.inputs, math.log(ratio), *apart, seen.multifit_K is None])
        return Question(inputs, np.array([multifit_K, middle_K]), unit_K)


def outlook(seen: MeltProgress) -> Outlook:
    shape = Shape(seen)
    end_s = seen.end_s(*shape.end.answers(fitted.END))
    return Outlook(end_s, *shape.points(end_s.median).answers(fitted.POINTS))


def with_usual_length(end_s: Chances, start_s: float, usual_s: float, spread: float) -> Chances:
    """Weighed by what the cell is known to last, give or take that share."""
    shortest_s, longest_s = (end_s.value[[0, -1]] - start_s).clip(1.0, 100 * max(end_s.median - start_s, 1.0))
    length_s = np.geomspace(shortest_s, longest_s, 600)
    weight = np.gradient(np.interp(start_s + length_s, end_s.value, end_s.cumulative)) * student(
        np.log(length_s / usual_s) / spread
    )
    return Chances(start_s + length_s, weight / weight.sum())
