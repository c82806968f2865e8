"""Tells a sender's clock faults from one another, by the order in which its stamps arrive and by their readings.

| Stamps                                             | Verdict                                      |
|----------------------------------------------------|----------------------------------------------|
| near the newest                                    | on time (swapped neighbours too)             |
| far ahead, and the next ones stay there            | on time, after a gap                         |
| far off, and the next ones go on as before         | wild                                         |
| behind, in a hole or on the curve that we have     | late                                         |
| behind and running on, off that curve or alone     | the clock stepped back: a new segment starts |
"""

from collections import deque
from itertools import islice
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from meltwatch.model.buffer import Buffer
from meltwatch.model.samples import Floats

# A block is an array with one row for each sample, in order of arrival, and these columns.
TIME, VALUE, ARRIVAL, FLAG = range(4)

SWAP_S = 10.0
JUMP_S = 120.0
_BESIDE_S = 900.0
_FAR_BESIDE_S = 3000.0  # for a reading that breaks with the newest; still short of a step of an hour
_WILD_S = 86_400.0
_RUN = 8  # samples that must agree before we believe a clock
_REMEMBERED = 300_000
_CHUNK = 2048

Verdict: TypeAlias = Literal["on time", "late", "wild", "stepped"]


class Stretch(NamedTuple):
    verdict: Verdict
    block: Floats


class ClockCheck:
    """The verdicts depend on the samples and their order alone, never on how they are batched."""

    def __init__(self) -> None:
        self.newest_s: float | None = None
        self._held: list[Floats] = []
        self._known = Buffer()

    @property
    def undecided_from(self) -> int | None:
        """The arrival of the first sample that still waits for its verdict."""
        return int(self._held[0][ARRIVAL]) if self._held else None

    def add(self, block: Floats) -> list[Stretch]:
        out: list[Stretch] = []
        if len(block) and not self._held and self._orderly(block[:, TIME]):
            self._emit(out, Stretch("on time", block))
            return out
        if len(block) > _CHUNK:  # the disorder may lie in a small part of it
            return _merged([one for half in np.array_split(block, 2) for one in self.add(half)])
        self._one_by_one(out, deque(block), final=False)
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
            count = self._backlog(rows)
            judged: tuple[Verdict, int] | None
            judged = ("late", count) if count else self._judge(list(islice(rows, 2 * _RUN)), final)
            if judged is None:
                break
            stretch = Stretch(judged[0], np.array([rows.popleft() for _ in range(judged[1])]))
            self._emit(out, stretch)
        self._held = list(rows)

    def _backlog(self, rows: deque[Floats]) -> int:
        """How many samples, from the first, run on from a known one into a wide hole."""
        known_s = self._known.time_s
        after = int(known_s.searchsorted(rows[0][TIME], "right"))
        if not 0 < after < len(known_s):
            return 0
        last_s, until_s = known_s[after - 1], known_s[after] - JUMP_S
        for count, row in enumerate(rows):
            if not last_s <= row[TIME] <= min(last_s + SWAP_S, until_s):
                return count
            last_s = row[TIME]
        return len(rows)

    def _judge(self, rows: list[Floats], final: bool) -> tuple[Verdict, int] | None:
        """The verdict on the first so many of these samples, or None to wait for more."""
        time_s, newest_s = [float(row[TIME]) for row in rows], self.newest_s
        if newest_s is None or -SWAP_S <= time_s[0] - newest_s <= JUMP_S:
            return "on time", 1
        if time_s[0] > newest_s:
            return _judge_ahead(time_s, newest_s, final)
        run = min(_run_length(time_s[:_RUN]), sum(stamp_s < newest_s - SWAP_S for stamp_s in time_s[:_RUN]))
        lone: Verdict = "wild" if newest_s - time_s[0] > _WILD_S else "late"
        if run < min(len(rows), _RUN):
            return lone, 1
        has_place = self._has_place(rows[0], newest_s)
        if has_place and lone == "late" and not self._is_taken(time_s[0]) and not self._clashes(rows[0], newest_s):
            return "late", 1
        if run < _RUN:
            return (lone, 1) if final else None
        # Under coarse stamps a backlog shares its first stamp with its own earlier samples.
        taken = [stamp_s > time_s[0] and self._is_taken(stamp_s) for stamp_s in time_s[:run]]
        clashes = sum(taken[i] or self._clashes(rows[i], newest_s) for i in range(run))
        return "late" if has_place and clashes < _RUN // 2 else "stepped", run

    def _has_place(self, row: Floats, newest_s: float) -> bool:
        """Whether an old stamp lies beside those that we have, where a backlog would."""
        known_s, value = self._known.time_s, self._known.value
        after = int(known_s.searchsorted(row[TIME], "right"))
        before_s, after_s = row[TIME] - known_s[after - 1] if after else np.inf, known_s[after] - row[TIME]
        if not self._goes_on(row):
            return bool(min(before_s, after_s) <= _FAR_BESIDE_S)
        if (newest_s - row[TIME] + SWAP_S) % 3600 < 2 * SWAP_S < newest_s - row[TIME]:  # summer time, or another zone
            return False
        # A clock that was ahead for a while leaves a hole as long as that while, and the curve runs on through both.
        away_s, away = newest_s - known_s[after], len(known_s) - after
        was_away = after_s > JUMP_S and away >= _RUN and abs(before_s - away_s) <= 3 * away_s / away
        if was_away and _is_among(value[after], value[max(after - _RUN, 0) : after]):
            return False
        return bool(min(before_s, after_s) <= _BESIDE_S)

    def _clashes(self, row: Floats, newest_s: float) -> bool:
        """Whether it falls among other samples and does not belong there."""
        after = int(self._known.time_s.searchsorted(row[TIME], "right"))
        next_s, values = self._known.time_s[after : after + _RUN], self._known.value[after : after + _RUN]
        if len(next_s) < 2 or next_s[0] - row[TIME] > max(2 * float(np.median(np.diff(next_s))), 1.0):
            return False
        # A steady furnace agrees with itself at any lag, and a step of an hour is likelier than so late a sample.
        return not _is_among(row[VALUE], values) or (newest_s - row[TIME] > _BESIDE_S and self._goes_on(row))

    def _is_taken(self, time_s: float) -> bool:
        return len(self._known.between(time_s, time_s)[0]) > 0

    def _goes_on(self, row: Floats) -> bool:
        """A step of the clock leaves the readings unbroken."""
        return _is_among(row[VALUE], self._known.value[-_RUN:])

    def _emit(self, out: list[Stretch], stretch: Stretch) -> None:
        out.append(stretch)
        block = stretch.block[-_REMEMBERED:]
        if stretch.verdict == "wild" or not len(block):
            return
        if stretch.verdict == "stepped":
            self._known = Buffer()
        self._known.add(block[:, TIME], block[:, VALUE])
        self._known.keep_newest(_REMEMBERED)
        self.newest_s = float(self._known.time_s[-1])


def _judge_ahead(time_s: list[float], newest_s: float, final: bool) -> tuple[Verdict, int] | None:
    first_s = time_s[0]
    away = next((i for i, stamp_s in enumerate(time_s) if not 0 <= stamp_s - first_s <= JUMP_S), len(time_s))
    rest_s = time_s[away : away + _RUN]
    if away >= _RUN or _run_length(time_s[:away]) < away or _run_length(rest_s) < len(rest_s):
        return "on time", 1
    if not rest_s:
        return ("on time", 1) if final and (away > 1 or first_s - newest_s < _WILD_S) else None
    # Several are wild only if the clock then takes up where their own time would have left it.
    within_s = JUMP_S if away == 1 else (away + 2) * (time_s[away - 1] - first_s) / (away - 1) + 1
    if not newest_s - SWAP_S <= rest_s[0] < first_s - SWAP_S or rest_s[0] - newest_s > within_s:
        return "on time", 1
    return ("wild", away) if len(rest_s) == _RUN or final else None


def _is_among(value: float, others: Floats) -> bool:
    """Within their range, or no further from it than it is wide."""
    low, high = float(others.min()), float(others.max())
    return 2 * low - high <= value <= 2 * high - low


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
