"""The recent curve: its samples, their means over short blocks, and the rolling rate at each block.

The rate is the difference between the means of two adjoining windows, which widen until it stands clear of the noise.
Their sums are of whole microseconds and microkelvins. So no rate depends on the clock's zero, on a constant added to
the readings, or on where the record began.
"""

import math

import numpy as np
from msgspec import Struct

from meltwatch.model.buffer import Buffer
from meltwatch.model.samples import Floats
from meltwatch.plateau import thresholds
from meltwatch.plateau.curve import (
    MEDIAN_OF_NORMAL,
    NO_SAMPLES,
    TIE_S,
    Curve,
    Indices,
    counts,
    joined,
    levelled,
    roughness,
    spread,
)

_MOST_IN_BLOCK = 32  # faster samples are kept as half as many means
_NOISE_BLOCKS = 31
_WIDTHS = 2 ** np.arange(1, 11)  # blocks in a window
_NARROWEST, _WIDEST = _WIDTHS[[0, -1]].tolist()


class Block(Struct, frozen=True, gc=False):
    start_s: float
    time_s: float
    level_K: float
    height_K: float  # the level, less the steps of the reading
    noise_K: float  # of one block
    digit_K: float
    rate: float  # K/s
    rate_u: float
    rate_time_s: float  # the middle of the two windows

    @property
    def is_moving(self) -> bool:
        """Whether the rate is known to a few times its uncertainty."""
        return abs(self.rate) > thresholds.RATE_SIGMAS / 2 * self.rate_u

    @property
    def least_change_K(self) -> float:
        return max(thresholds.CHANGE_SIGMAS * self.noise_K, thresholds.RATE_DIGITS * self.digit_K)


START, TIME, LEVEL, HEIGHT, NOISE, DIGIT, RATE, RATE_U, RATE_TIME = range(len(Block.__struct_fields__))


class RollingRates:
    """Blocks are numbered from the first, forgotten or not."""

    def __init__(self) -> None:
        self.samples, self._blocks = Buffer(), Buffer(len(Block.__struct_fields__))
        self.steps = NO_SAMPLES  # the time and the height of each
        self._open = NO_SAMPLES
        self._origin: tuple[float, float] | None = None
        self._newest_K, self._digit_K = math.nan, math.inf
        self._noise, self._windows = _RollingNoise(), _Windows()

    @property
    def first(self) -> int:
        return self._blocks.forgotten

    @property
    def end(self) -> int:
        return self._blocks.forgotten + len(self._blocks)

    def at(self, row: int, block: int) -> float:
        return self._blocks.nearest(row, block)

    def block(self, index: int) -> Block:
        return Block(*self._blocks.rows[:, min(max(index - self.first, 0), len(self._blocks) - 1)].tolist())

    def row(self, row: int, first: int, last: int) -> Floats:
        return self._blocks.rows[row, max(first - self.first, 0) : max(last + 1 - self.first, 0)]

    def block_at(self, time_s: float) -> int:
        return self.first + max(int(self._blocks.time_s.searchsorted(time_s + TIE_S)) - 1, 0)

    def means(self, first: int, last: int, row: int = LEVEL) -> Curve:
        return Curve(self.row(TIME, first, last), self.row(row, first, last))

    def stamped(self, first: int, last: int) -> Curve:
        to_s = self.at(START, last + 1) - TIE_S if last + 1 < self.end else math.inf
        return Curve(*self.samples.between(self.at(START, first), to_s))

    def curve(self, first: int, last: int) -> Curve:
        """The samples of those blocks, with equal stamps spread out."""
        stamped = self.stamped(first, last)
        return Curve(spread(stamped.time_s), stamped.value)

    def forget_before(self, block: int) -> None:
        time_s = self.at(START, block)
        self.samples.forget_before(time_s)
        self._blocks.forget_before(time_s)

    def add(self, new: Curve, steps: Curve = NO_SAMPLES, last: bool = False) -> list[Block]:
        """Returns the blocks that these samples complete."""
        curve, self.steps = joined([self._open, new]), joined([self.steps, steps])
        starts = _starts(curve.time_s)
        end = len(curve) if last or not len(curve) else int(starts[-1])
        curve, self._open, starts = curve[:end], curve[end:], starts[starts < end]
        if not end:
            return []
        count = counts(starts, end)
        kept = curve if count.max() <= _MOST_IN_BLOCK else _means(curve, _fewer(starts, count))
        self.samples.add(kept.time_s, kept.value)
        means = _means(curve, starts)
        heights = _means(levelled(curve, self.steps, -math.inf), starts) if len(self.steps) else means
        digit_K = self._digits_K(curve.value, starts)
        origin_s, origin_K = self._origin = self._origin or (float(curve.time_s[0]), float(heights.value[0]))
        time_us, height_uK = np.rint((means.time_s - origin_s) * 1e6), np.rint((heights.value - origin_K) * 1e6)
        noise_K = self._noise.add(time_us, height_uK)
        rate, rate_u, behind_s = self._windows.add(time_us, height_uK, noise_K, digit_K)
        measured = curve.time_s[starts], means.time_s, means.value, heights.value, noise_K, digit_K
        rows = np.array([*measured, rate, rate_u, means.time_s - behind_s])
        self._blocks.add(*rows)
        return list(map(Block, *rows.tolist()))

    def _digits_K(self, value_K: Floats, starts: Indices) -> Floats:
        """The least change of the reading up to the end of each block, or zero if it has never changed."""
        changes_K = np.abs(value_K - np.concatenate([[self._newest_K], value_K[:-1]]))
        least_K = np.minimum.reduceat(np.where(changes_K > 0, changes_K, np.inf), starts)
        least_K = np.minimum(np.minimum.accumulate(least_K), self._digit_K)
        self._newest_K, self._digit_K = float(value_K[-1]), float(least_K[-1])
        return np.where(least_K < np.inf, least_K.round(6), 0.0)


class _RollingNoise:
    """The median, over the last blocks, of how far each four lie from a parabola."""

    def __init__(self) -> None:
        self._recent = NO_SAMPLES
        self._rough_uK = np.full(_NOISE_BLOCKS - 1, np.inf)  # what is not yet known sorts last

    def add(self, time_us: Floats, height_uK: Floats) -> Floats:
        recent, noise_K = joined([self._recent, Curve(time_us, height_uK)]), np.zeros(len(time_us))
        self._recent = recent[-3:]
        if len(recent) < 4:
            return noise_K
        rough_uK = np.concatenate([self._rough_uK, np.abs(roughness(recent.time_s, recent.value))])
        self._rough_uK, each = rough_uK[1 - _NOISE_BLOCKS :], np.arange(len(recent) - 3)
        ordered_uK = np.sort(rough_uK[each[:, None] + np.arange(_NOISE_BLOCKS)])
        count = (ordered_uK < np.inf).sum(axis=1)  # the first few may be small by chance
        noise_K[-len(each) :] = 1e-6 * ordered_uK[each, count // 2] / MEDIAN_OF_NORMAL * (1 + 16 / count**2)
        return noise_K


class _Windows:
    def __init__(self) -> None:
        # Running sums of the times and the heights. Should they overflow, their differences are still exact.
        self._sums = np.zeros((2, 2 * _WIDEST), np.int64)
        self._span = 0  # blocks in the last two windows

    def add(
        self, time_us: Floats, height_uK: Floats, noise_K: Floats, digit_K: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """At each block: the rate, its uncertainty, and how far the middle of its windows lies behind."""
        added = np.array([time_us, height_uK], np.int64)
        sums = np.concatenate([self._sums, self._sums[:, -1:] + added.cumsum(axis=1)], axis=1)
        self._sums, (sums_us, sums_uK) = sums[:, -2 * _WIDEST :], sums
        now = 2 * _WIDEST + np.arange(len(time_us))
        floor_K = np.maximum(thresholds.RATE_DIGITS * digit_K, 1e-5) / thresholds.RATE_SIGMAS

        def later_less_earlier(running: np.ndarray, width: Indices) -> np.ndarray:
            change: np.ndarray = running[now] - 2 * running[now - width] + running[now - 2 * width]
            return change

        def u_uK(width: Indices) -> Floats:
            return 1e6 * np.maximum(noise_K * np.sqrt(2 * width), floor_K * width)

        tried = _WIDTHS[:, None]
        is_clear = np.abs(later_less_earlier(sums_uK, tried)) >= thresholds.RATE_SIGMAS * u_uK(tried)
        width = self._widths(np.where(is_clear, tried, _WIDEST).min(axis=0))
        is_known, width = width >= _NARROWEST, np.maximum(width, _NARROWEST)
        apart_us = np.where(is_known, later_less_earlier(sums_us, width), np.inf)
        behind_s = (2 * width * added[0] - sums_us[now] + sums_us[now - 2 * width]) / (2e6 * width)
        rate_u = np.where(is_known, u_uK(width) / apart_us, np.inf)
        return later_less_earlier(sums_uK, width) / apart_us, rate_u, behind_s * is_known

    def _widths(self, narrowest_clear: Indices) -> Indices:
        """The windows' start never moves back, or a plateau would see the ramp before it again."""
        widths, span = [], self._span
        for width in narrowest_clear.tolist():
            span += span < 2 * _WIDEST
            if width < span // 2:
                span = 2 * width
            widths.append(span // 2)
        self._span = span
        return np.array(widths)


def _starts(time_s: Floats) -> Indices:
    """Each block begins with the first sample that is too late for the one before."""
    following = time_s.searchsorted(time_s + thresholds.BLOCK_S - TIE_S)
    starts, index = [], 0
    while index < len(following):
        starts.append(index)
        index = following.item(index)
    return np.array(starts, np.intp)


def _means(curve: Curve, starts: Indices) -> Curve:
    count = counts(starts, len(curve))
    since_s = curve.time_s - curve.time_s[starts].repeat(count)
    time_s = curve.time_s[starts] + np.add.reduceat(since_s, starts) / count
    return Curve(time_s, np.add.reduceat(curve.value, starts) / count)


def _fewer(starts: Indices, count: Indices) -> Indices:
    within = np.arange(count.sum()) - np.repeat(starts, count)
    stride = np.where(count > _MOST_IN_BLOCK, count // (_MOST_IN_BLOCK // 2), 1)
    return np.flatnonzero(within % np.repeat(stride, count) == 0)
