"""Spectra as their makers' software writes them: Ocean, Avantes and Optronic. Other makers' files are refused."""

import csv
import re
from datetime import datetime
from typing import NamedTuple

import numpy as np

from meltwatch.errors import InputError
from meltwatch.ingest.numbers import parse_number
from meltwatch.model.samples import Floats

COUNTS, CALIBRATED, UNSURE = "counts", "calibrated values", "values too small for counts"
_FEWEST_COUNTS = 100.0  # no usable scan peaks lower, and few irradiances in µW/cm²/nm peak higher
_MILLISECONDS = {"s": 1e3, "sec": 1e3, "ms": 1.0, "msec": 1.0, "us": 1e-3, "usec": 1e-3, "μs": 1e-3}
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_DATE = re.compile(r"\b\w{3} (\w{3}) +(\d\d?) (\d\d):(\d\d):(\d\d) (\S+) (\d{4})\b")
_EXPOSURE = re.compile(r"(?i)integra[tcz]|exposure|belichtung|\bint\.? ?time|\btime: ?\d+ ?ms")
_NOT_READ = {
    "a Jaz spectrometer's file": r"(?m)\AJaz |^W\t[DRSP]\b",
    "a JCAMP-DX file": r"(?m)^##(JCAMP-DX|XYDATA|XYPOINTS)",
    "an LI-1800's file": r'(?m)^"?LIMS:',
}


class MakerScan(NamedTuple):
    form: str
    unit: str
    wavelength_nm: Floats
    signal: Floats
    dark: Floats | None = None
    integration_time_ms: float | None = None
    smoothed: int = 0  # pixels on either side
    clock: tuple[datetime, str] | None = None  # as a wall clock showed it, and its zone's name


def read_maker(text: str, name: str) -> MakerScan | None:
    """None for a plain table."""
    head, lines = text[:8000], text.splitlines()
    for kind, sign in _NOT_READ.items():
        if re.search(sign, head):
            raise InputError(f"{name} is {kind}, which we do not read. Save it as a table: wavelength_nm,signal.")
    if re.search(r"(?m)^\s*>>>>>", head):
        return _ocean(lines, name)
    if re.search(r"(?m)^\s*Wave\s*[;,\t].*\n\s*\[nm\]", head):
        return _avantes(lines, name)
    if re.match(r'\s*".*",\s*"[^"]*W[^"]*",[^,]*(,\s*[\d.]+){3}\s*$', lines[0]):
        return _optronic(lines, name)
    return None


def milliseconds(text: str) -> float | None:
    """In the one unit of time that the text names."""
    named = {_MILLISECONDS[word] for word in re.findall(r"[^\W\d_]+", text.casefold()) if word in _MILLISECONDS}
    return named.pop() if len(named) == 1 else None


def exposure_ms(header: list[str], name: str) -> float | None:
    """From lines above the data. One that speaks of the exposure and cannot be read must not be passed over."""
    found = set()
    for line in header:
        if (
            not _EXPOSURE.search(line)
            or not re.search(r"\d", line)
            or re.match(r"Data from|.*[:\t] *(true|false)", line)
        ):
            continue
        unit_ms = milliseconds(re.sub(r"\(\w*\d\w*\)", "", line))  # without a serial number
        values = re.findall(r"(?<![\w.])\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?", re.sub(r"\([^)]*\)", "", line))
        if unit_ms is None or not values or not all(_number(value) for value in values):
            raise InputError(
                f"{name} states an exposure that we cannot read: {line.strip()[:60]!r}. "
                "Delete that line, and give it in a column integration_time_ms."
            )
        found |= {(_number(value) or 0.0) * unit_ms for value in values}
    if len(found) > 1:
        raise InputError(f"{name} states several exposures. Save one spectrum of one spectrometer in each file.")
    return found.pop() if found else None


def _number(cell: str) -> float | None:
    """These files set no thousands apart, so a comma is a decimal mark."""
    return parse_number(cell.replace(",", "."))


def _rows(lines: list[str], first: int, separator: str | None, least: int, most: int, name: str) -> Floats:
    rows: list[list[float | None]] = []
    for number, line in enumerate(lines[first:], first + 1):
        if line.lstrip().startswith(">>>>>"):
            if any(later.strip() for later in lines[number:]):
                raise InputError(f"{name} goes on after its spectrum, at line {number}. Save one in each file.")
            break
        if cells := line.strip().rstrip(",;").split(separator) if line.strip() else []:
            row = [np.nan if cell.strip().lower() == "nan" else _number(cell) for cell in cells]
            if None in row or not least <= len(row) <= most or (rows and len(row) != len(rows[0])):
                raise InputError(
                    f"{name}, line {number}: {line.strip()[:40]!r} is not a row of this spectrum. Save it again."
                )
            rows.append(row)
    if not rows:
        raise InputError(f"{name} has no rows of numbers.")
    return np.array(rows, float)


def _whole(header: list[str], pattern: str) -> int | None:
    found = re.search(rf"(?im)^[^:\n]*(?:{pattern})[^:\n]*:\s*(\d+)", "\n".join(header))
    return int(found[1]) if found else None


def _ocean(lines: list[str], name: str) -> MakerScan:
    """OceanView and SpectraSuite. Their keys are translated, so values are known by their form."""
    first = next(row for row, line in enumerate(lines) if line.lstrip().startswith(">>>>>")) + 1
    header, title = lines[: first - 1], lines[0]
    if re.search(r"(?i)reflect(ion|ance)|transmi(ssion|ttance)|absorbance", title):
        raise InputError(f"{name} holds a ratio to a reference, by its first line. Save the raw spectrum instead.")
    if (axis := re.search(r"(?im)^XAxis mode:\s*(.*\S)", "\n".join(header))) and not axis[1].startswith("Wavelength"):
        raise InputError(f"{name} is saved against {axis[1][:30]}. Save it against wavelengths.")
    wavelength_nm, signal = _rows(lines, first, None, 2, 2, name).T
    if (pixels := _whole(header, "p[ií]xele?s")) not in (None, len(signal)):
        raise InputError(f"{name} has {len(signal)} rows for {pixels} pixels. Copy it again, or correct its header.")
    is_calibrated = "irrad" in f"{title} {name.rpartition('.')[2]}".lower()
    unit = CALIBRATED if is_calibrated else COUNTS if np.nanmax(signal) >= _FEWEST_COUNTS else UNSURE
    exposure, smoothed = exposure_ms(header, name), _whole(header, "boxcar") or 0
    if exposure is None and not is_calibrated:
        raise InputError(
            f"{name} states no integration time that we know. Save it as a table, with integration_time_ms."
        )
    scan = MakerScan("Ocean", unit, wavelength_nm, signal, None, exposure, smoothed, _clock("\n".join(header)))
    return scan._replace(integration_time_ms=None) if is_calibrated else scan


def _clock(header: str) -> tuple[datetime, str] | None:
    if not (found := _DATE.search(header)):
        return None
    month, day, hour, minute, second, zone, year = found.groups()
    try:
        return datetime(int(year), _MONTHS.index(month) + 1, int(day), int(hour), int(minute), int(second)), zone
    except ValueError:
        return None


def _avantes(lines: list[str], name: str) -> MakerScan:
    """AvaSoft's versions order their columns differently. The raw counts serve wherever they are there."""
    at = next(row for row, line in enumerate(lines) if re.match(r"\s*Wave\s*[;,\t]", line))
    separator = next(mark for mark in ";\t," if mark in lines[at])
    names, units = ([cell.strip(" []") for cell in line.split(separator)] for line in lines[at : at + 2])
    columns = dict(zip(map(str.lower, names), _rows(lines, at + 2, separator, 2, len(names), name).T, strict=False))
    counts = next((key for key in columns if key.startswith(("sample", "scope"))), None)
    if counts is None:
        for (key, values), unit in zip(columns.items(), units, strict=False):
            if "irradiance" in key:
                return MakerScan("Avantes", unit, columns["wave"], values)
        raise InputError(f"{name} has no column Sample, only {', '.join(names[1:])[:60]}. Export the raw counts too.")
    exposure = exposure_ms([line for line in lines[:at] if line.lstrip().startswith("Integration")], name)
    if exposure is None:
        raise InputError(f"{name} has lost its integration time. Export it again, with its header.")
    dark = columns.get("dark") if "dark" not in counts else None
    dark = dark if dark is not None and dark.any() else None  # zeros stand for a dark that was never taken
    return MakerScan(
        "Avantes", COUNTS, columns["wave"], columns[counts], dark, exposure, _whole(lines[:at], "smoothing") or 0
    )


def _optronic(lines: list[str], name: str) -> MakerScan:
    """One line of title, unit, date, first, last and step. With a step, the values stand alone."""
    _, unit, _, *span = next(csv.reader(lines[:1], skipinitialspace=True))[-6:]
    first_nm, last_nm, step_nm = (_number(cell) or 0.0 for cell in span)
    rows = _rows(lines, 1, ",", 1 if step_nm else 2, 2, name)
    wavelength_nm = rows[:, 0] if rows.shape[1] == 2 else first_nm + step_nm * np.arange(len(rows))
    if not np.allclose(wavelength_nm[[0, -1]], (first_nm, last_nm), atol=0.01):
        raise InputError(f"{name} should run from {first_nm:g} to {last_nm:g} nm, by its first line. Copy it again.")
    return MakerScan("Optronic", unit.strip("[]"), wavelength_nm.round(6), rows[:, -1])
