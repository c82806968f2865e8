"""Tells a sender's clock faults from one another, by the order in which its stamps arrive.

| Stamps                                             | Verdict                                      |
|----------------------------------------------------|----------------------------------------------|
| near the newest                                    | on time (swapped neighbours too)             |
| far ahead, and the next ones stay there            | on time, after a gap                         |
| far off, and the next ones go on as before         | wild                                         |
| behind, filling in beside the samples that we have | late                                         |
| behind and running on, over other samples or alone | the clock stepped back: a new segment starts |
"""

from collections import deque
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from meltwatch.samples import Floats

# A block is an array with one row for each sample, in order of arrival, and these columns.
TIME, VALUE, ARRIVAL, FLAG = range(4)

SWAP_S = 10.0
JUMP_S = 120.0
_BESIDE_S = 900.0
_WILD_S = 86_400.0
_RUN = 8  # samples that must agree before we believe a clock
_REMEMBERED = 300_000
_CHUNK = 2048

Verdict: TypeAlias = Literal["on time", "late", "wild", "stepped"]


class Stretch(NamedTuple):
    verdict: Verdict
    block: Floats


class Timeline:
    """The verdicts depend on the stamps and their order alone, never on how they are batched."""

    def __init__(self) -> None:
        self.newest_s: float | None = None
        self._held: list[Floats] = []
        self._stamps = np.empty(1024)
        self._count = 0

    @property
    def undecided_from(self) -> int | None:
        """The arrival of the first sample that still waits for its verdict."""
        return int(self._held[0][ARRIVAL]) if self._held else None

    def add(self, block: Floats) -> list[Stretch]:
        out: list[Stretch] = []
        for start in range(0, len(block), _CHUNK):
            chunk = block[start : start + _CHUNK]
            if not self._held and self._orderly(chunk[:, TIME]):
                self._emit(out, Stretch("on time", chunk))
            else:
                self._one_by_one(out, deque(chunk), final=False)
        return _merged(out)

    def adopt(self, block: Floats) -> None:
        """Take note of samples that were judged before."""
        self._emit([], Stretch("on time", block))

    def flush(self) -> list[Stretch]:
        """Judge the held samples on what there is, since the sender has gone quiet."""
        out: list[Stretch] = []
        self._one_by_one(out, deque(), final=True)
        return _merged(out)

    def _orderly(self, time_s: Floats) -> bool:
        before_s = np.maximum.accumulate(np.append(time_s[0] if self.newest_s is None else self.newest_s, time_s[:-1]))
        step_s = time_s - before_s
        return bool(step_s.min() >= -SWAP_S and step_s.max() <= JUMP_S)

    def _one_by_one(self, out: list[Stretch], rows: deque[Floats], final: bool) -> None:
        rows.extendleft(reversed(self._held))
        while rows:
            ahead_s = [float(rows[i][TIME]) for i in range(min(len(rows), _RUN + 1))]
            judged = self._judge(ahead_s, final)
            if judged is None:
                break
            stretch = Stretch(judged[0], np.array([rows.popleft() for _ in range(judged[1])]))
            self._emit(out, stretch)
        self._held = list(rows)

    def _judge(self, time_s: list[float], final: bool) -> tuple[Verdict, int] | None:
        """The verdict on the first so many of these stamps, or None to wait for more."""
        first_s, newest_s = time_s[0], self.newest_s
        if newest_s is None or -SWAP_S <= first_s - newest_s <= JUMP_S:
            return "on time", 1
        if first_s > newest_s:
            rest_s = time_s[1:]
            goes_on_as_before = _run_length(rest_s) == len(rest_s) and all(
                newest_s - SWAP_S <= stamp_s < first_s - SWAP_S and stamp_s - newest_s <= JUMP_S
                for stamp_s in rest_s[:1]
            )
            if not goes_on_as_before:
                return "on time", 1
            if len(rest_s) >= _RUN or (final and rest_s):
                return "wild", 1
            return ("on time", 1) if final and first_s - newest_s < _WILD_S else None
        run = min(_run_length(time_s), sum(stamp_s < newest_s - SWAP_S for stamp_s in time_s), _RUN)
        if run == _RUN:
            return "late" if self._fills_in(first_s, time_s[run - 1]) else "stepped", run
        if run == len(time_s) and not final:
            return None
        return "wild" if newest_s - first_s > _WILD_S else "late", 1

    def _fills_in(self, from_s: float, to_s: float) -> bool:
        stamps_s = self._stamps[: self._count]
        # Not at `from_s` itself: under coarse stamps a backlog shares its first stamp with its own earlier samples.
        clash = np.count_nonzero((stamps_s > from_s) & (stamps_s <= to_s)) >= _RUN // 2
        return not clash and bool(np.abs(stamps_s - from_s).min() <= _BESIDE_S)

    def _emit(self, out: list[Stretch], stretch: Stretch) -> None:
        out.append(stretch)
        time_s = stretch.block[-_REMEMBERED:, TIME]
        if stretch.verdict == "wild" or not len(time_s):
            return
        if stretch.verdict == "stepped":
            self.newest_s, self._count = None, 0
        if self._count + len(time_s) > len(self._stamps):
            kept_s = self._stamps[max(0, self._count - _REMEMBERED) : self._count]
            self._stamps, self._count = np.append(kept_s, np.empty(len(kept_s) // 2 + 2 * len(time_s))), len(kept_s)
        self._stamps[self._count : self._count + len(time_s)] = time_s
        self._count += len(time_s)
        latest_s = float(time_s.max())
        self.newest_s = latest_s if self.newest_s is None else max(self.newest_s, latest_s)


def _run_length(time_s: list[float]) -> int:
    """How many of the stamps, from the first, follow one another as a running clock's do."""
    for i in range(1, len(time_s)):
        if not 0 <= time_s[i] - time_s[i - 1] <= JUMP_S:
            return i
    return len(time_s)


def _merged(stretches: list[Stretch]) -> list[Stretch]:
    groups: list[list[Stretch]] = []
    for stretch in stretches:
        if groups and stretch.verdict != "stepped" and groups[-1][0].verdict == stretch.verdict:
            groups[-1].append(stretch)
        else:
            groups.append([stretch])
    return [Stretch(group[0].verdict, np.concatenate([stretch.block for stretch in group])) for group in groups]
