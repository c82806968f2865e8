"""Spectra from Optronic Laboratories: a standard lamp's file, and a scan of the OL 756."""

import csv
import re

import numpy as np

from meltwatch.errors import InputError
from meltwatch.ingest.tables.maker_scan import CALIBRATED, MakerScan, number, number_rows
from meltwatch.model.scans import Floats

TITLE = re.compile(r'\s*".*",\s*"[^"]*W[^"]*",[^,\n]*(,\s*[\d.]+){3}[ \t]*(\n|$)')
START = re.compile(r'(?m)^[ "]*\[Start Data\]')

_ROUNDING_NM = 0.01


def read_standard(lines: list[str], name: str) -> MakerScan:
    """Return the spectrum below a line of title, unit, date, first, last and step. With a step, values stand alone."""
    at = next(row for row, line in enumerate(lines) if line.strip())
    _, unit, _, *span = next(csv.reader([lines[at]], skipinitialspace=True))[-6:]
    first_nm, last_nm, step_nm = (number(cell) or 0.0 for cell in span)
    rows = number_rows(lines, at + 1, ",", range(1 if step_nm else 2, 3), name)
    wavelength_nm = rows[:, 0] if rows.shape[1] == 2 else first_nm + step_nm * np.arange(len(rows))
    _check_span(wavelength_nm, first_nm, last_nm, _ROUNDING_NM, name)
    return MakerScan("Optronic", unit.strip("[]"), wavelength_nm.round(6), rows[:, -1].copy(), "rate", is_swept=True)


def read_ol_756(lines: list[str], name: str) -> MakerScan:
    """Return the spectrum. A third column is the amplifier's range, for which the values are already corrected."""
    at = next(row for row, line in enumerate(lines) if START.match(line))
    pairs = (re.fullmatch(r'[ "]*([^\t;,"]+)"?[\t;,](.*)', line) for line in lines[:at])
    keys = {pair[1].strip().lower(): pair[2].strip('\t;," ') for pair in pairs if pair}
    quantity = keys.get("measurement type", "")
    if re.search(r"(?i)transm|reflect|absorb|respons", quantity):
        raise InputError(f"{name} holds {quantity[:40]}, a ratio to a reference. Save the signal or the irradiance.")
    first_row = next(filter(str.strip, lines[at + 1 :]), "")
    separator = next((mark for mark in "\t;," if mark in first_row), None)
    end = next((row for row in range(at + 1, len(lines)) if lines[row].startswith("[End")), len(lines))
    if any(line.strip() for line in lines[end + 1 :]):
        raise InputError(f"{name} goes on after its spectrum, at line {end + 1}. Save one in each file.")
    wavelength_nm, signal = number_rows(lines[:end], at + 1, separator, range(2, 4), name).T[:2].copy()
    span = [number(cell) for cell in keys.get("range", "").split("-")]
    if len(span) == 2 and span[0] and span[1]:
        # The last step may stop short of the range's end.
        step_nm = number(keys.get("increment", "")) or 0.0
        _check_span(wavelength_nm, span[0], span[1], max(step_nm - _ROUNDING_NM, _ROUNDING_NM), name)
    unit = keys.get("units", "")
    if unit.startswith("(") and unit.endswith(")"):
        unit = unit[1:-1]
    return MakerScan("Optronic", unit or CALIBRATED, wavelength_nm, signal, "rate", is_swept=True)


def _check_span(wavelength_nm: Floats, first_nm: float, last_nm: float, within_nm: float, name: str) -> None:
    if not np.allclose(wavelength_nm[[0, -1]], (first_nm, last_nm), atol=within_nm):
        raise InputError(f"{name} should run from {first_nm:g} to {last_nm:g} nm, by its header. Copy it again.")
