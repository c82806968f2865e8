"""Spectra from Avantes' AvaSoft: its export as text, and its export for Excel."""

import re

from meltwatch.errors import InputError
from meltwatch.ingest.logs.layout import split
from meltwatch.ingest.scan_checks import in_W_m2_nm
from meltwatch.ingest.tables.exposures import stated_exposure_ms
from meltwatch.ingest.tables.maker_scan import CALIBRATED, MakerScan, decimal_mark, number_rows, whole_number
from meltwatch.model.scans import COUNTS

NAMES = re.compile(r'(?m)^[ "]*Wave[ "]*([;,\t]).*\n[\s"]*\[nm\]')  # with the row of units below
EXCEL_KEY = re.compile(r'(?m)^[ "]*[^\n;,\t]{2,30}-->[ "]*([;,\t])')

_RATIO = re.compile(r"transm|reflect|absorb|%|\.(trm|rfl|abs)8?x?$")
_IRRADIANCE = re.compile(r"irrad|watt|\.irr8?x?$")
_NET = re.compile(r"dark|\.rwd8?x?$")
_SCOPE = re.compile(r"scope|counts|\.(roh|raw)8?x?$")


def read_text_export(lines: list[str], separator: str, name: str) -> MakerScan:
    """Return the spectrum. Versions order their columns differently, and raw counts serve if there are any."""
    at = next(row for row, line in enumerate(lines) if re.match(r'[ "]*Wave[ "]*[;,\t]', line))
    units_at = next(row for row in range(at + 1, len(lines)) if lines[row].strip())
    names = [cell.lower() for cell in split(lines[at], separator)]
    units = dict(zip(names, (cell.strip("[]") for cell in split(lines[units_at], separator)), strict=False))
    rows = number_rows(lines, units_at + 1, separator, range(2, len(names) + 1), name)
    columns = dict(zip(names, rows.T.copy(), strict=False))
    header = lines[:at]
    exposures = [line for line in header if line.lstrip(' "').startswith("Integration")]
    exposure_ms = stated_exposure_ms(exposures, name, decimal_mark(lines, separator), by_maker=True)
    irradiances = [(values, units.get(key, "")) for key, values in columns.items() if "irradiance" in key]
    counts = next((key for key in columns if key.startswith(("sample", "scope"))), None)
    scan = MakerScan(
        "Avantes",
        COUNTS,
        columns["wave"],
        columns[counts or "wave"],
        integration_time_ms=exposure_ms,
        smoothed=whole_number(header, "smoothing") or 0,
        irradiance=irradiances[0] if irradiances else None,
    )
    if counts is None:
        if not irradiances:
            others = ", ".join(split(lines[at], separator)[1:])
            raise InputError(f"{name} has no column Sample, only {others[:60]}. Export the raw counts too.")
        values, unit = irradiances[0]
        return scan._replace(signal=values, unit=_irradiance_unit(unit), values_are="rate")
    if exposure_ms is None and not irradiances:
        raise InputError(f"{name} has lost its integration time. Export it again, with its header.")
    if exposure_ms is None:
        scan = scan._replace(objection=f"{name} has lost its integration time.")
    dark = columns.get("dark")
    if dark is not None and not dark.any():  # zeros stand for a dark that was never taken
        dark = None
    return scan._replace(dark=dark, values_are="net" if "dark" in counts else "raw")


def read_excel_export(lines: list[str], separator: str, name: str) -> list[MakerScan]:
    """Return a spectrum for each column. Rows of `key-->` above them give each one's mode and exposure."""
    keyed = [row for row, line in enumerate(lines) if "-->" in line]
    keys = {cells[0]: cells[1:] for cells in (split(lines[row], separator) for row in keyed)}
    at = next((row for row in range(keyed[-1] + 1, len(lines)) if re.search(r"\w", lines[row])), keyed[-1])
    names = split(lines[at], separator)
    if not re.match(r"(?i)wave.*nm", names[0]):
        raise InputError(f"{name} has no row `Wavelength [nm]` below its keys. Export it again, against wavelengths.")
    wavelength_nm, *spectra = number_rows(lines, at + 1, separator, range(2, 1000), name).T.copy()
    if any(any(cells[len(spectra) :]) for cells in keys.values()):
        raise InputError(f"{name} has more values beside its keys than it has spectra. Export it again.")
    scans = []
    for index, signal in enumerate(spectra):
        said = [f"{key.removesuffix('-->')}: {''.join(cells[index : index + 1])}" for key, cells in keys.items()]
        exposures = [line for line in said if line.lower().startswith("int")]
        exposure_ms = stated_exposure_ms(exposures, name, decimal_mark(lines, separator), by_maker=True)
        smoothed = whole_number(said, "smoothing") or 0
        scan = MakerScan("Avantes", COUNTS, wavelength_nm, signal, integration_time_ms=exposure_ms, smoothed=smoothed)
        scans.append(_in_mode(scan, _value(said, "mode|unit") or _value(said, "file"), name))
    return scans


def _value(said: list[str], key: str) -> str:
    return " ".join(line.partition(": ")[2] for line in said if re.match(key, line.lower())).strip()


def _in_mode(scan: MakerScan, mode: str, name: str) -> MakerScan:
    """Return the scan with what its mode says of its values. Where that is blank, `mode` is the source file's name."""
    said = mode.lower()
    if "." in said and "[" not in said:
        said = said[said.rindex(".") :]  # a file's name may hold any word, and only its ending tells
    if _RATIO.search(said):
        raise InputError(f"{name} holds a ratio to a reference, by {mode[:40]!r}. Export it in Scope mode.")
    if _IRRADIANCE.search(said):
        return scan._replace(unit=_irradiance_unit(mode), values_are="rate")
    if scan.integration_time_ms is None:
        raise InputError(f"{name} has lost its integration time. Export it again, with its header.")
    if _NET.search(said):
        return scan._replace(values_are="net")
    if _SCOPE.search(said):
        return scan._replace(values_are="raw")
    return scan._replace(unit="", objection=f"{name} names no mode that we know, such as Scope or Irradiance.")


def _irradiance_unit(spelling: str) -> str:
    """Return the unit, unless a change of encoding has eaten a part of it. `?Watt` may have had any prefix."""
    unit = re.search(r"(?:^|(?<=[\[( ]))[mµμun]?W[^\]]*", spelling)
    return unit[0] if unit and in_W_m2_nm(unit[0]) else CALIBRATED
