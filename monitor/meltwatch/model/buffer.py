"""A table in time order that grows at one end and is forgotten at the other."""

import numpy as np

from meltwatch.model.samples import Floats


class Buffer:
    """Row 0 is the time. Adding costs the same however much is held."""

    def __init__(self, rows: int = 2) -> None:
        self._data: Floats = np.empty((rows, 256))
        self._first = self._end = 0
        self.forgotten = 0

    def __len__(self) -> int:
        return self._end - self._first

    @property
    def rows(self) -> Floats:
        return self._data[:, self._first : self._end]

    @property
    def time_s(self) -> Floats:
        return self._data[0, self._first : self._end]

    @property
    def value(self) -> Floats:
        return self._data[1, self._first : self._end]

    def nearest(self, row: int, number: int) -> float:
        """Of the entry with that number, counting the forgotten ones; or else of the oldest or the newest."""
        place = self._first + number - self.forgotten
        return self._data.item(row, self._first if place < self._first else min(place, self._end - 1))

    def add(self, time_s: Floats, *values: Floats) -> None:
        """Entries that are older than the newest go to their places."""
        held, added = len(self), len(time_s)
        if not added:
            return
        if self._end + added > self._data.shape[1]:
            data = np.empty((len(self._data), (held + added) * 9 // 8 + 256))
            data[:, :held] = self.rows
            self._data, self._first, self._end = data, 0, held
        settled = int(self.time_s.searchsorted(time_s.min(), "right"))
        self._data[:, self._end : self._end + added] = time_s, *values
        self._end += added
        rest = self.rows[:, settled:]
        if rest.shape[1] > 1 and (rest[0, 1:] < rest[0, :-1]).any():
            rest[:] = rest[:, np.argsort(rest[0], kind="stable")]

    def keep_newest(self, count: int) -> None:
        dropped = max(len(self) - count, 0)
        self._first += dropped
        self.forgotten += dropped

    def forget_before(self, time_s: float) -> None:
        self.keep_newest(len(self) - int(self.time_s.searchsorted(time_s)))

    def between(self, from_s: float, to_s: float) -> tuple[Floats, Floats]:
        span = slice(self.time_s.searchsorted(from_s), self.time_s.searchsorted(to_s, "right"))
        return self.time_s[span], self.value[span]
