"""Which column is analysed, and which are the other channels."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from meltwatch.errors import InputError
from meltwatch.ingest.logs import headers
from meltwatch.ingest.logs.candidates import find_analysed, may_be_furnace
from meltwatch.ingest.logs.column import Column, likeliest, listed
from meltwatch.ingest.logs.layout import Layout, find_column
from meltwatch.ingest.logs.options import LogOptions
from meltwatch.ingest.logs.time_column import TimeColumns, find_time
from meltwatch.model.samples import Channel

_OTHER_CHANNELS: tuple[tuple[Channel, re.Pattern[str], tuple[str, ...]], ...] = (  # by their words and their units
    ("photodiode", headers.PHOTODIODE, ("A", "V")),
    ("ambient", headers.AMBIENT, ("K",)),
)
_OUR_HEADER = re.compile(r"t(,(value|(pyrometer|photodiode|furnace|ambient)(_[kav])?))+,flag(,segment)?")


@dataclass(frozen=True)
class Roles:
    time: TimeColumns | None
    primary: Channel
    channels: dict[Channel, Column]
    unit: Column | None = None  # one that names the analysed column's unit, row by row
    flag: Column | None = None  # these two only in our own files
    segment: Column | None = None
    warnings: Sequence[str] = ()


def find_roles(layout: Layout, options: LogOptions, name: str, live: bool = False) -> Roles:
    main = None if options.column is None else find_column(layout, options.column, name, "--column")
    time = find_time(layout, options, name, main, live)
    times = time.all if time else []
    if main and main in times:
        raise InputError(f"In {name}, {main.label} cannot be both the time and the reading. Check --column.")
    if main and options.as_written:
        return Roles(time, "pyrometer", {"pyrometer": main})
    ours = _our_columns(layout)
    free = [one for one in ours.values() or layout.columns if one not in (*times, main)]
    free = [one for one in free if _may_hold_readings(one, bool(ours))]
    furnace, warnings = _furnace(layout, free, options, name)
    if furnace and furnace in (*times, main):
        raise InputError(f"In {name}, {furnace.label} cannot be the furnace too. Check --furnace-column.")
    free = [one for one in free if one is not furnace]
    if main is None:
        main, doubts = find_analysed(free, options, name, furnace)
        warnings += doubts
    if layout.separator == "," and options.decimal is None:
        _check_not_split(layout, main, name)
    unit_column = _unit_column(layout, main)
    primary = _channel_of(main, unit_column, options)
    channels = _other_channels(free, furnace, main) | {primary: main}
    return Roles(time, primary, channels, unit_column, ours.get("flag"), ours.get("segment"), warnings)


def _our_columns(layout: Layout) -> dict[str, Column]:
    """By name, if the header is one that Meltwatch writes. Its other sensors are never analysed."""
    named = {column.name.casefold(): column for column in layout.columns if not column.name.startswith("sensor/")}
    return named if _OUR_HEADER.fullmatch(",".join(named).rstrip(",")) else {}


def _may_hold_readings(column: Column, ours: bool) -> bool:
    """In our own files a slow channel may be empty in all the rows that were sampled."""
    return column.kind == "number" or (ours and column.kind == "empty" and column.unit is not None)


def _channel_of(main: Column, unit_column: Column | None, options: LogOptions) -> Channel:
    unit = options.given_unit or main.unit or (unit_column and headers.temperature_or_signal(unit_column.cells[0]))
    return "photodiode" if unit and unit.base in ("A", "V") and not options.sensor else "pyrometer"


def _other_channels(free: list[Column], furnace: Column | None, main: Column) -> dict[Channel, Column]:
    channels: dict[Channel, Column] = {"furnace": furnace} if furnace else {}
    for channel, words, bases in _OTHER_CHANNELS:
        found = [one for one in free if one.says(words) and one.base in bases]
        if len(found) == 1 and found[0] is not main:
            channels[channel] = found[0]
    return channels


def _check_not_split(layout: Layout, main: Column, name: str) -> None:
    """Whole numbers with more whole numbers after them are more likely one reading with a decimal comma."""
    pair = layout.columns[main.index : main.index + 2]
    whole = len(pair) == 2 and not pair[1].name and all("".join(one.cells).isdigit() for one in pair)
    if whole and not (pair[1].is_regular() and (pair[1].first_steps() >= 0).all()):
        raise InputError(
            f"Commas seem to stand within numbers in {name}, as in {main.cells[0]},{pair[1].cells[0]}. Pass --decimal "
            "comma for a single column, or save it with semicolons. If these are two numbers, pass --decimal point."
        )


def _unit_column(layout: Layout, main: Column) -> Column | None:
    for column in layout.columns:
        beside = column.index == main.index + 1 and (not column.name or "unit" in column.words)
        if (beside or (column.words in ("unit", "units") and main.unit is None)) and column.kind == "text":
            return column if column.cells and headers.temperature_or_signal(column.cells[0]) else None
    return None


def _given_furnace(layout: Layout, given: str, name: str) -> Column:
    column = find_column(layout, given, name, "--furnace-column")
    if stated := column.unit.symbol if column.unit and column.base != "K" else column.foreign_unit:
        raise InputError(f"In {name}, {column.label} is in {stated}, not K, °C or °F. Check --furnace-column.")
    return column


def _furnace(layout: Layout, free: list[Column], options: LogOptions, name: str) -> tuple[Column | None, list[str]]:
    if (given := options.furnace_column) is not None:
        return None if given.lower() == "none" else _given_furnace(layout, given, name), []
    found = [
        one
        for one in free
        if one.says(headers.FURNACE) and may_be_furnace(one, options) and not one.says(headers.ASIDE, headers.COUNTER)
    ]
    found = likeliest(found, lambda one: not one.says(headers.SETPOINT), lambda one: not one.says(headers.PYROMETER))
    if len(found) > 1:
        taken = f"Of {listed(found)}, the first is taken as the furnace."
        return found[0], [f"{taken} Pass --furnace-column to choose another."]
    return next(iter(found), None), []
