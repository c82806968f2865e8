"""The recent readings of one channel, in time order."""

import numpy as np

from meltwatch.samples import Floats

_MOST = 1_000_000


class Buffer:
    """Appending costs the same however much is held."""

    def __init__(self) -> None:
        self._data: Floats = np.empty((2, 256))
        self._first = self._end = 0

    def __len__(self) -> int:
        return self._end - self._first

    @property
    def time_s(self) -> Floats:
        return self._data[0, self._first : self._end]

    @property
    def value(self) -> Floats:
        return self._data[1, self._first : self._end]

    def add(self, time_s: Floats, value: Floats) -> None:
        held, added = len(self), len(time_s)
        if not added:
            return
        if self._end + added > self._data.shape[1]:
            data = np.empty((2, (held + added) * 3 // 2))
            data[:, :held] = self._data[:, self._first : self._end]
            self._data, self._first, self._end = data, 0, held
        settled = self._first + int(np.searchsorted(self.time_s, time_s.min(), "right"))
        self._data[:, self._end : self._end + added] = time_s, value
        self._end += added
        rest = self._data[:, settled : self._end]
        if (rest[0, 1:] < rest[0, :-1]).any():
            rest[:] = rest[:, np.argsort(rest[0], kind="stable")]

    def forget_before(self, time_s: float) -> None:
        self._first = max(self._first + int(np.searchsorted(self.time_s, time_s)), self._end - _MOST)

    def between(self, from_s: float, to_s: float) -> tuple[Floats, Floats]:
        span = slice(np.searchsorted(self.time_s, from_s), np.searchsorted(self.time_s, to_s, "right"))
        return self.time_s[span], self.value[span]
