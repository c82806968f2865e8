"""Scans from a plain table, which has a row for each reading."""

import re
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from meltwatch.errors import InputError
from meltwatch.ingest.logs import Table, headers
from meltwatch.ingest.logs.column import Column, likeliest
from meltwatch.ingest.logs.formats import Text
from meltwatch.ingest.logs.times import Times
from meltwatch.ingest.numbers import parse_number
from meltwatch.ingest.scan_checks import signal_unit, values_named
from meltwatch.ingest.tables.columns import SIGNAL, UNCERTAINTY, WAVELENGTH, Columns
from meltwatch.ingest.tables.scan_file import ScanFile, ScanOptions
from meltwatch.ingest.tables.scan_readings import ScanColumns, readings_of
from meltwatch.ingest.tables.signal_heading import DARK, says_net
from meltwatch.ingest.tables.spectrum_table import spectrum_table, take_wavelength
from meltwatch.model.gathering import PAUSE_S, gathered
from meltwatch.model.scans import (
    OPTIONAL_COLUMNS,
    SOURCES,
    Scan,
    Source,
    Values,
    compact,
    counting,
    for_each,
    lamp_name,
)

_HEADER = "wavelength_nm,signal"
_EXPOSURE = r"integra(?!ted|l)|exposure|dwell|belichtung|^(int time|t ?int|texp)\b"
_STD = r"\b(std|sd|stdev|stddev|\d?sigma|standard deviation|standard uncertainty)\b|^(u signal|signal u|u rel)"
_LAMP = r"^lamp( (name|id|no|nr|number|serial|sn))?$"
_MOST_GROUPS = 200  # a file with more has numbers in its column of lamps
_YES = ("true", "1", "yes", "wahr", "vrai")
_NO = ("false", "0", "no", "falsch", "faux", "")


class _Labels(NamedTuple):
    """The columns that say to which scan a row belongs."""

    source: Column | None
    lamp: Column | None
    dismissed: Column | None
    values_are: Column | None
    unit: Column | None
    full_scale: Column | None


class _Group(NamedTuple):
    source: Source
    lamp: str | None
    values_are: Values | None = None
    unit: str = ""
    full_scale: float | None = None


def read_scan_table(text: Text, name: str, source: Source | None, options: ScanOptions) -> ScanFile:
    """Return the table's scans. They are of `source`, unless a column gives each row's own."""
    table = spectrum_table(text, name, options.table, options.layouts)
    columns = Columns(table)
    own_warnings = columns.take("warnings", "^warnings$")
    labels, time, measured = _roles(columns, source)
    readings = readings_of(columns, measured, options)
    times, time_fault = _times(table, time, options.now_s)
    if times is not None:
        readings = replace(readings, time_s=times.seconds)
        times = times._replace(seconds=times.seconds[:1].copy())
    groups = _groups(columns, labels, source)
    warnings = columns.warnings()
    row_warnings, row_places = _cells(table, own_warnings)
    scans: list[Scan] = []
    for group, rows in groups.items():
        part = _as_labelled(_selected(readings, rows), group, options.values_are)
        part = part.warned(*warnings)
        if own_warnings is not None:
            part = part.warned(*(row_warnings[place] for place in np.unique(row_places[rows]) if row_warnings[place]))
        scans += map(_finished, _split(part))
    summary = columns.summary()
    if measured.exposure is None and readings.integration_time_ms is not None:
        summary += f"; exposure {readings.integration_time_ms[0]:g} ms, from above the rows"
    doubts: tuple[str, ...] = ()
    if times is not None and times.warnings:
        doubts = (f"The times in {name} have no unit, and are read as seconds. Head them time_s.",)
    return ScanFile(name=name, scans=scans, summary=summary, times=times, time_fault=time_fault, time_doubts=doubts)


def _roles(columns: Columns, source: Source | None) -> tuple[_Labels, Column | None, ScanColumns]:
    """Take the columns, the least mistakable first, so that the signal may be the one that is left."""
    sources = columns.only(
        "source", [one for one in columns.headed("source", "^source$") if _names_sources(one, columns)]
    )
    flag = columns.only("flag", [one for one in columns.headed("flag", "^flag$") if one.kind == "number"])
    dismissed = columns.take("dismissed", "^dismissed$")
    values_are = columns.take("values_are", "^values are$")
    unit = columns.take("unit", "^unit$")
    full_scale = columns.take("full_scale", "^full scale$")
    exposure = columns.take("exposure", _EXPOSURE)
    time = _take_time(columns)
    std = columns.take("std", _STD, unless=f"{DARK}|{WAVELENGTH}")
    darks = columns.headed("dark", DARK, unless=f"{UNCERTAINTY}|correct|subtract|minus|less")
    dark = columns.only("dark", [column for column in darks if not says_net(column.name)])
    wavelength = take_wavelength(columns, SIGNAL, _HEADER)
    signal = _take_signal(columns, has_dark=dark is not None)
    if signal is None and source == "dark":
        signal = dark
        dark = None
    signal = columns.need("signal", signal, _HEADER)
    labels = _Labels(sources, columns.take("lamp", _LAMP), dismissed, values_are, unit, full_scale)
    return labels, time, ScanColumns(wavelength, signal, dark, exposure, std, flag)


def _names_sources(column: Column, columns: Columns) -> bool:
    if any(cell.lower() in SOURCES for cell in column.cells):  # its sample is quicker to look through
        return True
    texts, _ = columns.table.labels(column)
    return any(text.lower() in SOURCES for text in texts)


def _take_time(columns: Columns) -> Column | None:
    """Take the first column of times, and set any others aside. A date and a time of day count as one."""
    if columns.table.has_header:
        found = [one for one in columns.free if one.kind == "stamp" or headers.names_time(one.name)]
    else:
        found = [one for one in columns.free if one.kind == "stamp"]
        if not found and len(columns.numeric()) == 3:
            found = columns.free[:1]
    for column in found[1:]:
        columns.free.remove(column)
    return columns.only("time", found[:1])


def _take_signal(columns: Columns, has_dark: bool) -> Column | None:
    """Take the signal. Of a raw and a net one, the raw one shows clipping, and serves if its dark is there."""
    found = columns.headed("signal", SIGNAL, unless=f"{UNCERTAINTY}|^lamp (current|volt)")
    found = found or columns.headed("signal", "radian|^intensit", unless=UNCERTAINTY) or columns.numeric()
    if len(found) == 2 and sum(says_net(column.name) for column in found) == 1:
        found = likeliest(found, lambda column: says_net(column.name) != has_dark)
    return columns.only("signal", found)


def _times(table: Table, column: Column | None, now_s: float | None) -> tuple[Times | None, str]:
    """Return the times, or why they cannot be read. A lamp can do without them."""
    if column is None:
        return None, ""
    try:
        return table.own_times(column, now_s), ""
    except InputError as error:
        return None, str(error)


def _groups(columns: Columns, labels: _Labels, source: Source | None) -> dict[_Group, NDArray[np.bool_]]:
    """Return the rows of each source, lamp and kind of values. Dismissed rows are in none."""
    table = columns.table
    if source is not None and not any(labels):
        return {_Group(source, None): np.ones(len(table), bool)}
    if labels.source is None and source is None:
        raise InputError(f'{table.name} has no column `source`. Give `source`: "blackbody", "lamp" or "dark".')
    cells = [_cells(table, column) for column in labels]
    code = np.ravel_multi_index([places for _, places in cells], [len(texts) for texts, _ in cells])
    firsts = np.flatnonzero(np.append(True, code[1:] != code[:-1]))
    _, earliest = np.unique(code[firsts], return_index=True)
    groups: dict[_Group, NDArray[np.bool_]] = {}
    for row in np.sort(firsts[earliest]):
        own_source, lamp, dismissed, values_are, unit, full_scale = (texts[places[row]] for texts, places in cells)
        where = f"{table.name}, line {table.lines[row]}"
        if dismissed.lower() not in _YES + _NO:
            raise InputError(f"{where}: `dismissed` is true or false, and not {dismissed[:40]!r}.")
        if dismissed.lower() in _YES:
            continue
        named = source if labels.source is None else next((one for one in SOURCES if one == own_source.lower()), None)
        if named is None:
            columns.doubts.append(f"In {table.name}, rows of the source {own_source[:40]!r} are not used.")
            continue
        try:
            name = lamp_name(lamp) if named == "lamp" else None
            group = _Group(named, name, values_named(values_are), unit, _full_scale(full_scale))
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        groups[group] = (code == code[row]) | groups.get(group, False)
        if len(groups) > _MOST_GROUPS:
            raise InputError(f"{table.name} has more than {_MOST_GROUPS} kinds of scan. Check its column `lamp`.")
    return groups


def _full_scale(text: str) -> float | None:
    if not text:
        return None
    level = parse_number(text) or parse_number(text, ",")
    if level is None or level <= 0:
        raise InputError(f"`full_scale` is a number above 0, and not {text[:40]!r}.")
    return level


def _as_labelled(readings: Scan, group: _Group, values_are: Values | None) -> Scan:
    """Return the readings as their rows' own cells describe them. The user's `values_are` counts before those."""
    about = readings.about
    unit = signal_unit(group.unit)
    if unit.name and about.unit not in ("", unit.name):
        raise InputError(f"{about.file} gives its signal in {about.unit}, and in {group.unit[:40]}. Delete one.")
    if unit.name and not about.unit:
        scaled = {name: readings.column(name) * unit.factor for name in ("value", "dark", "std")}
        readings = replace(readings, **scaled).described(unit=unit.name)
    return readings.described(
        source=group.source,
        lamp=group.lamp,
        values_are=values_are or group.values_are or ("rate" if unit.is_rate else about.values_are),
        full_scale=None if group.full_scale is None else group.full_scale * unit.factor,
    )


def _cells(table: Table, column: Column | None) -> tuple[list[str], NDArray[np.int32]]:
    """Return the column's different texts, and each row's place among them. A column that is lacking is blank."""
    if column is None:
        return [""], for_each(np.zeros(1, np.int32), len(table))
    return table.labels(column, _as_text)


def _as_text(cell: str) -> str:
    """Return the cell without what CSV and spreadsheets put about a text. Lamps A and A' must stay two."""
    text = cell.strip()
    if quoted := re.fullmatch(r'=?"(.*)"', text):
        text = quoted[1].replace('""', '"')
    elif quoted := re.fullmatch(r"'(.*)'", text):
        text = quoted[1]
    return re.sub(r"^'(?=[=+@-])", "", text).strip()


def _selected(readings: Scan, rows: NDArray[np.bool_]) -> Scan:
    """Return those rows, without a copy if they stand together."""
    first = int(rows.argmax())
    together = slice(first, first + np.count_nonzero(rows))
    return readings[together] if rows[together].all() else readings[rows]


def _split(readings: Scan) -> list[Scan]:
    """Return the readings as whole scans. Sweeps that all rise from one wavelength are cut without a loop."""
    at_nm = readings.wavelength_nm
    starts = np.flatnonzero(at_nm[1:] <= at_nm[:-1]) + 1
    steps_s = np.diff(readings.time_s)
    steps_s[starts - 1] = np.minimum(steps_s[starts - 1], 0.0)  # a pause between two sweeps is no matter
    if (at_nm[starts] != at_nm[0]).any() or (steps_s < 0).any() or (steps_s > PAUSE_S).any() or 1 in starts[:1]:
        return gathered(readings)
    return [readings[first:end] for first, end in pairwise([0, *starts.tolist(), len(readings)])]


def _finished(scan: Scan) -> Scan:
    """Return the scan without the columns that only other scans of its file fill. One with a dark is raw."""
    changes: dict[str, Any] = {"seq": counting(len(scan))}
    for name in ("time_s", "flag", *OPTIONAL_COLUMNS):
        column = getattr(scan, name)
        if column is None or (name in OPTIONAL_COLUMNS and np.isnan(column).all()):
            changes[name] = None
        else:
            changes[name] = for_each(compact(column).copy(), len(scan))
    scan = replace(scan, **changes)
    if scan.dark is not None and scan.about.values_are is None:
        return scan.described(values_are="raw")
    return scan
