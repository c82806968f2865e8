"""A spectroradiometer's scans, from files."""

import re
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from meltwatch.errors import InputError
from meltwatch.ingest.logs import Log, LogOptions, headers
from meltwatch.ingest.logs.column import Column
from meltwatch.ingest.logs.formats import Text, load
from meltwatch.ingest.logs.table import MAX_TABLE_BYTES, read_table, table_of
from meltwatch.ingest.tables import makers, scan_times
from meltwatch.ingest.tables.columns import SIGNAL, UNCERTAINTY, WAVELENGTH, Columns, Say
from meltwatch.model.samples import NO_SEQ, Flag, Floats, SpectrumReading
from meltwatch.model.units import OVERFLOW
from meltwatch.radiometry.signals import with_clipping

_HEADER = "wavelength_nm,signal"
_EXPOSURE = r"integra|exposure|dwell|^(int time|t ?int|texp)\b"
_STD = r"\b(std|sd|stdev|stddev|sigma|standard deviation|standard uncertainty)\b|^(u signal|signal u|u rel)"


class Scan(NamedTuple):
    readings: list[SpectrumReading]
    unit: str  # of the signals, if the file names one
    has_clock: bool = True  # else it was given its time


class Clock(NamedTuple):
    """What a blackbody's scan is set beside."""

    log: Log
    offset_s: float | None


def read_scan(path: Path, options: LogOptions, say: Say, clock: Clock | None = None) -> Scan:
    """The blackbody's scan, with times on that clock; or with none, the lamp's."""
    text = load(path, path.name, MAX_TABLE_BYTES)
    if made := made_by(text, path.name):
        return _from_maker(made, path.name, options, say, clock)
    return _from_table(text, path.name, options, say, clock)


def made_by(text: Text, name: str) -> makers.MakerScan | None:
    made = makers.read_maker(text.lines.decode(errors="replace"), name)
    if made and not ((made.wavelength_nm >= 100) & (made.wavelength_nm <= 100_000)).all():
        raise InputError(f"The first column of {name} is not wavelengths in nm. Save it against those.")
    return made


def _from_maker(made: makers.MakerScan, name: str, options: LogOptions, say: Say, clock: Clock | None) -> Scan:
    time_s = 0.0 if clock is None else scan_times.of_array(made.clock, clock.log, name, options.zone, clock.offset_s)
    exposure = [f"exposure {made.integration_time_ms:g} ms"] if made.integration_time_ms else []
    told = [f"{len(made.signal)} rows of {made.unit}", *exposure, *["with a dark"] * (made.dark is not None)]
    say(f"Read {name} as {made.form}'s: {', '.join(told + [f'at {time_s:.10g} s'] * bool(clock))}.")
    darks = [None] * len(made.signal) if made.dark is None else made.dark.tolist()
    readings = [
        SpectrumReading(time_s, read, at_nm, _source(clock), NO_SEQ, _flag(read), dark, made.integration_time_ms)
        for read, at_nm, dark in zip(made.signal.tolist(), made.wavelength_nm.tolist(), darks, strict=True)
    ]
    has_clock = clock is None or (made.clock is not None and clock.log.scale != "elapsed")
    return Scan(with_clipping(readings, made.smoothed), made.unit, has_clock)


def _source(clock: Clock | None) -> Literal["blackbody", "lamp"]:
    return "lamp" if clock is None else "blackbody"


def _flag(signal: float) -> int:
    return int(Flag.OVER_RANGE) if abs(signal) >= OVERFLOW else 0


def _from_table(text: Text, name: str, options: LogOptions, say: Say, clock: Clock | None) -> Scan:
    columns = Columns(table_of(text, name, options), say)
    table, source = columns.table, _source(clock)
    sources, flags = columns.take("source", "^source$"), columns.take("flag", "^flag$")
    exposure_ms, time = _exposure_ms(columns, text), _time_column(columns, wanted=clock is not None)
    std = columns.take("std", _STD, unless=f"dark|background|{WAVELENGTH}")
    dark = columns.take("dark", r"\b(dark|background)\b", unless=f"{UNCERTAINTY}|correct|subtract|minus|less")
    wavelength, signal = wavelength_and(columns, "signal", SIGNAL, "time_s," * bool(clock) + _HEADER)
    raw, factor = table.numbers(signal, missing_ok=True), signal.unit.factor if signal.unit else 1.0
    flag = table.numbers(flags).astype(int) if flags and flags.kind == "number" else np.zeros(len(table), int)
    flag[abs(raw) >= OVERFLOW] |= Flag.OVER_RANGE
    mine = np.ones(len(table), bool)
    if sources and {"blackbody", "lamp"} & set(named := [cell.lower() for cell in table.texts(sources)]):
        mine = np.array(named) == source
    extras = [_optional(columns, dark, factor), exposure_ms, _std(columns, std, raw * factor, factor)]
    rows = zip(_times_s(columns, time, clock, mine), raw * factor, columns.nanometres(wavelength), strict=True)
    columns.tell()
    readings = [
        SpectrumReading(float(at_s), float(read), float(at_nm), source, NO_SEQ, int(bits), *map(_or_none, more))
        for (at_s, read, at_nm), bits, is_mine, *more in zip(rows, flag, mine, *extras, strict=True)
        if is_mine
    ]
    return Scan(
        with_clipping(readings), signal.unit.base if signal.unit else signal.other_unit, bool(time or not clock)
    )


def _or_none(value: float) -> float | None:
    return None if np.isnan(value) else float(value)


def _optional(columns: Columns, column: Column | None, factor: float) -> Floats:
    """In the signal's unit, unless it names its own. NaN where there is none."""
    if column is None:
        return np.full(len(columns.table), np.nan)
    return columns.table.numbers(column, missing_ok=True) * (column.unit.factor if column.unit else factor)


def _std(columns: Columns, column: Column | None, signal: Floats, factor: float) -> Floats:
    said = "" if column is None else f"{headers.plain(column.name)} {column.suffix}"
    share = 0.01 if re.search("%|percent", said) else 1.0 if "rel" in said else None
    std = _optional(columns, column, factor) if share is None else _optional(columns, column, share) * np.abs(signal)
    if column is not None and (std < 0).any():
        raise InputError(f"{columns.table.name} has a negative value in {column.label}. Correct it.")
    return std


def _exposure_ms(columns: Columns, text: Text) -> Floats:
    table, column = columns.table, columns.take("exposure", _EXPOSURE)
    if column is None:
        stated_ms = makers.exposure_ms(
            text.lines.decode(errors="replace").split("\n")[: table.lines[0] - 1], table.name
        )
        if stated_ms is not None:
            columns.say(f"{table.name} states an exposure of {stated_ms:g} ms above its rows.")
        return np.full(len(table), stated_ms or np.nan)
    unit = makers.milliseconds(f"{column.name} {column.suffix}")
    found_ms = table.numbers(column, missing_ok=True) * (unit or np.nan)
    if unit is None or (found_ms <= 0).any():
        raise InputError(f"{table.name} needs exposures above 0, with a unit, in {column.label}: integration_time_ms.")
    return found_ms


def _times_s(columns: Columns, column: Column | None, clock: Clock | None, mine: NDArray[np.bool_]) -> Floats:
    table = columns.table
    if clock is None or not mine.any():
        return np.zeros(len(table))
    if column is None:
        columns.say(f"{table.name} has no times, so it is taken to have been read at one moment.")
        return np.full(len(table), scan_times.of_array(None, clock.log, table.name, None, clock.offset_s))
    time_s, given_s = table.times(clock.log, column), clock.offset_s
    return time_s + (
        scan_times.usual_offset_s(time_s[mine], clock.log, table.name, columns.say) if given_s is None else given_s
    )


def read_spectrum(path: Path, say: Say) -> list[tuple[float, float]]:
    """Wavelengths in nm, each with a radiance or an irradiance in any unit."""
    columns = Columns(read_table(path), say)
    wavelength, value = wavelength_and(columns, "value", "radian|^(e|l|value)( |$)", "wavelength_nm,value")
    pairs = zip(columns.nanometres(wavelength).tolist(), columns.table.numbers(value, True).tolist(), strict=True)
    columns.tell(unused_too=False)
    return list(pairs)


def _time_column(columns: Columns, wanted: bool) -> Column | None:
    """It is set aside even if it is not wanted. A date and a time of day in two columns count as one."""
    if not columns.table.has_header:
        stamps = [one for one in columns.free if one.kind == "stamp"]
        found = stamps or columns.free[: len(columns.numeric()) == 3]
    else:
        found = [one for one in columns.free if one.kind == "stamp" or headers.names_time(one.name)]
    for column in found[1:] if wanted else found:
        columns.free.remove(column)
    return columns.only("time", found[:1]) if wanted else None


def wavelength_and(columns: Columns, role: str, pattern: str, header: str) -> tuple[Column, Column]:
    wavelength = columns.take("wavelength", WAVELENGTH, unless=f"{UNCERTAINTY}|{pattern}|w m|^lacks ")
    if wavelength is None:
        in_nm = [one for one in columns.numeric() if "nm" in (one.other_unit, one.suffix)]
        by_place = columns.numeric()[:1] if len(columns.numeric()) == 2 and not columns.table.has_header else []
        wavelength = columns.only("wavelength", in_nm or by_place)
    wavelength = columns.need("wavelength", wavelength, header)
    value = columns.take(role, pattern, unless=UNCERTAINTY) or columns.only(role, columns.numeric())
    return wavelength, columns.need(role, value, header)


def check_units(scans: list[Scan]) -> None:
    exposures = {one.integration_time_ms for scan in scans for one in scan.readings}
    units = {scan.unit for scan in scans if scan.unit}
    if makers.UNSURE in units and len(exposures) > 1:
        raise InputError(
            "An Ocean scan has values too small for counts, and the exposures differ. Counts must be divided by their "
            "exposure, and an irradiance must not. Save raw counts; or if the scan is an irradiance, add the word "
            "irradiance to its first line."
        )
    if len(units := units - {makers.UNSURE}) > 1:
        raise InputError(
            f"The scans are in different units: {' and '.join(sorted(units))}. Give all signals in one unit."
        )
