"""What the formats of the spectrometers' makers have in common."""

import re
from datetime import datetime
from typing import NamedTuple

import numpy as np

from meltwatch.errors import InputError
from meltwatch.ingest.numbers import parse_number
from meltwatch.model.scans import Floats, Values

CALIBRATED = "calibrated values"  # stands for the unit of an irradiance whose file names none


class MakerScan(NamedTuple):
    form: str
    unit: str  # as the file spells it
    wavelength_nm: Floats
    signal: Floats
    values_are: Values | None = None
    may_be_rate: bool = False
    dark: Floats | None = None
    integration_time_ms: float | None = None
    smoothed: int = 0  # pixels on either side
    clock: tuple[datetime, str] | None = None  # as a wall clock showed it, and its zone's name
    is_swept: bool = False  # a monochromator read one wavelength after another
    irradiance: tuple[Floats, str] | None = None  # with its unit, where one stands beside the counts
    objection: str = ""  # a reason to refuse the file, unless the user says what its values are
    doubt: str = ""  # a reason to warn, likewise


def number_rows(lines: list[str], first: int, separator: str | None, widths: range, name: str) -> Floats:
    """Return the lines from `first` on as numbers. No maker sets thousands apart, so a comma is a decimal mark."""
    body = "\n".join(lines[first:])
    if separator != ",":
        body = body.replace(",", ".")
    if not re.search(r"\d", body):
        raise InputError(f"{name} has no rows of numbers.")
    try:
        rows = np.loadtxt(body.split("\n"), delimiter=separator, comments=None, ndmin=2)
    except ValueError:
        return _row_by_row(lines, first, separator, widths, name)
    if rows.shape[1] not in widths or np.isinf(rows).any():
        return _row_by_row(lines, first, separator, widths, name)
    return rows


def _row_by_row(lines: list[str], first: int, separator: str | None, widths: range, name: str) -> Floats:
    """Return rows that are less tidy, or name the line that is none."""
    rows: list[list[float | None]] = []
    for line_number, line in enumerate(lines[first:], first + 1):
        filled = line.strip().rstrip(",; \t")
        if not filled:
            continue
        row = [np.nan if cell.strip().lower() == "nan" else number(cell) for cell in filled.split(separator)]
        if None in row or len(row) not in widths or (rows and len(row) != len(rows[0])):
            raise InputError(
                f"{name}, line {line_number}: {line.strip()[:40]!r} is not a row of this spectrum. Save it again."
            )
        rows.append(row)
    return np.array(rows, float)


def number(cell: str) -> float | None:
    return parse_number(cell.strip('" ').replace(",", "."))


def decimal_mark(lines: list[str], separator: str | None) -> str | None:
    """Return the decimal mark of the last rows, or None if they are whole numbers."""
    last_rows = "".join(lines[-5:])
    if separator != "," and "," in last_rows:
        return ","
    return "." if "." in last_rows else None


def whole_number(header: list[str], key: str) -> int | None:
    """Return the value of the first line `…key…: number`."""
    for line in header:
        said, _, value = line.partition(":")
        if re.search(key, said.lower()) and (found := re.match(r"\s*(\d+)", value)):
            return int(found[1])
    return None
