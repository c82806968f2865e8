"""A run on the bench: scans that follow each other closely enough for the spectroradiometer's gain to hold."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Protocol, TypeVar

from meltwatch.model.scans import Source

PAUSE_S = 4 * 3600.0  # a furnace heats up in less, and a night is longer
SESSION_PAUSE_S = 12 * 3600.0  # scans further apart than this are paired only when a time span asks for it
LONGEST_RUN_S = 18 * 3600.0  # a bench that never rests still has days


class Timed(Protocol):
    """A scan, with or without its readings."""

    @property
    def span_s(self) -> tuple[float, float]: ...

    @property
    def source(self) -> Source: ...


_Scan = TypeVar("_Scan", bound=Timed)


def bench_runs(scans: Sequence[_Scan]) -> list[list[_Scan]]:
    """Return the scans by run, in time order. A run that lacks a source joins its nearer neighbour, within 12 hours."""
    runs = [part for run in split_at_pauses(scans, PAUSE_S) for part in _as_days(run)]
    while True:
        joints = [
            (pause_s(before, after), place)
            for place, (before, after) in enumerate(pairwise(runs))
            if not (has_both_sources(before) and has_both_sources(after))
        ]
        shortest_s, place = min(joints, default=(float("inf"), 0))
        if shortest_s > SESSION_PAUSE_S:
            return runs
        runs[place : place + 2] = [runs[place] + runs[place + 1]]


def has_both_sources(run: Sequence[Timed]) -> bool:
    return {"blackbody", "lamp"} <= {scan.source for scan in run}


def pause_s(before: Sequence[Timed], after: Sequence[Timed]) -> float:
    """Return the time from the last reading of some scans to the first of later ones."""
    return after[0].span_s[0] - max(scan.span_s[1] for scan in before)


def split_at_pauses(scans: Sequence[_Scan], longest_s: float) -> list[list[_Scan]]:
    """Return the scans in time order, in groups that have no longer pause within them."""
    groups: list[list[_Scan]] = []
    until_s = float("-inf")
    for scan in sorted(scans, key=lambda scan: scan.span_s[0]):
        first_s, last_s = scan.span_s
        if first_s - until_s > longest_s:
            groups.append([])
        groups[-1].append(scan)
        until_s = max(until_s, last_s)
    return groups


def _as_days(run: list[_Scan]) -> list[list[_Scan]]:
    """Return the run cut at its longest pauses, until no part is longer than a working day."""
    parts = []
    waiting = [run]
    while waiting:
        part = waiting.pop()
        if len(part) < 2 or part[-1].span_s[0] - part[0].span_s[0] <= LONGEST_RUN_S:
            parts.append(part)
            continue
        # Of pauses that are equally long, to the minute, the one nearest to the middle is taken.
        pauses = [
            (round((after.span_s[0] - before.span_s[1]) / 60), -abs(place - len(part) / 2), place)
            for place, (before, after) in enumerate(pairwise(part), 1)
        ]
        *_, place = max(pauses)
        waiting += [part[place:], part[:place]]
    return parts
