"""One channel as it arrives: how much, how often, how lately. Times that end in `_at_s` are monotonic."""

import math
import time
from collections import deque
from collections.abc import Sequence
from typing import Self

import numpy as np

from meltwatch.health.arrivals import ArrivalHealth
from meltwatch.model.samples import UNUSABLE, Channel, Flag, Floats, Row, Samples, sensor_name
from meltwatch.station.timeline import FLAG, TIME, VALUE
from meltwatch.store.reader import Series, as_samples
from meltwatch.store.writer import Stored

_TAIL_BLOCKS = 1000
_TAIL_SAMPLES = 20_000
_LONGEST_CADENCE_S = 120.0  # a longer pause is an outage, and no habit of the sender's
_RATE_OVER_S = 5.0
_SHORTEST_PAUSE_S = 2.0


class Feed:
    def __init__(self, channel: Channel = "pyrometer") -> None:
        self.unit, self.samples, self.health = "", 0, ArrivalHealth(channel)
        self.stored_until_s: float | None = None  # the newest stamp when the monitor started
        self.has_resumed = False  # the latest fresh reading came after a pause
        self.woke_s: float | None = None  # the stamp at which a stopped clock went on, until it has been flagged
        self._arrivals = 0
        self.fresh_at_s = self.steady_at_s = self.stored_at_s = -math.inf
        self.newest: tuple[float, float | None] | None = None  # stamp, and the value if it is usable
        self.flags = 0  # of the newest
        self.clock_offset_s: float | None = None
        self.rate_Hz: float | None = None
        self._pauses_s: deque[float] = deque(maxlen=5)
        self._counted = (-math.inf, 0)
        self._tail: deque[Floats] = deque()
        self._cursor = self._in_tail = 0

    @classmethod
    def of_stored(cls, series: Series, latest: Sequence[Row]) -> Self:
        feed = cls(series.channel)
        feed.unit, feed.samples = series.unit, series.samples
        if latest:
            time_s, value, seq, flag = zip(*latest, strict=True)
            feed.stored_until_s = time_s[-1]
            feed._arrivals = len(time_s)
            feed._pauses_s.extend(step_s for step_s in np.diff(time_s).tolist() if step_s <= _LONGEST_CADENCE_S)
            feed.health.missing.add(time_s, seq, -math.inf)
            if sensor_name(series.channel) is not None:
                feed.newest, feed.flags = (time_s[-1], None if flag[-1] & UNUSABLE else value[-1]), flag[-1]
        return feed

    @property
    def has_pace(self) -> bool:
        return self._arrivals >= 3

    @property
    def cadence_s(self) -> float:
        """The sender's usual pause. One long pause is not yet a habit."""
        return sorted(self._pauses_s)[-2] if len(self._pauses_s) > 1 else 0.0

    def age_s(self, now_s: float) -> float | None:
        return None if self.fresh_at_s == -math.inf else now_s - self.fresh_at_s

    def add(self, stored: Stored, retained: bool, now_s: float) -> None:
        self.unit, self.samples = stored.unit, self.samples + stored.new
        self.stored_at_s = now_s
        moved_on = True
        if len(stored.block):
            last = stored.block[-1].tolist()
            moved_on = self.newest is None or last[TIME] != self.newest[0]
            self.flags = int(last[FLAG])
            self.newest = last[TIME], None if self.flags & UNUSABLE else last[VALUE]
            self._keep(stored.block)
            self._judge(stored)
            if self.flags & int(Flag.IMPLAUSIBLE):  # such as -999, from an instrument that reads nothing
                moved_on &= not (stored.block[:, FLAG].astype(int) & int(Flag.IMPLAUSIBLE)).all()
        if moved_on and not retained:
            self._freshen(now_s, float(stored.block[0, TIME]) if len(stored.block) else math.inf)

    def tail(self, cursor: int | None) -> tuple[int, Samples | None]:
        if cursor is None or not 0 <= self._cursor - cursor <= self._in_tail:
            return self._cursor, None
        blocks, wanted = [np.empty((0, 4))], self._cursor - cursor
        for block in reversed(self._tail):
            if wanted <= 0:
                break
            blocks.append(block[-wanted:])
            wanted -= len(block)
        return self._cursor, as_samples(np.concatenate(blocks[::-1])).usable()

    def _judge(self, stored: Stored) -> None:
        # By the wall clock, which runs on while this computer sleeps too.
        time_s, now_s, health = stored.block[:, TIME], time.time(), self.health
        if stored.seq:
            health.missing.add(time_s.tolist(), stored.seq, now_s)
        health.two_clocks.add(time_s)
        self.woke_s = health.stopped_clock.add(float(time_s[0]), float(time_s[-1]), now_s) or self.woke_s

    def _keep(self, block: Floats) -> None:
        self._tail.append(block)
        self._cursor += len(block)
        self._in_tail += len(block)
        while len(self._tail) > _TAIL_BLOCKS or self._in_tail > _TAIL_SAMPLES:
            self._in_tail -= len(self._tail.popleft())

    @property
    def _usual_s(self) -> float:
        return max(_SHORTEST_PAUSE_S, 3 * self.cadence_s)

    def _freshen(self, now_s: float, first_s: float) -> None:
        pause_s, self.fresh_at_s = now_s - self.fresh_at_s, now_s
        self._arrivals += 1
        if pause_s == math.inf and self.stored_until_s and abs(first_s - time.time()) < _LONGEST_CADENCE_S:
            self.has_resumed = first_s - self.stored_until_s > self._usual_s  # only the monitor may have paused
        else:
            self.has_resumed = pause_s > self._usual_s
        if pause_s > max(_RATE_OVER_S, 3 * self.cadence_s):
            self.steady_at_s, self._counted = now_s, (now_s, self.samples)
        # Messages of one burst make one arrival, unless the sender never pauses for longer.
        if pause_s <= _LONGEST_CADENCE_S and (pause_s > 1 or now_s - self._counted[0] >= _RATE_OVER_S):
            self._pauses_s.append(pause_s)
        since_s, samples = self._counted
        if now_s - since_s >= (1.0 if self.rate_Hz is None else _RATE_OVER_S):
            self.rate_Hz, self._counted = (self.samples - samples) / (now_s - since_s), (now_s, self.samples)
        if self.newest is not None:
            self.clock_offset_s = self.newest[0] - time.time()
