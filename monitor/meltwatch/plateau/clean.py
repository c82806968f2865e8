"""Samples put in order and rid of spikes, closed shutters and frozen readings, the same way in any batches."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from meltwatch.model.samples import Floats
from meltwatch.plateau import thresholds
from meltwatch.plateau.curve import NO_SAMPLES, TIE_S, Curve, Indices, Mask, counts, joined, run_starts

_EVERY_S = 2.0  # of samples between two looks, for each look has a fixed cost
_AT_ONCE = 8192
_STEPS = 16  # earlier changes of the reading set the scale of the next


class SampleCleaner:
    def __init__(self) -> None:
        self.newest_s = self._due_s = self._released_s = -math.inf
        self.newest_K = math.nan
        self.outliers_s: list[float] = []
        self.late = NO_SAMPLES  # too late for the rolling rate, but not for the fit
        self._steps = NO_SAMPLES
        self._swap_s = thresholds.SWAP_S
        self._arrived: list[tuple[Floats, Floats]] = []
        self._doubted = self._changes = self._repeats = NO_SAMPLES
        self._resolution_K = math.inf

    def add(self, time_s: Floats, value_K: Floats) -> Curve | None:
        """The good samples that are now settled, if it is time to look."""
        newest = len(time_s) - 1 - int(time_s[::-1].argmax()) if len(time_s) > 1 else 0
        if time_s[newest] >= self.newest_s:
            self.newest_s, self.newest_K = float(time_s[newest]), float(value_K[newest])
        self._arrived.append((time_s, value_K))
        if self.newest_s < self._due_s:
            return None
        self._due_s = self.newest_s + _EVERY_S - TIE_S
        return self._release(last=False)

    def take_late(self) -> Curve:
        late, self.late = self.late, NO_SAMPLES
        return late

    def take_steps(self) -> Curve:
        """The time and the height of each sudden and lasting shift of the reading, as on a change of range."""
        steps, self._steps = self._steps, NO_SAMPLES
        return steps

    def flush(self) -> Curve:
        return self._release(last=True)

    def _release(self, last: bool) -> Curve:
        if not self._arrived:
            return NO_SAMPLES
        time_s, value_K = (np.concatenate(part) for part in zip(*self._arrived, strict=True))
        if (time_s[1:] < time_s[:-1]).any():
            order = np.argsort(time_s, kind="stable")
            time_s, value_K = time_s[order], value_K[order]
        first, end = int(time_s.searchsorted(self._released_s)), len(time_s)
        if first:
            self.late, self._swap_s = (
                joined([self.late, Curve(time_s[:first], value_K[:first])]),
                thresholds.LONGEST_SWAP_S,
            )
        if not last:
            end = max(int(time_s.searchsorted(self.newest_s - self._swap_s - TIE_S)), first)
        self._arrived = [(time_s[end:].copy(), value_K[end:].copy())]
        self._released_s = float(time_s[end - 1]) if end > first else self._released_s
        rest = joined([self._doubted, Curve(time_s[first:end], value_K[first:end])])
        good: list[Curve] = []
        while len(rest):
            count = self._accept(rest[:_AT_ONCE], good, trusted=False)
            rest = rest[count:]
            if count < _AT_ONCE and len(rest):
                bad = self._excursion(rest, last)
                if bad is None:
                    break
                if not bad:
                    self._note_step(rest)
                self.outliers_s += rest.time_s[:bad].tolist()
                rest = rest[bad:]
                rest = rest[self._accept(rest[:1], good, trusted=True) :]
        self._doubted = rest
        return joined([*good, self._repeats] if last else good)

    def _accept(self, new: Curve, good: list[Curve], trusted: bool) -> int:
        """Take samples up to the first jump, and return how many."""
        if not len(new):
            return 0
        first, known = len(self._changes), len(self._changes) + len(self._repeats)
        both = joined([self._changes, self._repeats, new])
        changed = run_starts(both.value)
        signed_K = np.diff(both.value[changed]).round(9)
        step_K = np.abs(signed_K)
        jumps = ((step_K > _limits_K(signed_K)[:-1]) & (np.arange(len(step_K)) >= max(first - 1, 6))).nonzero()[0]
        end = len(both)
        if len(jumps) and not trusted:
            end, changed, step_K = int(changed[jumps[0] + 1]), changed[: jumps[0] + 1], step_K[: jumps[0]]
        taken, self._repeats = both[first:end], NO_SAMPLES
        if len(changed) < end and len(step_K) >= 8:
            # The repeats of a run that may be frozen wait until it has ended, or has lasted too long.
            count = counts(changed, end)
            due_s = self._frozen_from_s(both, changed, step_K, count > 1)
            frozen = both.time_s[changed + count - 1] > due_s + TIE_S
            waits = end == len(both) and due_s[-1] < math.inf and not frozen[-1]
            frozen[-1] |= waits
            kept = ~np.repeat(frozen, count)
            kept[changed] = True
            self._repeats = both[int(changed[-1]) + 1 :] if waits else NO_SAMPLES
            taken = Curve(taken.time_s[kept[first:]], taken.value[kept[first:]])
        good.append(taken)
        self._resolution_K = float(step_K.min(initial=self._resolution_K))
        self._changes = Curve(both.time_s[changed[-_STEPS - 1 :]], both.value[changed[-_STEPS - 1 :]])
        return end - known

    def _frozen_from_s(self, both: Curve, changed: Indices, step_K: Floats, is_repeated: Mask) -> Floats:
        """For each change of the reading that is repeated: when it counts as frozen, if it has not changed again.

        A coarse reading comes to rest by single digits. A frozen one stops short, or out of noise above its digit.
        """
        since_s, from_s = both.time_s[changed], np.full(len(changed), np.inf)
        held = 8 + np.flatnonzero(is_repeated[8:])
        digit_K = np.minimum(np.minimum.accumulate(step_K)[held - 1], self._resolution_K)
        steps_K = np.diff(both.value[changed[held[:, None] + np.arange(-8, 1)]]).round(9)
        is_brisk = np.abs(steps_K[:, -2:]).max(axis=1) > thresholds.FROZEN_DIGITS * digit_K
        turns = (steps_K[:, 1:] * steps_K[:, :-1] < 0).sum(axis=1)
        is_noisy = (turns >= 3) & (np.abs(steps_K).mean(axis=1) > 1.1 * digit_K)  # more than a flicker
        wait_s = np.maximum(thresholds.FROZEN_S, thresholds.FROZEN_WAITS * (since_s[held] - since_s[held - 8]))
        from_s[held] = np.where(is_brisk | is_noisy, since_s[held] + wait_s, np.inf)
        return from_s

    def _note_step(self, rest: Curve) -> None:
        """For a jump that stays. It may take two samples, and the curve must go on at much the same pace."""
        before, after = joined([self._changes, self._repeats])[-4:], rest[1:6]
        if len(after) < 3 or rest.time_s[0] - before.time_s[-1] > 2.5 * after.interval_s:
            return
        beside_K = np.append(np.diff(before.value), np.diff(after.value))
        height_K = float(after.value[0] - before.value[-1] - 2 * np.diff(after.value).mean())
        if abs(height_K) > thresholds.STEP_ALONE * np.abs(beside_K).max():
            first_K = float(rest.value[0] - before.value[-1] - np.diff(after.value).mean())
            self._steps = joined([self._steps, Curve(rest.time_s[:2], np.array([first_K, height_K - first_K]))])

    def _excursion(self, rest: Curve, last: bool) -> int | None:
        """How many samples from a jump on are bad: none if it is real, and None if that is still open."""
        before = self._changes
        limit_K = float(_limits_K(np.diff(before.value))[-1])
        slope = float(before.value[-1] - before.value[0]) / max(float(before.time_s[-1] - before.time_s[0]), 1e-3)
        dark = before.value[-1] - rest.value[0] > max(thresholds.DARK_K, 10 * limit_K)
        wait_s = (
            thresholds.DARK_S
            if dark and rest.time_s[0] - before.time_s[-1] < thresholds.CLOCK_JUMP_S
            else thresholds.EXCURSION_S
        )
        seen = max(int(rest.time_s.searchsorted(rest.time_s[0] + wait_s + TIE_S)), 3)
        time_s, value_K = rest.time_s[: seen + 1], rest.value[: seen + 1]
        since_s = time_s - max(float(before.time_s[-1]), float(2 * time_s[0] - time_s[min(1, len(time_s) - 1)]))
        course_K = value_K - before.value[-1] - slope * since_s
        off_K = np.abs(course_K)
        back = off_K < np.maximum(0.25 * np.maximum.accumulate(off_K), limit_K / 2)
        step_K = np.abs(np.diff(course_K))
        # It must come back as it left, by a jump, and then be calm.
        jumped = np.maximum.accumulate(step_K[:-1]) > max(limit_K / 2, off_K[0] / 10)
        ends = np.flatnonzero(back[1:-1] & jumped & (step_K[1:] < max(limit_K, off_K[0] / 100)))
        if len(ends):
            return int(ends[0]) + 1
        if len(rest) > seen:
            return 0
        if not last:
            return None
        return int(np.argmax(back)) if back.any() else len(rest) if dark or len(rest) < 3 else 0


def despiked(curve: Curve) -> tuple[Curve, Mask]:
    """Without the lone readings that stand far off their neighbours' course, and which those were."""
    spike = np.zeros(len(curve), bool)
    if len(curve) < 50:
        return curve, spike
    step, floor = np.diff(curve.value), max(7 * curve.noise, 2.5 * curve.resolution)
    about = sliding_window_view(np.pad(step, 3, "edge"), 7)

    def off_trend(steps: Indices | slice) -> Floats:
        off: Floats = step[steps] - np.sort(about[steps])[:, 3]  # the median, and quicker
        return off

    turns = np.flatnonzero(np.abs(np.diff(step)) > floor)  # only these can be so far off on both sides
    rise, fall = off_trend(turns), -off_trend(turns + 1)
    heights = np.where(rise * fall > 0, np.minimum(np.abs(rise), np.abs(fall)), 0.0)
    for index, height in zip(turns[heights > floor].tolist(), heights[heights > floor], strict=True):
        # Rough stamps make a ramp noisier than the plateau.
        near = np.abs(off_trend(slice(max(index - 15, 0), index + 17)))
        spike[index + 1] = height > 4 * np.sort(near)[-1 - len(near) // 5]
    return (Curve(curve.time_s[~spike], curve.value[~spike]) if spike.any() else curve), spike


def _limits_K(step_K: Floats) -> Floats:
    """The largest step that may follow none of these, the first, the first two, and so on."""
    sums, index = np.zeros((2, len(step_K) + 1)), np.arange(len(step_K) + 1)
    # Clipped, or one overflow would cost all later sums their digits.
    step_K = np.minimum(np.maximum(step_K, -100), 100)
    np.array([step_K, step_K * step_K]).cumsum(axis=1, out=sums[:, 1:])
    oldest = np.maximum(index - _STEPS, 0)
    mean_K, square = (sums - sums.take(oldest, axis=1)) / np.maximum(index - oldest, 1)
    scatter_K = np.sqrt(np.maximum(square - mean_K**2, 0))
    limit_K: Floats = thresholds.JUMP_SIGMAS * scatter_K + thresholds.JUMP_SLOPES * np.abs(mean_K)
    return limit_K
