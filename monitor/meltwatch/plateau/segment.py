"""Cuts the curve into flanks, where it moves, and the pauses between them. One table serves heating and cooling."""

import math
from dataclasses import dataclass
from enum import Enum, auto
from itertools import pairwise
from typing import NamedTuple

from meltwatch.plateau import thresholds
from meltwatch.plateau.derivatives import HEIGHT, RATE, RATE_TIME, TIME, Block, RollingRates


class Stage(Enum):
    STEADY = auto()  # no flank has been seen yet
    APPROACH = auto()
    PLATEAU = auto()  # any pause: the verdict comes later
    EXIT = auto()


class Event(Enum):
    SLOWS = auto()  # the rate has fallen to half its peak
    LEAVES = auto()  # the curve moves on, either way, further and faster than anything within the pause
    RUNS_ON = auto()  # what seemed a pause is a slower ramp
    RETURNS = auto()  # the exit was ripple
    PEAKS = auto()  # the exit's peak is past, and the pause can be judged
    TIMES_OUT = auto()


TRANSITIONS = {
    (Stage.STEADY, Event.SLOWS): Stage.PLATEAU,
    (Stage.STEADY, Event.LEAVES): Stage.EXIT,  # the record may have begun on a plateau
    (Stage.APPROACH, Event.SLOWS): Stage.PLATEAU,
    (Stage.PLATEAU, Event.LEAVES): Stage.EXIT,
    (Stage.PLATEAU, Event.RUNS_ON): Stage.APPROACH,
    (Stage.EXIT, Event.RETURNS): Stage.PLATEAU,
    (Stage.EXIT, Event.PEAKS): Stage.APPROACH,
    **{(stage, Event.TIMES_OUT): Stage.STEADY for stage in Stage},
}


class Peak(NamedTuple):
    """The steepest block of a flank. `sign` is 1 for a rise and −1 for a fall, and `rate` is never negative."""

    block: int
    sign: int
    rate: float
    time_s: float

    @classmethod
    def within(cls, rates: RollingRates, first: int, last: int, sign: int) -> "Peak":
        block = max(first, rates.first) + int((sign * rates.row(RATE, first, last)).argmax())
        return cls(block, sign, max(sign * rates.at(RATE, block), 0.0), rates.at(RATE_TIME, block))


@dataclass(frozen=True)
class Marks:
    """A pause and its flanks, as far as they are known."""

    begin: int  # of the record, or of what is kept of it
    earlier: tuple[Peak, ...] = ()  # the two flanks before the entry, or as many as there were
    entry: Peak | None = None
    slowed: int | None = None
    exit: Peak | None = None


class Segmenter:
    def __init__(self, rates: RollingRates) -> None:
        self._rates = rates
        self.stage, self.look_again_s = Stage.STEADY, -math.inf
        self.begin = self._slowed = self._left = 0
        self._earlier: tuple[Peak, ...] = ()
        self._entry: Peak | None = None
        self._exit: Peak | None = None
        self._wobble_K = 0.0
        self._begin_pause(0)

    @property
    def marks(self) -> Marks:
        slowed = None if self.stage is Stage.APPROACH else self._slowed
        return Marks(self.begin, self._earlier, self._entry, slowed, self._exit)

    @property
    def since(self) -> int:
        """The block at which the pause, or the flank before it, began."""
        return self._slowed

    def look(self, index: int, block: Block) -> Event | None:
        """The event that this block brings. Nothing follows from it until it is passed to `take`."""
        if self.stage is Stage.PLATEAU:
            return self._look_at_pause(index, block)
        if self.stage is Stage.EXIT:
            return self._look_at_exit(index, block)
        is_steady = self.stage is Stage.STEADY
        entry = self._entry = self._steeper(self._entry, index, block, either_way=is_steady)
        if entry and entry.sign * block.rate < thresholds.SLOWED * entry.rate:
            return Event.SLOWS
        return self._look_at_pause(index, block) if is_steady else None

    def take(self, event: Event, index: int) -> None:
        rates, self.stage = self._rates, TRANSITIONS[self.stage, event]
        if event is Event.LEAVES:
            self._left_K = rates.at(HEIGHT, self._quarter(3, index))
            self._exit = Peak.within(rates, self._quarter(3, index), index, _sign(rates.at(RATE, index)))
            self._gone_K, self.look_again_s, self._left = 0.0, -math.inf, index
            return
        if event is Event.RETURNS:
            self._wobble_K, self._exit = max(self._wobble_K, self._gone_K), None
            return
        if event is Event.TIMES_OUT:
            self.begin, self._earlier, self._entry = index, (), None
        elif event is Event.SLOWS and self._entry:  # a weak flank had slowed before it was known to be one
            peak = self._entry
            slow = peak.sign * rates.row(RATE, peak.block, index) < thresholds.SLOWED * peak.rate
            self._begin_pause(max(peak.block, rates.first) + int(slow.argmax()))
            self._top_K = float((peak.sign * rates.row(HEIGHT, self._slowed, index)).max())
            return
        else:
            self._earlier = (*self._earlier, self._entry)[-2:] if self._has_entry() and self._entry else self._earlier
            self._entry = self._exit or Peak.within(rates, self._quarter(2, index), index, _sign(rates.at(RATE, index)))
            self.begin = self._earlier[0].block if len(self._earlier) == 2 else self.begin
            self.begin = max(self.begin, min(index - int(thresholds.KEPT_BLOCKS), self._entry.block))
            self._earlier = tuple(peak for peak in self._earlier if peak.block >= self.begin)
        self._begin_pause(index)

    def _has_entry(self) -> bool:
        return self._entry is not None and self._entry.block < self._slowed

    def _begin_pause(self, index: int) -> None:
        self._slowed, self._exit = index, None
        self._slowed_s = self._rates.at(TIME, index) if self._rates.end else math.nan
        self._top_K, self._back_K = -math.inf, 0.0  # the furthest that it has got, and how far back from there
        self._wobble_K = 0.0  # the furthest that it has gone back and then forth again
        self._left_K = self._gone_K = 0.0

    def _steeper(self, peak: Peak | None, index: int, block: Block, either_way: bool = False) -> Peak | None:
        if peak and not either_way and peak.sign * block.rate <= peak.rate:
            return peak
        if (peak and abs(block.rate) <= peak.rate) or not block.is_moving:
            return peak
        return Peak(index, _sign(block.rate), abs(block.rate), block.rate_time_s)

    def _look_at_pause(self, index: int, block: Block) -> Event | None:
        way = self._entry.sign if self._entry and self._has_entry() else 1
        back_K = self._follow_wobble(way * block.height_K)
        if index == self._slowed:
            self._slowed_s = block.time_s
        heat_K = abs(block.rate) * (block.time_s - self._slowed_s)
        if heat_K < thresholds.EXIT_HEAT_K or not block.is_moving or index - self._slowed < 4:
            return None
        way_now, first = _sign(block.rate), self._quarter(0, index)
        heights_K = self._rates.row(HEIGHT, first, index)[:: (index - first) // 4].tolist()
        rises_K = [way_now * (after - before) for before, after in pairwise(heights_K)]
        last_s = block.time_s - self._rates.at(TIME, self._quarter(3, index))
        rises_K[3] *= min((block.time_s - self._slowed_s) / 4 / last_s, 1.0)  # a gap is no quickening
        noise_K = max(thresholds.WOBBLES * self._wobble_K, block.least_change_K)
        quickens = rises_K[3] > thresholds.QUICKENING * min(map(abs, rises_K[:3])) + noise_K
        if self._entry is None or not self._has_entry():
            return Event.LEAVES if quickens else None
        if way_now == way:
            runs_on = rises_K[2] + rises_K[3] > thresholds.RUN_ON_K + noise_K
            return Event.LEAVES if quickens else Event.RUNS_ON if runs_on else None
        flank_K = min(self._top_K - way * self._rates.at(HEIGHT, self._entry.block), thresholds.REACH_K)
        far_back = back_K > thresholds.TURNING_BACK * flank_K
        return Event.LEAVES if far_back and (quickens or back_K > thresholds.FALLEN_K + noise_K) else None

    def _follow_wobble(self, height_K: float) -> float:
        if height_K > self._top_K:
            self._top_K = height_K
        back_K = self._top_K - height_K
        if back_K > self._back_K:
            self._back_K = back_K
        elif back_K < self._back_K / 2:
            self._wobble_K, self._back_K = max(self._wobble_K, self._back_K), back_K
        return back_K

    def _look_at_exit(self, index: int, block: Block) -> Event | None:
        peak = self._exit = self._steeper(self._exit, index, block)
        assert peak is not None
        gone_K = peak.sign * (block.height_K - self._left_K)
        self._gone_K = max(self._gone_K, gone_K)
        length_s = peak.time_s - self._slowed_s
        since_peak_s = block.time_s - self._rates.at(TIME, max(peak.block, self._left))
        is_weak = self._entry and self._has_entry() and peak.rate < thresholds.WEAK_EXIT * self._entry.rate
        if is_weak and self._gone_K < thresholds.RIPPLE_K:
            lasts = since_peak_s > min(thresholds.RIPPLE_RETURN * self._gone_K / max(peak.rate, 1e-12), length_s / 4)
            if -peak.sign * block.rate > peak.rate / thresholds.SLOWED:
                return Event.PEAKS  # no ripple comes back so much faster: the furnace has been stepped
            if gone_K < self._gone_K / 2:
                return Event.RETURNS
            if not lasts:
                return None
        due = since_peak_s > after_end_s(length_s) / 2 and block.time_s >= self.look_again_s
        return Event.PEAKS if due or has_died(peak, block.rate) else None

    def _quarter(self, count: int, index: int) -> int:
        return index - (4 - count) * ((index - self._slowed) // 4)


def has_died(peak: Peak, rate: float) -> bool:
    return peak.sign * rate < peak.rate / thresholds.DEPTH


def after_end_s(length_s: float) -> float:
    """How long the samples must go on after t_e. A very short or very long plateau scales it."""
    return min(max(thresholds.AFTER_END_S, length_s / 20), length_s / 4)


def _sign(rate: float) -> int:
    return 1 if rate >= 0 else -1
