"""A table that grows at one end and is forgotten at the other."""

import numpy as np

from meltwatch.plateau.curve import Curve
from meltwatch.samples import Floats


class Columns:
    """Row 0 is a time, in order. Appending costs the same however much is held."""

    def __init__(self, rows: int) -> None:
        self._data: Floats = np.empty((rows, 256))
        self._first = self._end = 0
        self.forgotten = 0

    def __len__(self) -> int:
        return self._end - self._first

    @property
    def rows(self) -> Floats:
        return self._data[:, self._first : self._end]

    def add(self, *rows: Floats) -> None:
        held, added = len(self), len(rows[0])
        if self._end + added > self._data.shape[1]:
            data = np.empty((len(self._data), (held + added) * 3 // 2 + 256))
            data[:, :held] = self.rows
            self._data, self._first, self._end = data, 0, held
        for index, row in enumerate(rows):
            self._data[index, self._end : self._end + added] = row
        self._end += added

    def insert(self, curve: Curve) -> None:
        """Add samples that may be older than the newest."""
        settled = int(np.searchsorted(self.rows[0], curve.time_s.min(), "right"))
        self.add(curve.time_s, curve.value)
        rest = self.rows[:, settled:]
        if (rest[0, 1:] < rest[0, :-1]).any():
            rest[:] = rest[:, np.argsort(rest[0], kind="stable")]

    def forget_before(self, time_s: float) -> None:
        count = int(np.searchsorted(self.rows[0], time_s))
        self._first += count
        self.forgotten += count

    def curve(self, from_s: float, to_s: float) -> Curve:
        return Curve(self.rows[0], self.rows[1]).between(from_s, to_s)
