"""A time column as seconds, on whatever scale the file has."""

import re
from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from meltwatch.errors import InputError
from meltwatch.ingest.logs import values
from meltwatch.ingest.logs.grid import Block
from meltwatch.ingest.logs.options import SECONDS_IN
from meltwatch.ingest.logs.time_column import TimeColumns, own_pattern
from meltwatch.ingest.logs.values import CLOCK, DAY, MONTH, YEAR, ZONE
from meltwatch.ingest.stamps import DAY_S, EXCEL_EPOCH_DAYS, HOUR_S, LABVIEW_EPOCH_S, form_of, ticks_per_s
from meltwatch.model.samples import Floats

# "unix" is absolute. "wall" is a date and time with no zone, counted as if in UTC. "clock" is a time of day.
Scale: TypeAlias = Literal["unix", "wall", "clock", "elapsed"]

_UNIT_NAMES = {"ns": "ns", "us": "µs", "ms": "ms", "s": "seconds", "min": "minutes", "h": "hours", "d": "days"}
# How a header spells out a time in two parts: hh:mm, h:min, HHMM, hours:minutes; mm:ss, min:s.
_HOURS_FIRST = re.compile(r"(?i)(?<![a-z])(?:hh?|hrs?|hours?|std) ?[:._-]? ?(?:mm?|mi|mins?|minutes?)(?:ss)?(?![a-z])")
_MINUTES_FIRST = re.compile(
    r"(?i)(?<![a-z])(?:(?:mm?|mins?|minutes?) ?[:._-] ?(?:ss?|se[ck]s?|seconds?)|mmss)(?![a-z])"
)


class Times(NamedTuple):
    seconds: Floats  # NaN where a row has none
    scale: Scale
    description: str
    time_format: str  # the option that reads further rows in the same way
    warnings: tuple[str, ...] = ()
    period_s: float = 0.0  # after which a clock starts again
    whole_minutes: bool = False
    date_is_open: bool = False


def is_one_number(columns: TimeColumns, time_format: str | None) -> bool:
    """Return whether `read_cells` would give the main column's numbers as they stand."""
    return time_format is None and columns.all == [columns.main] and own_pattern(columns.main) is None


def read_cells(block: Block, columns: TimeColumns, time_format: str | None) -> Floats:
    """Numbers as one row, or stamps as five. Blocks are joined along the last axis."""
    main = columns.main
    if time_format in (None, "auto", "dmy", "mdy"):
        time_format = own_pattern(main)
    if time_format and "%" in time_format:
        parts = values.by_pattern(block.cells(main.index), time_format)
        if np.isnan(parts[CLOCK]).all() and len(columns.all) > 1:
            cells = zip(*(block.cells(column.index) for column in columns.all), strict=True)
            return values.by_pattern([" ".join(row) for row in cells], time_format)
    elif columns.hours and columns.minutes:
        hours, minutes, seconds = (values.numbers(block, one) for one in (columns.hours, columns.minutes, main))
        parts = np.full((5, len(block)), np.nan)
        parts[CLOCK] = 3600 * hours + 60 * minutes + seconds
    elif main.kind == "number":
        return values.numbers(block, main)[None]
    else:
        parts = values.stamps(block, main, _minutes_first(columns))
    if columns.date is not None:
        parts[:CLOCK] = values.stamps(block, columns.date)[:CLOCK]
    if columns.half is not None:
        parts[CLOCK] = values.on_24_hours(parts[CLOCK], values.halves(block, columns.half))
    return parts


def _two_part(columns: TimeColumns) -> bool:
    forms = [form for cell in columns.main.cells if (form := form_of(cell))]
    return any(set(form.spans) <= {"hour", "minute", "fraction"} and not form.half for form in forms)


@lru_cache(maxsize=8)
def _minutes_first(columns: TimeColumns) -> bool:
    """Whether 12:34 is minutes and seconds."""
    if columns.date or columns.half or not _two_part(columns):
        return False
    cells, name = columns.main.cells, columns.main.name
    if _HOURS_FIRST.search(name) or _MINUTES_FIRST.search(name):
        return not _HOURS_FIRST.search(name)
    pairs = [found for cell in cells if (found := re.fullmatch(r"(\d+):\d\d([.,]\d+)?", cell))]
    longer = any(cell.count(":") == 2 for cell in cells)
    return longer or any(pair[2] or int(pair[1]) > 23 for pair in pairs) or bool(re.fullmatch("0+:0[01]", cells[0]))


def to_times(cells: Floats, columns: TimeColumns, time_format: str | None, name: str, now_s: float | None) -> Times:
    """`now_s`, for a log that is being written, settles the order of day and month."""
    if len(cells) == 1:
        times = _from_numbers(cells[0], columns, time_format, name)
    else:
        times = _from_stamps(cells, columns, time_format or "auto", name, now_s)
    times.seconds[(times.seconds > 1e12) | (times.seconds < -1e12)] = np.nan
    return times


def _from_stamps(parts: Floats, columns: TimeColumns, time_format: str, name: str, now_s: float | None) -> Times:
    clock_s, dated = parts[CLOCK], np.isfinite(parts[YEAR])
    read_s = clock_s[np.isfinite(clock_s)]
    whole_minutes = len(read_s) > 2 and not (read_s[:500] % 60).any() and not (read_s % 60).any()
    if not dated.any():
        period_s, description = float(DAY_S), "clock time"
        is_stated = "%" in time_format or _HOURS_FIRST.search(columns.main.name)
        if _minutes_first(columns) or time_format.startswith("%M"):
            period_s, description = HOUR_S, "minutes and seconds"
        elif whole_minutes and _two_part(columns) and not is_stated and np.diff(read_s).all():
            raise InputError(
                f"In {name}, {columns.main.cells[0]} could be hours and minutes, or minutes and seconds. "
                "Pass --time-format %H:%M or %M:%S."
            )
        elif len(read_s) and read_s.min() >= 3600 and read_s.max() < 13 * 3600 and (np.diff(read_s) < -11 * 3600).any():
            period_s, description = DAY_S / 2, "12-hour clock time"
        return Times(clock_s, "clock", description, time_format, (), period_s, whole_minutes)
    if not len(read_s):
        raise InputError(f"{name} has dates but no times of day. Pass --time-column, or --interval in seconds.")
    # A spreadsheet leaves out the time at midnight; some loggers write the date only when it changes.
    if columns.date is None:
        before_s = np.append(np.nan, clock_s[:-1])
        clock_s = np.where(dated & np.isnan(clock_s) & ~(before_s < DAY_S - 120), 0.0, clock_s)
    elif dated.sum() < len(read_s) / 2:
        parts = parts.copy()
        parts[:CLOCK] = parts[:CLOCK, np.maximum.accumulate(np.where(dated, np.arange(len(dated)), 0))]
    wall_s, order, is_open = _dated(parts, clock_s, time_format, name, now_s)
    description = "date and time" + {"dmy": ", day first", "mdy": ", month first"}.get(order, "") * (not is_open)
    time_format = time_format if "%" in time_format or is_open else order
    if np.isfinite(parts[ZONE]).sum() > len(read_s) / 2:
        return Times(wall_s - parts[ZONE], "unix", f"{description}, with its zone", time_format, (), 0, whole_minutes)
    return Times(wall_s, "wall", description, time_format, (), 0, whole_minutes, is_open)


def _dated(parts: Floats, clock_s: Floats, order: str, name: str, now_s: float | None) -> tuple[Floats, str, bool]:
    """Seconds, the order of day and month, and whether that is a guess which changes no duration."""
    is_open = parts[YEAR] < 0
    month_first_s = values.days(parts[YEAR], parts[MONTH], parts[DAY]) * DAY_S + clock_s
    if not is_open.any() or order == "mdy":
        return month_first_s, order, False
    day_first_s = np.where(is_open, values.days(parts[YEAR], parts[DAY], parts[MONTH]) * DAY_S + clock_s, month_first_s)
    readings = {"dmy": day_first_s, "mdy": month_first_s}
    counts = {key: int(np.isfinite(time_s).sum()) for key, time_s in readings.items()}
    if order == "dmy" or counts["dmy"] != counts["mdy"] or not counts["dmy"]:
        order = "dmy" if order == "dmy" or counts["dmy"] >= counts["mdy"] else "mdy"
        return readings[order], order, False
    if now_s is not None:
        order = min(readings, key=lambda key: abs(np.nanmax(readings[key]) - now_s))
        return readings[order], order, True
    apart_s = day_first_s - month_first_s
    if not np.nanmax(apart_s) - np.nanmin(apart_s) > 1:
        return day_first_s, "dmy", bool(np.nanmax(np.abs(apart_s)) > 1)
    longest_s = {key: np.abs(np.diff(time_s[np.isfinite(time_s)])).max() for key, time_s in readings.items()}
    order = min(longest_s, key=lambda key: longest_s[key])
    if longest_s[order] > 3 * DAY_S:
        raise InputError(f"In {name}, day and month could be either way round. Pass --time-format dmy or mdy.")
    return readings[order], order, False


def _from_numbers(numbers: Floats, columns: TimeColumns, time_format: str | None, name: str) -> Times:
    read, sane = numbers, (numbers < 1e20) & (numbers > -1e20)
    if not sane.all():
        read, numbers = numbers[sane], np.where(sane, numbers, np.nan)
    level = float(np.median(read[:1001])) if len(read) else 0.0
    unit = time_format if time_format in (*SECONDS_IN, "excel", "labview") else columns.main.time_unit
    warnings: tuple[str, ...] = ()
    if time_format == "hhmmss" or (unit is None and _is_packed_clock(read)):
        clock_s = numbers // 10_000 * 3600 + numbers // 100 % 100 * 60 + numbers % 100
        return Times(clock_s, "clock", "clock time as hhmmss", "hhmmss", (), DAY_S)
    if unit is None:
        unit, warnings = _guess_unit(read, level, columns, name)
    if unit == "excel":
        if level < 10:
            return Times(_snapped(numbers * DAY_S), "clock", "Excel time of day", unit, (), DAY_S)
        return Times(_snapped((numbers + EXCEL_EPOCH_DAYS) * DAY_S), "wall", "Excel date", unit)
    if unit == "labview" or (unit == "s" and time_format is None and 3e9 < level < 5e9):
        return Times(numbers + LABVIEW_EPOCH_S, "unix", "LabVIEW time, from 1904", "labview")
    factor = SECONDS_IN[unit]
    seconds = _snapped(numbers * factor) if factor > 1 else numbers / round(1 / factor)
    if factor <= 1 and 1e9 <= level * factor < 5e9:
        return Times(seconds, "unix", f"Unix time in {_UNIT_NAMES[unit]}", unit)
    return Times(seconds, "elapsed", f"elapsed {_UNIT_NAMES[unit]}", unit, warnings)


def _is_packed_clock(read: Floats) -> bool:
    """141359, 141400."""
    if len(read) < 3 or read.max() >= 240_000 or (read % 100 >= 60).any() or (read // 100 % 100 >= 60).any():
        return False
    steps = np.diff(read)
    return bool((steps > 40).any() and 0 < np.median(steps[steps != 0]) < 20 and np.ptp(read) > 150)


def _guess_unit(read: Floats, level: float, columns: TimeColumns, name: str) -> tuple[str, tuple[str, ...]]:
    if level >= 1e9:
        return {1: "s", 10**3: "ms", 10**6: "us", 10**9: "ns"}[ticks_per_s(level)], ()
    steps = np.abs(np.diff(read[:5000]))
    step = float(np.median(steps[steps > 0])) if steps.any() else 1.0
    if step < 0.002 and (20_000 < level < 80_000 or (step < 0.0009 and 0 < read[0] < 1)):
        return "excel", ()
    sixtieths = 60 * float(np.mean(steps[(steps > 0) & (steps < 3 * step)])) if steps.any() else 60.0
    like_minutes = step < 0.95 and abs(sixtieths - round(sixtieths)) < 0.01 and round(sixtieths) % 3 != 0
    too_brief = step < 0.09 and len(read) > 100 and np.ptp(read) < 100
    if like_minutes or too_brief or step >= 100:
        could = "seconds or milliseconds" if step >= 100 else "seconds, minutes or hours"
        raise InputError(
            f"In {name}, {columns.main.label} has no unit, and its steps of {step:.4g} could be {could}. "
            "Pass --time-format s, ms, min or h."
        )
    return "s", (f"The times in {columns.main.label} have no unit, and are read as seconds; else pass --time-format.",)


def _snapped(seconds: Floats) -> Floats:
    """0.016667 minutes was one second before it was rounded."""
    for per_s in (1, 10, 100):
        rounded = np.round(seconds * per_s) / per_s
        if not (np.abs(seconds - rounded) > 0.05 / per_s).any():
            return rounded
    return np.round(seconds, 3)
