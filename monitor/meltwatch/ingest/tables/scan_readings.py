"""The numbers in a table's columns as readings: in one unit, and with what the file says that they mean."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from meltwatch.errors import InputError
from meltwatch.ingest.logs import Table, headers
from meltwatch.ingest.logs.column import Column
from meltwatch.ingest.scan_checks import SignalUnit, impossible, overflow_flags, signal_unit
from meltwatch.ingest.tables import coverage
from meltwatch.ingest.tables.columns import Columns
from meltwatch.ingest.tables.exposures import milliseconds, possible_exposures, stated_exposure_ms
from meltwatch.ingest.tables.scan_file import ScanOptions
from meltwatch.ingest.tables.signal_heading import SignalHeading, says_net, signal_heading, unit_in
from meltwatch.ingest.tables.spectrum_table import stated_unit
from meltwatch.model.samples import Flag
from meltwatch.model.scans import Description, Floats, Scan, Values
from meltwatch.model.units import OVERFLOW

_HIGHEST_FLAG = 2**30
_SWITCH = re.compile(r"(?i)(.*?)[\s:=,;]+(yes|true|on|enabled|no|false|off|disabled)\W*")


class ScanColumns(NamedTuple):
    wavelength: Column
    signal: Column
    dark: Column | None
    exposure: Column | None
    std: Column | None
    flag: Column | None


def readings_of(columns: Columns, chosen: ScanColumns, options: ScanOptions) -> Scan:
    """Return all rows as one scan, which still lacks its times and its true source."""
    table = columns.table
    heading = _heading(table, chosen.signal)
    values_are = options.values_are or _values_are(heading)
    about = Description(
        source="lamp",
        unit=heading.unit.name,
        values_are=values_are,
        may_be_rate=heading.may_be_rate and options.values_are is None,
        file=table.name,
    )
    dark = _dark(columns, chosen.dark, heading, options)
    if values_are == "rate" and heading.is_net:
        dark = np.zeros(len(table))  # a rate is not known to be net, so only a dark of zero keeps it whole
    written = table.numbers(chosen.signal, missing_ok=True)
    readings = Scan.of(
        about,
        columns.nanometres(chosen.wavelength),
        written,
        flag=np.clip(table.numbers(chosen.flag), 0, _HIGHEST_FLAG) if chosen.flag else 0,
        seq=0,
        dark=dark,
        integration_time_ms=_exposure_ms(columns, chosen),
        std=_std(table, chosen.std, written, heading.unit),
    )
    return checked(readings, heading.unit.factor)


def checked(scan: Scan, factor: float = 1.0) -> Scan:
    """Return the scan with its values scaled, and flags on those that are no reading. Refuse an impossible one."""
    over_range = overflow_flags(scan.value)
    flag = scan.flag | over_range
    flag[np.isnan(scan.value)] |= Flag.IMPLAUSIBLE
    dark = scan.dark
    if dark is not None and (is_over := np.abs(dark) >= OVERFLOW).any():
        flag[is_over] |= Flag.OVER_RANGE
        dark = np.where(is_over, np.nan, dark)
    value = scan.value if factor == 1 else np.where(over_range, scan.value, scan.value * factor)
    scan = replace(scan, value=value, flag=flag, dark=dark)
    for reason, rows in impossible(scan).items():
        raise InputError(f"{scan.about.file}, reading {rows.argmax() + 1}: {reason}")
    return scan


def _heading(table: Table, signal: Column) -> SignalHeading:
    try:
        heading = signal_heading(signal.name, stated_unit(table))
        if signal.suffix:
            unit = signal_unit(signal.suffix)
            heading = heading._replace(unit=unit, is_rate=heading.is_rate or unit.is_rate)
    except InputError as error:
        raise InputError(f"In {table.name}, {signal.label}: {error}") from None
    if heading.is_raw or heading.is_net:
        return heading
    for line in table.remarks:
        # The correction by covered pixels leaves most of a dark in.
        switch = _SWITCH.fullmatch(line[:200])
        if switch and "dark" in line.lower() and says_net(switch[1]) and not re.search("(?i)electr|dynamic", line):
            is_on = switch[2].lower() in ("yes", "true", "on", "enabled")
            return heading._replace(is_net=is_on, is_raw=not is_on, is_corrected=False)
    return heading


def _values_are(heading: SignalHeading) -> Values | None:
    if heading.is_rate:
        return "rate"
    if heading.is_net:
        return "net"
    if heading.is_raw:
        return "raw"
    return None


def _unit_of(column: Column) -> SignalUnit:
    return signal_unit(column.suffix) if column.suffix else unit_in(column.name)


def _dark(columns: Columns, column: Column | None, heading: SignalHeading, options: ScanOptions) -> Floats | None:
    """Return the darks in the scan's unit. A column that names no unit is in the signal's."""
    if column is None:
        return None
    where = f"In {columns.table.name}, {column.label}"
    unit = _unit_of(column)
    if unit.name and heading.unit.name and unit.name != heading.unit.name:
        if not (heading.is_net or heading.is_calibrated):
            raise InputError(
                f"{where} is in {unit.name}, and the signal in {heading.unit.name}. Give both in one unit."
            )
        columns.doubts.append(f"{where} is not subtracted, for it is not in the signal's unit.")
        return None
    if options.values_are is None and not (heading.is_raw or heading.is_net):
        if heading.is_calibrated and not unit.name:
            raise InputError(
                f"{where} stands beside calibrated values, which may be net of it. "
                "Delete it if they are; or else give it their unit in its heading."
            )
        if heading.is_corrected:
            raise InputError(
                f"{where} stands beside a corrected signal, which may be net of it. "
                f"Say which with {options.values_option}: net or raw."
            )
    written = columns.table.numbers(column, missing_ok=True)
    factor = unit.factor if unit.name else heading.unit.factor
    return np.where(np.abs(written) >= OVERFLOW, written, written * factor)


def _std(table: Table, column: Column | None, written: Floats, signal: SignalUnit) -> Floats | None:
    """Return each reading's standard uncertainty in the scan's unit. `written` is the signal as the file has it."""
    if column is None:
        return None
    stated = table.numbers(column, missing_ok=True)
    if (stated < 0).any():
        raise InputError(f"{table.name} has a negative value in {column.label}. Correct it.")
    stated = stated / min(coverage.factors_in_heading(column.name), default=1.0)
    said = f"{headers.plain(coverage.without_level(column.name))} {column.suffix}"
    magnitude = np.where(np.abs(written) < OVERFLOW, np.abs(written), np.nan) * signal.factor
    if re.search("%|percent", said):
        return stated / 100 * magnitude
    if "rel" in said:
        return stated * magnitude
    unit = _unit_of(column)
    return stated * (unit.factor if column.unit else signal.factor)


def _exposure_ms(columns: Columns, chosen: ScanColumns) -> Floats | float | None:
    table = columns.table
    column = chosen.exposure
    if column is None:
        prose = _prose(table)
        stated_ms = stated_exposure_ms(prose, table.name, _decimal_mark(chosen))
        if stated_ms is None and (lines := possible_exposures(prose)):
            columns.doubts.append(
                f"In {table.name}, {lines[0][:40]!r} is not used. If it is the exposure, call it `Integration time`."
            )
        return stated_ms
    unit_ms = milliseconds(f"{column.name} {column.suffix}")
    written = table.numbers(column, missing_ok=True)
    if unit_ms is None or (written <= 0).any():
        raise InputError(f"{table.name} needs exposures above 0, with a unit, in {column.label}: integration_time_ms.")
    return written * unit_ms


def _prose(table: Table) -> list[str]:
    """Return the remarks, without the header. Commas that end a key's cell and its values' are no decimal marks."""
    names = [column.name for column in table.columns if column.name]
    lines = [line for line in table.remarks if len(names) < 2 or not all(name in line for name in names)]
    if table.separator != ",":
        return lines
    return [line.replace(",", " ") if re.match(r'[^\d,]*,[^"]*$', line) else line for line in lines]


def _decimal_mark(chosen: ScanColumns) -> str | None:
    """Return the rows' decimal mark, or None if they are whole numbers."""
    for column in (chosen.signal, chosen.wavelength):
        if any(column.decimal in cell for cell in column.cells):
            return column.decimal
    return None
