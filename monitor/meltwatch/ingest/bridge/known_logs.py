"""The logs that a bridge has met, each known by the numbers in its rows. No I/O.

So a row keeps its identity when its log is touched, copied, renamed, or saved again with other remarks.
"""

import hashlib
from array import array
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from meltwatch.ingest.logs import Reading

_MOST_ROWS = 2_000_000  # 16 MB. An older log is known only as a whole, and so only while it is unchanged
_BLOCK = 128  # rows in one of the spool's marks
_SAME_SHARE = 0.9  # of the rows up to the last known one; an operator may have mended a few
_TELLING_VALUES = 8  # two runs of a cold furnace can begin alike, with a few values that flicker


@dataclass
class Log:
    number: int
    rows: "array[int]" = field(default_factory=lambda: array("Q"))
    state: dict[str, Any] = field(default_factory=dict)  # its clock and its last `seq`, if it was followed
    written: tuple[float, float] | None = None  # as its reader last had it


class Recognised(NamedTuple):
    log: Log
    old_lines: set[int]


class KnownLogs:
    def __init__(self, marks: Mapping[str, Any]) -> None:
        self._logs: dict[int, Log] = {}
        self._wholes = {key.removeprefix("#whole ") for key in marks if key.startswith("#whole ")}
        self._changes: dict[str, Any] = {}
        for key in sorted(key for key in marks if key.startswith("#rows ")):
            self.numbered(int(key.split()[1])).rows.frombytes(bytes.fromhex(marks[key]))
        for log in self._logs.values():
            log.state = marks.get(f"#state {log.number}", {})

    def take_changes(self) -> dict[str, Any]:
        """The marks that must be stored."""
        changes, self._changes = self._changes, {}
        return changes

    def numbered(self, number: int) -> Log:
        return self._logs.setdefault(number, Log(number))

    def new(self) -> Log:
        while sum(len(log.rows) for log in self._logs.values()) > _MOST_ROWS and len(self._logs) > 1:
            oldest = self._logs.pop(min(self._logs))
            self._changes |= dict.fromkeys([f"#state {oldest.number}", *_blocks(oldest, 0)])
        return self.numbered(max(self._logs, default=0) + 1)

    def extend(self, log: Log, rows: Iterable[int], state: dict[str, Any]) -> None:
        first = len(log.rows)
        log.rows.extend(rows)
        log.state = self._changes[f"#state {log.number}"] = state
        self._changes |= {key: log.rows[part].tobytes().hex() for key, part in _blocks(log, first).items()}

    def add_whole(self, content: "hashlib._Hash") -> None:
        self._wholes.add(digest := content.hexdigest()[:24])
        self._changes[f"#whole {digest}"] = True

    def has_whole(self, content: "hashlib._Hash") -> bool:
        return content.hexdigest()[:24] in self._wholes

    def recognise(self, readings: Sequence[Reading], dated: bool) -> Recognised | None:
        """The log that a file with these readings repeats or carries on, and its lines that are old."""
        by_line = list({reading.line: reading for reading in readings}.values())
        rows = np.array([reading.row for reading in by_line], np.uint64)
        found: Recognised | None = None
        for log in reversed(self._logs.values()):
            old = np.flatnonzero(_among(rows, np.array(log.rows, np.uint64)))
            if len(old) <= (len(found.old_lines) if found else 0):
                continue
            if log.state.get("is_end"):  # only its last rows are known
                if rows[old[-1]] != log.rows[-1]:
                    continue
                old = np.arange(old[-1] + 1)
            elif not dated:  # its times recur in other runs, so a row that fits proves little
                is_telling = len({by_line[index].value for index in old}) >= _TELLING_VALUES
                if len(old) < _SAME_SHARE * (old[-1] + 1) or not (is_telling or rows[old[-1]] == log.rows[-1]):
                    continue
                old = np.arange(old[-1] + 1)
            found = Recognised(log, {by_line[index].line for index in old})
        return found


def _blocks(log: Log, first_row: int) -> dict[str, slice]:
    starts = range(first_row // _BLOCK * _BLOCK, len(log.rows), _BLOCK)
    return {f"#rows {log.number:09} {start:012}": slice(start, start + _BLOCK) for start in starts}


def _among(rows: NDArray[np.uint64], known: NDArray[np.uint64]) -> NDArray[np.bool_]:
    """Under coarse stamps rows can be equal. If three such are known, the first three are old and a fourth is new."""
    order, known = np.argsort(rows, kind="stable"), np.sort(known)
    ordered = rows[order]
    repeat = np.arange(len(rows)) - ordered.searchsorted(ordered)
    old = np.empty(len(rows), bool)
    old[order] = repeat < known.searchsorted(ordered, "right") - known.searchsorted(ordered)
    return old
