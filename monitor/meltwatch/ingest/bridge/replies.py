"""Checks on an instrument's replies, each against those before it. No I/O."""

from collections import deque
from collections.abc import Sequence

from meltwatch.ingest.bridge.source import Stamped
from meltwatch.model.units import is_status

_STEADY = 0.05  # of the reading. A digit that is lost before the decimal point moves it by far more
_IN_A_ROW = 3
_WARY_LINES = 100  # after a torn line, a lost decimal is looked for too
_COLLAPSE = 100.0  # a meter that has gone back to its zero check reads less by a factor of thousands


def _is_steady(values: Sequence[float], within: float = _STEADY) -> bool:
    return max(values) - min(values) <= within * min(map(abs, values))


class TornLines:
    """A line that has lost characters is often still a number. It has another length, and the next is whole again."""

    def __init__(self) -> None:
        self._good: deque[tuple[int, float]] = deque(maxlen=_IN_A_ROW)  # length and value
        self._held: list[tuple[bytes, Stamped]] = []
        self._wary = 0

    def add(self, line: bytes, reading: Stamped) -> tuple[list[Stamped], list[bytes]]:
        """The readings that are good, and the lines that were torn. A line in doubt waits for the next two."""
        if is_status(reading.value):
            return [reading], []
        self._wary = max(self._wary - 1, 0)
        if not self._is_odd(line, reading.value):
            torn, self._held = [held for held, _ in self._held], []
            self._good.append((_length(line), reading.value))
            self._wary = _WARY_LINES if torn and self._is_even else self._wary
            return [reading], torn
        self._held.append((line, reading))
        if len(self._held) < _IN_A_ROW:
            return [], []
        shapes = [(_length(held), one.value) for held, one in self._held]
        is_dark = max(abs(value) for _, value in shapes) < abs(self._good[-1][1]) / _COLLAPSE**2
        if not (is_dark or _is_steady([value for _, value in shapes])):
            return [], [self._held.pop(0)[0]]
        good, self._held = [one for _, one in self._held], []  # the reading has really changed
        self._good.extend(shapes)
        return good, []

    @property
    def _is_even(self) -> bool:
        return len({length for length, _ in self._good}) == 1

    def _is_odd(self, line: bytes, value: float) -> bool:
        values = [one for _, one in self._good]
        if len(values) < _IN_A_ROW or not _is_steady(values) or _length(line) in (one for one, _ in self._good):
            return False
        return (self._wary > 0 and self._is_even) or not _is_steady([values[-1], value])


def _length(line: bytes) -> int:
    return len(line.strip().lstrip(b"+-"))


class Collapse:
    """A meter that is switched off and on between two queries keeps its connection, and loses its set-up."""

    def __init__(self) -> None:
        self._sizes: deque[float] = deque(maxlen=_IN_A_ROW)

    def is_one(self, value: float) -> bool:
        sizes = self._sizes
        return len(sizes) == _IN_A_ROW and _is_steady(sizes, 3.0) and abs(value) < min(sizes) / _COLLAPSE

    def add(self, value: float) -> None:
        if not is_status(value):
            self._sizes.append(abs(value))
