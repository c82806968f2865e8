"""Which column is the time, which is analysed, and which are the other channels."""

import difflib
import re
from dataclasses import dataclass, field

import numpy as np

from meltwatch.cells import find_cell
from meltwatch.errors import InputError
from meltwatch.ingest.logs import words
from meltwatch.ingest.logs.layout import Column, Layout
from meltwatch.ingest.logs.options import LogOptions
from meltwatch.ingest.logs.values import HALVES
from meltwatch.ingest.stamps import form_of
from meltwatch.samples import Channel, Floats
from meltwatch.units import CELSIUS, FAHRENHEIT, KELVIN, Unit, is_status, parse_unit

_OWN_PATTERNS = {
    "%Y%m%d%H%M%S": re.compile(r"20\d\d[01]\d[0-3]\d[0-2]\d[0-5]\d[0-5]\d"),
    **{f"%H{mark}%M{mark}%S": re.compile(rf"[0-2]?\d[{mark}][0-5]\d[{mark}][0-5]\d") for mark in ".-"},
}
_OUR_HEADER = re.compile(r"t(,(value|(pyrometer|photodiode|furnace|ambient)(_[kav])?))+,flag(,segment)?")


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


@dataclass(frozen=True)
class Roles:
    time: TimeColumns | None
    primary: Channel
    channels: dict[Channel, Column]
    unit: Column | None = None  # one that names the analysed column's unit, row by row
    flag: Column | None = None  # these two only in our own files
    segment: Column | None = None
    warnings: list[str] = field(default_factory=list)


def find_column(layout: Layout, wanted: str, name: str, option: str) -> Column:
    """By its name, in any letter case and with or without its unit; or by its number."""
    columns, plain = layout.columns, words.plain(wanted)
    for found in (
        [column for column in columns if column.name == wanted.strip() != ""],
        [column for column in columns if str(column.index + 1) == wanted.strip()],
        [column for column in columns if plain and words.plain(column.name) == plain],
        [column for column in columns if plain and column.words == plain],
        [column for column in columns if plain and f" {plain} " in f" {column.words} " and not plain.isdigit()],
    ):
        if len(found) > 1:
            raise InputError(f"{option} {wanted[:40]} fits {listed(found)} of {name}. Give its number.")
        if found:
            return found[0]
    names = [column.name for column in columns if column.name]
    close = "".join(f" Did you mean {one}?" for one in difflib.get_close_matches(wanted[:80], names, 1))
    has = f"It has {listed(list(columns))}." if names else f"It has no header: give a number from 1 to {len(columns)}."
    raise InputError(f"{option}: {name} has no column {wanted[:40]!r}.{close} {has}")


def listed(columns: list[Column]) -> str:
    labels = [column.label.removeprefix("column ") for column in columns[:16]] + ["more"] * (len(columns) > 16)
    return f"column {labels[0]}" if len(labels) == 1 else f"columns {', '.join(labels[:-1])} and {labels[-1]}"


def _steps(column: Column) -> Floats:
    return np.diff(column.numbers[:40])


def _is_regular(column: Column) -> bool:
    """Whether it moves on as a clock or a counter does, which may repeat itself if it is coarse."""
    steps, values = _steps(column), column.numbers
    steps = steps * np.sign(np.median(steps[steps != 0])) if steps.any() else steps
    moving = steps[steps > 0]
    overall = np.diff(values)
    if (
        not len(moving)
        or np.mean(steps < 0) > 0.1
        or min((overall < 0).sum(), (overall > 0).sum()) > 2 + len(values) / 20
    ):
        return False
    if len(values) > 100:  # a temperature rises steadily for a while, but not from end to end of a plateau
        later = np.abs(np.diff(values[-len(values) // 2 :]))
        if np.mean(later < 0.2 * later.mean()) > 0.3 and np.ptp(values) < 0.2 * np.abs(values).max() < 1000:
            return False
    return bool(np.mean(np.abs(moving / np.median(moving) - 1) < 0.55) > 0.7)


def _counts_rows(column: Column) -> bool:
    return len(_steps(column)) > 1 and bool(np.mean(_steps(column) == 1) > 0.9)


def own_pattern(column: Column) -> str | None:
    """Stamps that only a whole column gives away: 20260921141320, and 14.13.20, which alone would be a date."""
    for pattern, spelling in _OWN_PATTERNS.items():
        matching = [cell for cell in column.cells[:40] if spelling.fullmatch(cell)]
        if len(matching) > 0.9 * len(column.cells[:40]) and len({cell[-2:] for cell in matching}) > 2:
            return pattern
    return None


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


def find_time(layout: Layout, options: LogOptions, name: str, beside: Column | None, live: bool) -> TimeColumns | None:
    """`beside` is the analysed column, if the user named it. A `live` log is better served by its clock."""
    if options.interval_s is not None:
        return None
    if options.time_column is not None:
        return _with_companions(layout, find_column(layout, options.time_column, name, "--time-column"))
    columns = [column for column in layout.columns if column is not beside]
    if spelled := next(filter(own_pattern, columns), None):
        return _with_companions(layout, spelled)
    clocks = [column for column in columns if _has(column, "hour")]
    clocks = [column for column in clocks if len(set(column.cells)) > 1] or clocks
    numeric = [column for column in columns if column.kind == "number" and column.unit is None]
    by_unit = {column.time_unit: column for column in numeric if not column.words}
    if not clocks and {"h", "min", "s"} <= by_unit.keys() and (by_unit["s"].numbers < 61).all():
        return TimeColumns(by_unit["s"], hours=by_unit["h"], minutes=by_unit["min"])
    named = [column for column in numeric if words.names_time(column.name) or column.time_unit]
    named = [column for column in named if len(set(column.cells)) > 1 and (column.name != "T" or _is_regular(column))]
    named = [column for column in named if _is_regular(column)] or ([] if clocks else named)
    if clocks:
        fine = [column for column in named if column.time_unit in ("s", "ms") and (column.numbers % 1).any()]
        if live or not fine or "fraction" in _parts(clocks[0]):
            return _with_companions(layout, _before(clocks, beside))
        named = fine
    if named:
        named = [column for column in named if column.name != "T"] or named
        return TimeColumns(_before([column for column in named if column.time_unit] or named, beside))
    if "%" in (options.time_format or "") and (texts := [column for column in columns if column.kind == "text"]):
        return TimeColumns(texts[0])
    return TimeColumns(_unnamed_time(numeric, layout, name))


def _before(times: list[Column], beside: Column | None) -> Column:
    """Where each channel has its own times, they stand to its left."""
    left = [column for column in times if beside and column.index < beside.index and column.words == times[0].words]
    return left[-1] if left and times[0].name else times[0]


def _unnamed_time(numeric: list[Column], layout: Layout, name: str) -> Column:
    known = (words.COUNTER, words.TEMPERATURE, words.PYROMETER, words.FURNACE, words.ASIDE)
    found = [one for one in numeric if _is_regular(one) and not any(kind.search(one.words) for kind in known)]
    for better in (
        lambda column: abs(column.numbers[0]) > 20_000,  # a date
        lambda column: abs(column.numbers[0]) <= 20 and abs(np.median(_steps(column))) > 1e-4,
        lambda column: np.ptp(_steps(column)) < 1e-3 * abs(np.median(_steps(column))),
    ):
        found = [column for column in found if better(column)] or found  # type: ignore[no-untyped-call]
        if len(found) == 2 and _counts_rows(found[0]) and abs(found[1].numbers[0]) <= 20:
            found = found[1:] if np.median(_steps(found[1])) > 1e-3 else found[:1]
    if len(found) == 1 and sum(column.kind == "number" for column in layout.columns) > 1:
        return found[0]
    if len(found) > 1:
        raise InputError(f"In {name}, {listed(found)} could each be the time. Pass --time-column.")
    raise InputError(
        f"{name} has no column that we can read as times. Pass --time-column, with --time-format for an unusual "
        "spelling; or --interval, with the seconds from row to row."
    )


def find_roles(layout: Layout, options: LogOptions, name: str, live: bool = False) -> Roles:
    main = None if options.column is None else find_column(layout, options.column, name, "--column")
    time = find_time(layout, options, name, main, live)
    if main and time and main in time.all:
        raise InputError(f"In {name}, {main.label} cannot be both the time and the reading. Check --column.")
    names = [column.name.casefold() for column in layout.columns]
    ours = bool(_OUR_HEADER.fullmatch(",".join(names).rstrip(",")))
    free = [one for one in layout.columns if not (time and one in time.all) and one is not main]
    free = [one for one in free if one.kind == "number" or (ours and one.kind == "empty" and one.unit)]
    warnings: list[str] = []
    furnace = _furnace(layout, free, options, name, warnings)
    if furnace is not None and (furnace is main or (time and furnace in time.all)):
        raise InputError(f"In {name}, {furnace.label} cannot be the furnace too. Check --furnace-column.")
    free = [column for column in free if column is not furnace]
    given = None if options.unit is None else parse_unit(options.unit)
    main = main or _analysed(free, given, options, name, furnace)
    if layout.separator == "," and options.decimal is None:
        _check_not_split(layout, main, name)
    unit_column = _unit_column(layout, main)
    unit = given or main.unit or (words.temperature_or_signal(unit_column.cells[0]) if unit_column else None)
    primary: Channel = "pyrometer" if unit is None or unit.base == "K" else "photodiode"
    others: dict[Channel, list[Column]] = {
        "furnace": [furnace] if furnace else [],
        "photodiode": [one for one in free if words.PHOTODIODE.search(one.words) and _base(one) in ("A", "V")],
        "ambient": [one for one in free if words.AMBIENT.search(one.words) and _base(one) == "K"],
    }
    channels = {channel: found[0] for channel, found in others.items() if len(found) == 1 and found[0] is not main}
    flag, segment = (layout.columns[names.index(key)] if ours and key in names else None for key in ("flag", "segment"))
    return Roles(time, primary, channels | {primary: main}, unit_column, flag, segment, warnings)


def _check_not_split(layout: Layout, main: Column, name: str) -> None:
    """Whole numbers with more whole numbers after them are more likely one reading with a decimal comma."""
    pair = layout.columns[main.index : main.index + 2]
    whole = len(pair) == 2 and not pair[1].name and all("".join(one.cells).isdigit() for one in pair)
    if whole and not (_is_regular(pair[1]) and (_steps(pair[1]) >= 0).all()):
        raise InputError(
            f"Commas seem to stand within numbers in {name}, as in {main.cells[0]},{pair[1].cells[0]}. Pass --decimal "
            "comma for a single column, or save it with semicolons. If these are two numbers, pass --decimal point."
        )


def _base(column: Column) -> str | None:
    return column.unit.base if column.unit else None


def _unit_column(layout: Layout, main: Column) -> Column | None:
    for column in layout.columns:
        beside = column.index == main.index + 1 and (not column.name or "unit" in column.words)
        if (beside or (column.words in ("unit", "units") and main.unit is None)) and column.kind == "text":
            return column if column.cells and words.temperature_or_signal(column.cells[0]) else None
    return None


def _furnace(layout: Layout, free: list[Column], options: LogOptions, name: str, warnings: list[str]) -> Column | None:
    if options.furnace_column is not None:
        if options.furnace_column.lower() == "none":
            return None
        return find_column(layout, options.furnace_column, name, "--furnace-column")
    found = [one for one in free if words.FURNACE.search(one.words) and _may_be_temperature(one)]
    found = [one for one in found if not (words.ASIDE.search(one.words) or words.COUNTER.search(one.words))]
    found = [one for one in found if not words.SETPOINT.search(one.words)] or found
    found = [one for one in found if not words.PYROMETER.search(one.words)] or found
    if len(found) > 1:
        warnings.append(f"Of {listed(found)}, the first is taken as the furnace. --furnace-column chooses.")
    return found[0] if found else None


def _level(column: Column) -> float:
    values = [value for value in column.numbers if not is_status(value)]
    return float(np.median(values)) if values else np.nan


def _may_be_temperature(column: Column) -> bool:
    if column.unit:
        return column.unit.base == "K"
    return not (column.time_unit or column.suffix or "%" in column.name) and 10 < _level(column) < 9000


def _analysed(free: list[Column], given: Unit | None, options: LogOptions, name: str, furnace: Column | None) -> Column:
    aside = (words.ASIDE, words.COUNTER, words.SETPOINT, words.AMBIENT, words.FURNACE)
    free = [column for column in free if not words.names_time(column.name) or column.words == "t"]
    wanted = [column for column in free if not any(kind.search(column.words) for kind in aside)]
    # "Sample temperature" and "U / V" are readings, whatever else those words mean.
    wanted += [one for one in free if re.match("sample t", one.words) or (one.words == "sample" and one.unit)]
    wanted = wanted or [one for one in free if not (_counts_rows(one) or any(k.search(one.words) for k in aside[2:]))]
    temperatures = [column for column in wanted if _may_be_temperature(column)]
    signals = [column for column in wanted if _base(column) in ("A", "V")]
    if (given.base != "K") if given else (signals and not temperatures):
        unnamed = [column for column in wanted if column.unit is None]
        found = signals or [column for column in unnamed if column not in temperatures] or unnamed
        tests = [lambda one: _base(one) == (given and given.base), lambda one: words.PHOTODIODE.search(one.words)]
        tests += [lambda one: words.SIGNAL.search(one.words)]
    else:
        found = temperatures or [column for column in wanted if column.unit is None]
        tests = [lambda one: one.unit or words.TEMPERATURE.search(one.words) or words.PYROMETER.search(one.words)]
        tests += [lambda one: not words.PHOTODIODE.search(one.words), lambda one: _reaches(one, given, options.cell)]
        tests += [lambda one: words.PYROMETER.search(one.words)]
    for test in (lambda one: len(set(one.cells)) > 1, lambda one: not _counts_rows(one), *tests):
        found = [column for column in found if test(column)] or found  # type: ignore[no-untyped-call]
    if len(found) > 1 and _one_quantity(found):
        found = [column for column in found if column.unit == given][:1] or found[:1]
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(f"In {name}, {listed(found)} could each be the reading. Pass --column.")
    but = f" but the furnace's, {furnace.label}" if furnace else ""
    kind = "signals" if given and given.base != "K" else "temperatures"
    raise InputError(f"{name} has no column of {kind}{but}. Pass --column, or check --unit.")


def _reaches(column: Column, given: Unit | None, cell: str | None) -> bool:
    """Whether the column comes anywhere near the cell's temperature."""
    values = column.numbers
    if cell is None or not len(values):
        return False
    units = [unit] if (unit := column.unit or given) else [KELVIN, CELSIUS, FAHRENHEIT]
    cell_K = find_cell(cell).temperature_K
    return any(unit.to_base(values.min()) - 30 < cell_K < unit.to_base(values.max()) + 30 for unit in units)


def _one_quantity(columns: list[Column]) -> bool:
    """The same readings in two units."""
    in_base = [column.unit.to_base(column.numbers) for column in columns if column.unit]
    if len({column.unit for column in columns if column.unit}) < len(columns) or len(set(map(len, in_base))) > 1:
        return False
    return all(np.allclose(values, in_base[0], rtol=1e-5, atol=0) for values in in_base)
