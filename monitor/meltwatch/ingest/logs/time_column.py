"""Which columns hold the time."""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from meltwatch.errors import InputError
from meltwatch.ingest.logs import headers
from meltwatch.ingest.logs.column import Column, Sign, likeliest, listed
from meltwatch.ingest.logs.layout import Layout, find_column
from meltwatch.ingest.logs.options import LogOptions
from meltwatch.ingest.logs.values import HALVES
from meltwatch.ingest.stamps import form_of

_OWN_PATTERNS = {
    "%Y%m%d%H%M%S": re.compile(r"20\d\d[01]\d[0-3]\d[0-2]\d[0-5]\d[0-5]\d"),
    **{f"%H{mark}%M{mark}%S": re.compile(rf"[0-2]?\d[{mark}][0-5]\d[{mark}][0-5]\d") for mark in ".-"},
}
_NO_TIMES = (headers.COUNTER, headers.TEMPERATURE, headers.PYROMETER, headers.FURNACE, headers.ASIDE)
_UNNAMED_SIGNS: tuple[Sign, ...] = (
    lambda one: abs(one.numbers[0]) > 20_000,  # a date
    lambda one: abs(one.numbers[0]) <= 20 and abs(np.median(one.first_steps())) > 1e-4,  # seconds from the start
    lambda one: np.ptp(one.first_steps()) < 1e-3 * abs(np.median(one.first_steps())),  # even steps
)


@dataclass(frozen=True)
class TimeColumns:
    main: Column
    date: Column | None = None
    half: Column | None = None  # AM or PM
    hours: Column | None = None  # these two where `main` holds only the seconds
    minutes: Column | None = None

    @property
    def all(self) -> list[Column]:
        return sorted(
            filter(None, (self.date, self.hours, self.minutes, self.main, self.half)), key=lambda column: column.index
        )


def find_time(layout: Layout, options: LogOptions, name: str, beside: Column | None, live: bool) -> TimeColumns | None:
    """`beside` is the analysed column, if the user named it. A `live` log is better served by its clock."""
    if options.interval_s is not None:
        return None
    if options.time_column is not None:
        return _with_companions(layout, find_column(layout, options.time_column, name, "--time-column"))
    columns = [one for one in layout.columns if one is not beside]
    numeric = [one for one in columns if one.kind == "number" and one.unit is None]
    return (
        _clock(layout, columns, _named_times(numeric), beside, live)
        or _hours_minutes_seconds(numeric)
        or _elapsed(likeliest(_named_times(numeric), Column.is_regular), beside)
        or _text_in_given_pattern(columns, options)
        or _unnamed_time(numeric, layout, name)
    )


def _clock(
    layout: Layout, columns: list[Column], named: list[Column], beside: Column | None, live: bool
) -> TimeColumns | None:
    """A time of day, unless it counts whole seconds and a column of elapsed time is finer."""
    if spelled := next(filter(own_pattern, columns), None):
        return _with_companions(layout, spelled)
    clocks = likeliest([one for one in columns if _has(one, "hour")], Column.varies)
    if not clocks:
        return None
    finer = list(filter(_has_fractions_of_seconds, named))
    if live or not finer or "fraction" in _parts(clocks[0]):
        return _with_companions(layout, _before(clocks, beside))
    return _elapsed(finer, beside)


def _has_fractions_of_seconds(column: Column) -> bool:
    return column.is_regular() and column.time_unit in ("s", "ms") and bool((column.numbers % 1).any())


def _hours_minutes_seconds(numeric: list[Column]) -> TimeColumns | None:
    by_unit = {one.time_unit: one for one in numeric if not one.words}
    if {"h", "min", "s"} <= by_unit.keys() and (by_unit["s"].numbers < 61).all():
        return TimeColumns(by_unit["s"], hours=by_unit["h"], minutes=by_unit["min"])
    return None


def _named_times(numeric: list[Column]) -> list[Column]:
    """A capital T is more often a temperature, so it must run like a clock."""
    named = [one for one in numeric if headers.names_time(one.name) or one.time_unit]
    return [one for one in named if one.varies() and (one.name != "T" or one.is_regular())]


def _elapsed(named: list[Column], beside: Column | None) -> TimeColumns | None:
    found = likeliest(named, lambda one: one.name != "T", lambda one: one.time_unit)
    return TimeColumns(_before(found, beside)) if found else None


def _text_in_given_pattern(columns: list[Column], options: LogOptions) -> TimeColumns | None:
    texts = [one for one in columns if one.kind == "text"]
    return TimeColumns(texts[0]) if texts and "%" in (options.time_format or "") else None


def _unnamed_time(numeric: list[Column], layout: Layout, name: str) -> TimeColumns:
    found = [one for one in numeric if one.is_regular() and not one.says(*_NO_TIMES)]
    for sign in _UNNAMED_SIGNS:
        found = likeliest(found, sign)
        if len(found) == 2 and found[0].counts_rows() and abs(found[1].numbers[0]) <= 20:
            found = found[1:] if np.median(found[1].first_steps()) > 1e-3 else found[:1]
    if len(found) == 1 and sum(column.kind == "number" for column in layout.columns) > 1:
        return TimeColumns(found[0])
    if len(found) > 1:
        raise InputError(f"In {name}, {listed(found)} could each be the time. Pass --time-column.")
    raise InputError(
        f"{name} has no column that we can read as times. Pass --time-column, with --time-format for an unusual "
        "spelling; or --interval, with the seconds from row to row."
    )


def _before(times: list[Column], beside: Column | None) -> Column:
    """Where each channel has its own times, they stand to its left."""
    left = [column for column in times if beside and column.index < beside.index and column.words == times[0].words]
    return left[-1] if left and times[0].name else times[0]


@lru_cache(maxsize=16)
def own_pattern(column: Column) -> str | None:
    """Stamps that only a whole column gives away: 20260921141320, and 14.13.20, which alone would be a date."""
    for pattern, spelling in _OWN_PATTERNS.items():
        matching = [cell for cell in column.cells[:40] if spelling.fullmatch(cell)]
        if len(matching) > 0.9 * len(column.cells[:40]) and len({cell[-2:] for cell in matching}) > 2:
            return pattern
    return None


@lru_cache(maxsize=16)
def _parts(column: Column) -> set[str]:
    if own_pattern(column):
        return {"hour", "year"} if column.kind == "number" else {"hour"}
    forms = (form_of(cell) for cell in column.cells[:20]) if column.kind == "stamp" else ()
    return {part for form in forms if form for part in form.spans}


def _with_companions(layout: Layout, column: Column) -> TimeColumns:
    def nearest(part: str, without: str) -> Column | None:
        found = [one for one in layout.columns if part in _parts(one) and not _has(one, without)]
        return min(found, key=lambda one: abs(one.index - column.index + 0.1), default=None)

    if "year" in _parts(column) and not _has(column, "hour"):
        column = nearest("hour", "year") or column
    if "hour" not in _parts(column):
        return TimeColumns(column)
    after = layout.columns[column.index + 1 : column.index + 2]
    half = next((one for one in after if one.cells and one.cells[0].lower() in HALVES), None)
    return TimeColumns(column, None if "year" in _parts(column) else nearest("year", "hour"), half)


def _has(column: Column, part: str) -> bool:
    """A spreadsheet gives a bare date the time 00:00, which is no clock."""
    midnight = all(re.search(r"[T ]0?0:00(:00(\.0+)?)?$", cell) for cell in column.cells)
    return part in _parts(column) and not (part == "hour" and midnight and "year" in _parts(column))
