"""A stretch of samples, and what its stamps and its noise are like."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import NDArray

from meltwatch.model import Limits
from meltwatch.model.samples import Floats
from meltwatch.plateau import thresholds

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

# The one rule for ties: times closer than this are equal. A Unix time loses a quarter of it as a float.
TIE_S = 1e-6
MEDIAN_OF_NORMAL = 0.6745  # of |x|, in standard deviations
_EVENING = 12  # samples to each side


@dataclass(frozen=True)
class Curve:
    """Samples in time order."""

    time_s: Floats
    value: Floats

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, part: slice | Mask) -> Self:
        return type(self)(self.time_s[part], self.value[part])

    @property
    def span_s(self) -> float:
        return float(self.time_s[-1] - self.time_s[0])

    def from_first(self) -> Self:
        """In whole microseconds and nanokelvins from the first sample, so that no tie hangs on a scale's zero."""
        return type(self)((self.time_s - self.time_s[0]).round(6), (self.value - self.value[0]).round(9))

    def nearest_s(self, time_s: float) -> float:
        away_s = np.abs(self.time_s - time_s)
        return float(self.time_s[(away_s <= away_s.min() + TIE_S).argmax()])

    def between(self, from_s: float, to_s: float) -> Self:
        """Both bounds included."""
        return self[self.time_s.searchsorted(from_s - TIE_S) : self.time_s.searchsorted(to_s + TIE_S)]

    def at(self, time_s: float) -> float:
        return float(np.interp(time_s, self.time_s, self.value))

    def passes_s(self, value: float) -> float:
        """When it rose through that value for good."""
        return float(np.interp(value, np.minimum.accumulate(self.value[::-1])[::-1], self.time_s))

    @cached_property
    def interval_s(self) -> float:
        return median(np.diff(self.time_s)) if len(self) > 1 else 1.0

    @cached_property
    def resolution(self) -> float:
        """The least step between readings."""
        steps = np.abs(np.diff(self.value))
        return float(steps[steps > 0].min()) if steps.any() else 0.0

    @cached_property
    def noise(self) -> float:
        """The standard deviation of one reading, from sample to sample."""
        if len(self) < 5:
            return 0.0
        squares = np.sort(roughness(self.time_s, self.value) ** 2)
        # Leaving out the largest twentieth, for a knee is not noise, leaves this share of a normal variance.
        return math.sqrt(float(squares[: math.ceil(0.95 * len(squares))].mean()) / 0.759)

    @property
    def quiet_noise(self) -> float:
        """The same from the smoothest quarter, for a curve that is mostly knees."""
        rough = np.sort(np.abs(roughness(self.time_s, self.value)))
        return float(rough[len(rough) // 4]) / 0.319 if len(rough) else 0.0

    @property
    def fallen_back(self) -> float:
        """The most by which it falls below an earlier value."""
        return float((np.maximum.accumulate(self.value) - self.value).max())

    def gaps(self) -> list[tuple[float, float]]:
        least_s = max(
            thresholds.GAP_INTERVALS * self.interval_s, thresholds.GAP_SHARE * self.span_s if len(self) else 0
        )
        before = np.flatnonzero(np.diff(self.time_s) > least_s + 10 * TIE_S)
        return list(zip(self.time_s[before].tolist(), self.time_s[before + 1].tolist(), strict=True))

    @property
    def missing_s(self) -> float:
        return sum(to_s - from_s for from_s, to_s in self.gaps())

    def blocks(self, width_s: float) -> tuple[Floats, Floats, Floats]:
        """The mean time, mean value and count of the samples in each interval that has any."""
        elapsed_s = self.time_s - self.time_s[0]
        starts = run_starts(np.floor((elapsed_s + 10 * TIE_S) / width_s))
        count = counts(starts, len(self)).astype(float)
        time_s = self.time_s[0] + np.add.reduceat(elapsed_s, starts) / count
        return time_s, np.add.reduceat(self.value, starts) / count, count

    def thinned(self, points: int) -> Self:
        """At most about that many block means."""
        if len(self) <= points:
            return self
        return type(self)(*self.blocks((self.span_s + self.interval_s) / points)[:2])


NO_SAMPLES = Curve(np.empty(0), np.empty(0))


def joined(parts: list[Curve]) -> Curve:
    parts = [part for part in parts if len(part)]
    if len(parts) < 2:
        return parts[0] if parts else NO_SAMPLES
    return Curve(np.concatenate([part.time_s for part in parts]), np.concatenate([part.value for part in parts]))


def levelled(curve: Curve, steps: Curve, kept_s: float) -> Curve:
    """With the reading's steps taken out, on the scale that it had at that moment."""
    if not len(steps):
        return curve
    total_K = np.append(0.0, steps.value.cumsum())
    offset_K = total_K[steps.time_s.searchsorted(np.append(curve.time_s, kept_s) + TIE_S)]
    return Curve(curve.time_s, curve.value - offset_K[:-1] + offset_K[-1])


def counts(starts: Indices, end: int) -> Indices:
    """The length of each run, from where each begins and where the last ends."""
    ends: Indices = np.concatenate([starts[1:], [end]])
    return ends - starts


def run_starts(values: Floats) -> Indices:
    """Where each run of equal values begins."""
    return np.concatenate([[len(values) > 0], values[1:] != values[:-1]]).nonzero()[0]


def median(values: Floats) -> float:
    """Several times quicker than numpy's on the short arrays of the live path."""
    ordered = np.sort(values)
    return float(ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2


def roughness(time_s: Floats, value: Floats) -> Floats:
    """How far each run of four samples is from a parabola, scaled so that white noise keeps its size."""
    first, second, third = (np.maximum(time_s[k:] - time_s[:-k], 1e-9) for k in (1, 2, 3))
    a = 1 / (first[:-2] * second[:-1] * third)
    b = 1 / (first[:-2] * first[1:-1] * second[1:])
    c = 1 / (second[:-1] * first[1:-1] * first[2:])
    d = 1 / (third * second[1:] * first[2:])
    base = value[:-3]
    rough: Floats = b * (value[1:-2] - base) - c * (value[2:-1] - base) + d * (value[3:] - base)
    rough /= np.sqrt(a * a + b * b + c * c + d * d)
    return rough


def spread(stamp_s: Floats) -> Floats:
    """Samples under one stamp, spaced evenly up to the next stamp."""
    starts = run_starts(stamp_s)
    if len(starts) == len(stamp_s):
        return stamp_s
    count = counts(starts, len(stamp_s))
    step_s = np.diff(stamp_s[starts], append=np.inf)
    # Before a gap, and at the end, the stamp's own length is that of the one before it.
    step_s = np.minimum(np.minimum(step_s, np.append(np.inf, step_s[:-1])), 1.0 if len(starts) == 1 else 60.0)
    within = np.arange(len(stamp_s)) - np.repeat(starts, count)
    time_s: Floats = stamp_s + within * np.repeat(step_s / count, count)
    return time_s


def evened(curve: Curve) -> Curve:
    """With the times that a steady sampler would have had, if the readings bear them out.

    Samples 1.6 s apart and stamped in whole seconds seem 90 mK noisy on a ramp of 0.3 K/s, which hides its peak.
    """
    steps_s = np.diff(curve.time_s)
    if len(curve) < 4 * _EVENING or np.ptp(steps_s) < 1e-3 * curve.interval_s:
        return curve
    low_s, high_s = np.quantile(steps_s, [0.1, 0.9])
    usual_s = float(steps_s[steps_s <= high_s * 1.001].mean())
    # A sample that was lost or left out still took its turn.
    turns = np.where(steps_s > max(1.5 * usual_s + TIE_S, usual_s + high_s - low_s), np.rint(steps_s / usual_s), 1)
    turn, even_s = np.append(0, np.cumsum(turns)).astype(np.intp), curve.time_s.copy()
    for first, end in pairwise([0, *(np.flatnonzero(turns > 3) + 1), len(curve)]):
        if end - first > 2 * _EVENING:
            own = turn[first:end] - turn[first]
            even_s[first:end] = _along_a_line(np.interp(np.arange(own[-1] + 1), own, curve.time_s[first:end]))[own]
    if (np.diff(even_s) <= 0).any():
        return curve
    rough = [float(np.abs(roughness(time_s, curve.value)).mean()) for time_s in (even_s, curve.time_s)]
    return Curve(even_s, curve.value) if rough[0] < 0.8 * rough[1] else curve


def _along_a_line(time_s: Floats) -> Floats:
    """Each time from a straight line through its neighbours' times against their count."""
    elapsed_s, offsets = time_s - time_s[0], np.arange(-_EVENING, _EVENING + 1.0)
    weights = 1 - (offsets / (_EVENING + 1)) ** 2
    weights /= weights.sum()
    inner_s = np.convolve(elapsed_s, weights, "valid")
    tilt = weights * offsets / (weights @ offsets**2)
    head_s = inner_s[0] + (tilt @ elapsed_s[: len(offsets)]) * offsets[:_EVENING]
    tail_s = inner_s[-1] + (tilt @ elapsed_s[-len(offsets) :]) * offsets[-_EVENING:]
    even_s: Floats = time_s[0] + np.concatenate([head_s, inner_s, tail_s])
    return even_s


def without_jumps(curve: Curve) -> Curve:
    """With every gap closed across which a sloping curve carries on as if no time had passed: the clock jumped."""
    steps_s = np.diff(curve.time_s)
    if len(curve) < 8 or steps_s.max() < thresholds.CLOCK_JUMP_S:
        return curve
    time_s = curve.time_s.copy()
    for index in np.flatnonzero(steps_s >= thresholds.CLOCK_JUMP_S).tolist():
        before = curve.between(curve.time_s[index] - thresholds.CLOCK_JUMP_S, curve.time_s[index])
        if len(before) < 6:
            continue
        _, _, slope, _ = line(before)
        usual_s, change = before.interval_s, abs(float(curve.value[index + 1] - curve.value[index]))
        if change < min(5 * abs(slope) * usual_s + 6 * before.noise, 0.15 * abs(slope) * steps_s[index]):
            time_s[index + 1 :] -= steps_s[index] - usual_s
    return Curve(time_s, curve.value)


def retimed(limits_s: Limits, old: Curve, new: Curve) -> Limits:
    """The limits of the same samples, under their other times."""
    return Limits(*np.interp(limits_s, old.time_s, new.time_s).tolist())


def in_order(time_s: Floats, value: Floats) -> Curve:
    order = np.argsort(time_s, kind="stable")
    return Curve(spread(np.asarray(time_s, float)[order]), np.asarray(value, float)[order])


def line(curve: Curve) -> tuple[float, float, float, float]:
    """The least-squares line: mean time, mean value, slope, and the slope's standard deviation for unit noise."""
    mean_s, mean = float(curve.time_s.mean()), float(curve.value.mean())
    x = curve.time_s - mean_s
    spread_s2 = max(float(x @ x), 1e-12)
    return mean_s, mean, float(x @ (curve.value - mean)) / spread_s2, spread_s2**-0.5


def flattest(curve: Curve, width_s: float) -> Curve:
    """The stretch of that length over which the curve changes least."""
    if len(curve) < 4 or width_s <= 0:
        return curve
    coarse = curve.thinned(int(12 * curve.span_s / width_s) + 2)
    from_s = np.linspace(coarse.time_s[0], max(coarse.time_s[-1] - width_s, coarse.time_s[0]), 61)
    levels = np.interp(from_s[:, None] + np.linspace(0, width_s, 13), coarse.time_s, coarse.value)
    seen = np.searchsorted(curve.time_s, from_s + width_s) - np.searchsorted(curve.time_s, from_s)
    best_s = float(from_s[np.where(seen >= seen.max() / 2, levels.std(axis=1).round(9), np.inf).argmin()])
    found = curve.between(best_s - 1e-4, best_s + width_s + 1e-4)
    return found if len(found) > 2 else curve
