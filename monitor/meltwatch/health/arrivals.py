"""What the order and the pace of a channel's messages say against it. The caller supplies the time."""

import math
import statistics
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from meltwatch.health import Fault
from meltwatch.model.samples import NO_SEQ, Channel, Floats, spoken

_SHOWN_S = 86_400.0
_SWAP_S = 2.0  # a missing sample may be just behind
_REGULAR = 0.75  # the share of steps of `seq` that must be alike, for a longer one to mean anything
_MOST_GAPS = 100
_STEADY_S, _STEADY_ARRIVALS = 10.0, 3  # so long must stamps keep pace with our clock, before and after
_JITTER_S = 2.0
_LEAST_STOP_S = 5.0
_TURNS = 5  # back to an earlier time
_TURNS_OVER_S = 300.0


@dataclass
class _Gap:
    seq: tuple[int, int]  # of the samples on either side
    time_s: tuple[float, float]
    missing: int
    found_s: float


class MissingSamples:
    """A jump of `seq` counts only where the stamps leave room for it, for it may count a log's remarks too."""

    def __init__(self) -> None:
        self._gaps: list[_Gap] = []
        self._steps: deque[tuple[int, float]] = deque(maxlen=16)
        self._last: tuple[int, float] | None = None

    def add(self, time_s: Sequence[float], seq: Sequence[int], now_s: float) -> None:
        """New samples, in order of arrival."""
        for number, at_s in zip(seq, time_s, strict=True):
            if number == NO_SEQ or (self._gaps and self._fills(number, at_s)):
                continue
            if self._last is not None:
                step, step_s = number - self._last[0], at_s - self._last[1]
                if step <= 0 and step_s <= 0:
                    continue
                if step > 1 and (missing := self._missing(step, step_s)):
                    gap = _Gap((self._last[0], number), (self._last[1], at_s), missing, now_s)
                    self._gaps = [*self._gaps[-_MOST_GAPS:], gap]
                elif step > 0:
                    self._steps.append((step, step_s))
            self._last = number, at_s

    def text(self, channel: Channel, now_s: float) -> str | None:
        gaps = [gap for gap in self._gaps if _SWAP_S < now_s - gap.found_s < _SHOWN_S]
        if not gaps:
            return None
        count, (before, after) = sum(gap.missing for gap in gaps), gaps[-1].seq
        what = "1 sample" if count == 1 else f"{count} samples"
        return f"{what} of {spoken(channel)} never came. The latest jump of its `seq` was from {before} to {after}."

    def _missing(self, step: int, step_s: float) -> int:
        if len(self._steps) < 2:
            return 0
        ((usual, count),) = Counter(one for one, _ in self._steps).most_common(1)
        interval_s = statistics.fmean(one_s for one, one_s in self._steps if one == usual)
        has_room = step_s >= max(1.5, step / usual / 2) * interval_s
        return step // usual - 1 if count >= _REGULAR * len(self._steps) and step >= 2 * usual and has_room else 0

    def _fills(self, number: int, at_s: float) -> bool:
        for gap in self._gaps:
            if gap.seq[0] < number < gap.seq[1] and gap.time_s[0] <= at_s <= gap.time_s[1]:
                gap.missing -= 1
                self._gaps = [one for one in self._gaps if one.missing > 0]
                return True
        return False


@dataclass
class _Pace:
    """A stretch over which the stamps kept one distance from our clock."""

    offset_s: float
    first_stamp_s: float
    last_stamp_s: float
    arrivals: int = 1

    @property
    def is_steady(self) -> bool:
        return self.arrivals >= _STEADY_ARRIVALS and self.last_stamp_s - self.first_stamp_s >= _STEADY_S


class StoppedClock:
    """Stamps that fall behind ours at one stroke, and stay so: their sender slept, and its clock with it.

    A backlog catches up, and a fast replay never keeps pace.
    """

    def __init__(self) -> None:
        self._pace: _Pace | None = None
        self._steady: _Pace | None = None
        self._woke_s = math.nan  # the first stamp after the steady stretch
        self._stood: tuple[float, float] | None = None  # for how long, and when that was found

    def add(self, first_s: float, newest_s: float, now_s: float) -> float | None:
        """Returns the stamp at which the clock went on, once it is clear that it had stood."""
        pace, steady = self._pace, self._steady
        if pace is None or abs(newest_s - now_s - pace.offset_s) > _JITTER_S:
            self._woke_s = first_s if pace is steady else self._woke_s
            self._pace = _Pace(newest_s - now_s, newest_s, newest_s)
            return None
        pace.last_stamp_s, pace.arrivals = newest_s, pace.arrivals + 1
        if pace is steady or not pace.is_steady:
            return None
        self._steady = pace
        if steady is None or (stood_s := steady.offset_s - pace.offset_s) < _LEAST_STOP_S:
            return None
        if not 0 <= pace.first_stamp_s - steady.last_stamp_s < max(stood_s, _STEADY_S):  # the clock was set
            return None
        self._stood = stood_s, now_s
        return self._woke_s

    def text(self, channel: Channel, now_s: float) -> str | None:
        if self._stood is None or now_s - self._stood[1] > _SHOWN_S:
            return None
        return f"The clock of {spoken(channel)} stood still for {self._stood[0]:.0f} s, as when a computer sleeps."


class TwoClocks:
    """Stamps that go back again and again."""

    def __init__(self) -> None:
        self._recent_s: Floats = np.empty(0)
        self._turns: deque[tuple[float, float]] = deque(maxlen=_TURNS)  # when, and how far back

    def add(self, time_s: Floats) -> None:
        known, time_s = max(len(self._recent_s) - 1, 0), np.concatenate([self._recent_s, time_s])
        self._recent_s, back_s = time_s[-32:].copy(), -np.diff(time_s[known:])
        if (back_s > _JITTER_S).any():
            interval_s = float(np.median(np.diff(np.unique(time_s))))
            turns = np.flatnonzero(back_s > max(_JITTER_S, 4 * interval_s))[-_TURNS:]
            self._turns.extend(zip(time_s[known + turns].tolist(), back_s[turns].tolist(), strict=True))

    def text(self, channel: Channel) -> str | None:
        back_s = [one_s for at_s, one_s in self._turns if abs(self._recent_s[-1] - at_s) < _TURNS_OVER_S + 2 * one_s]
        # A long backlog that comes beside new samples goes far back too, but by less each time.
        if len(back_s) < _TURNS or max(back_s) > max(1.5 * min(back_s), _TURNS_OVER_S):
            return None
        turn = f"The stamps of {spoken(channel)} go back by {statistics.median(back_s):.0f} s again and again."
        return f"{turn} Two senders may share its topic."


class ArrivalHealth:
    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self.missing, self.stopped_clock, self.two_clocks = MissingSamples(), StoppedClock(), TwoClocks()

    def faults(self, now_s: float) -> list[Fault]:
        channel = self._channel
        texts = (
            self.two_clocks.text(channel),
            self.missing.text(channel, now_s),
            self.stopped_clock.text(channel, now_s),
        )
        return [Fault(channel, text, is_alarm=text is texts[0]) for text in texts if text]
