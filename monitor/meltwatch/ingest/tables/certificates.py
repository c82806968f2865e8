"""A lamp's irradiance from elsewhere: an earlier transfer, or a certificate as a table or in a maker's form."""

import re
import unicodedata
from pathlib import Path

import msgspec
import numpy as np

from meltwatch.errors import InputError
from meltwatch.ingest.logs import LogOptions
from meltwatch.ingest.logs.column import Column
from meltwatch.ingest.logs.formats import Text, load, read_bytes
from meltwatch.ingest.logs.table import MAX_TABLE_BYTES
from meltwatch.ingest.scan_checks import in_W_m2_nm
from meltwatch.ingest.tables import coverage
from meltwatch.ingest.tables.columns import UNCERTAINTY, Columns, Say
from meltwatch.ingest.tables.maker_scan import CALIBRATED, MakerScan
from meltwatch.ingest.tables.makers import read_maker
from meltwatch.ingest.tables.signal_heading import unit_in
from meltwatch.ingest.tables.spectrum_table import spectrum_table, stated_unit, wavelength_and
from meltwatch.model.samples import Floats
from meltwatch.model.transfer import Transfer, budget_column
from meltwatch.radiometry.comparison import Certificate

_HEADER = "wavelength_nm,irradiance_W_m2_nm,u_relative"
_OUR_COLUMNS = {"irradiance_W_m2_nm", "u_relative", "temperature_K", "readings"}
_UNCERTAINTY = re.compile(rf"(?i){UNCERTAINTY}|^u([\W_]|\d|$)|\bunc\b|sigma|σ|\bk ?= ?\d")
# A power of ten, a solid angle, or a prefix that a change of encoding has eaten.
_NOT_ONLY_A_UNIT = re.compile(r"10 ?(\^|[-−]\d)|\d[eE][-−+]?\d|[x×*] ?10|(?<![a-z])sr(?![a-z])|[?\ufffd]W")


def read_certificate(path: Path, u_relative: float | None, say: Say) -> Certificate:
    """Return the file's irradiances. `u_relative` is for one that states no uncertainty."""
    raw = read_bytes(path, MAX_TABLE_BYTES)
    if raw.lstrip().startswith(b"{"):
        found = _from_result(raw, path.name)
    else:
        text = load(raw, path.name, MAX_TABLE_BYTES)
        made = read_maker(text, path.name)
        found = _from_maker(made, path.name) if made else _from_table(text, path.name, say)
    if u_relative is not None:
        if not np.isnan(found.u).all() or not 0 <= u_relative < 1:
            raise InputError("--against-u-relative is a fraction below 1, for a file that states no uncertainty.")
        found = found._replace(u=np.full(len(found.u), u_relative))
    rows = np.flatnonzero(found.irradiance > 0)
    rows = rows[found.wavelength_nm[rows].argsort()]
    if not len(rows) or not np.diff(found.wavelength_nm[rows]).all():
        raise InputError(f"{path.name} needs an irradiance above 0, and only one at each wavelength.")
    lines = {name: u[rows] for name, u in found.lines.items()}
    return found._replace(
        wavelength_nm=found.wavelength_nm[rows], irradiance=found.irradiance[rows], u=found.u[rows], lines=lines
    )


def _from_maker(made: list[MakerScan], name: str) -> Certificate:
    if len(made) > 1:
        raise InputError(f"{name} holds {len(made)} spectra. Save the one to compare with in a file of its own.")
    values, unit = made[0].irradiance or (made[0].signal, made[0].unit)
    if unit == CALIBRATED:
        raise InputError(f"{name} names no unit, or one that has lost a character. Give it as a table: {_HEADER}.")
    irradiance = values * _needed_unit(unit, name)
    return Certificate(name, made[0].wavelength_nm, irradiance, np.full(len(irradiance), np.nan), {})


def _needed_unit(spelling: str, name: str) -> float:
    """Return the factor from the unit that the text names to W m⁻² nm⁻¹."""
    factor = in_W_m2_nm(spelling)
    if factor is None or _NOT_ONLY_A_UNIT.search(unicodedata.normalize("NFKC", spelling)):
        raise InputError(
            f"{name} names no unit of spectral irradiance that we are sure of in {spelling.strip()[:60]!r}. "
            f"Give it as a table, headed as in {_HEADER}."
        )
    return factor


def _from_result(raw: bytes, name: str) -> Certificate:
    try:
        result = msgspec.json.decode(raw, type=Transfer)
    except msgspec.DecodeError as error:
        raise InputError(f"{name} is not what `meltwatch transfer --json` prints: {error}.") from None
    points = [point for point in result.spectrum if point.budget]
    if not points:
        raise InputError(f"{name} holds no irradiance.")
    rows = [(one.wavelength_nm, one.irradiance_W_m2_nm, one.u_relative, one.temperature_K) for one in points]
    at_nm, irradiance, u, cavity_K = np.array(rows, float).T
    lines = {
        budget_column(line): np.array([one.budget.get(line) for one in points], float) for line in points[0].budget
    }
    return Certificate(name, at_nm, irradiance, u, lines, float(cavity_K.mean()), bool(result.not_evaluated))


def _from_table(text: Text, name: str, say: Say) -> Certificate:
    table = spectrum_table(text, name, LogOptions())
    columns = Columns(table, say)
    named = {column.name: column for column in columns.free}
    is_ours = _OUR_COLUMNS.issubset(named)
    candidates = [column for column in columns.free if _UNCERTAINTY.search(column.name)]
    uncertainty = columns.only("uncertainty", [named["u_relative"]] if is_ours else candidates)
    wavelength, value = wavelength_and(columns, "irradiance", "radian|^(e|value)( |$)", _HEADER)
    unit = f"{value.name} {value.suffix}"
    if in_W_m2_nm(unit) is None and not unit_in(value.name).name:
        unit = stated_unit(table) or unit
    irradiance = table.numbers(value, missing_ok=True) * _needed_unit(unit, name)
    u = np.full(len(table), np.nan) if uncertainty is None else _relative_u(columns, uncertainty, irradiance)
    found = Certificate(name, columns.nanometres(wavelength), irradiance, u, {})
    columns.tell(unused_too=not is_ours)
    if not is_ours:
        return found
    lines = {key: table.numbers(column, True) for key, column in named.items() if key.startswith("u_")}
    cavity_K = float(np.nanmean(table.numbers(named["temperature_K"], True)))
    return found._replace(lines=lines, cavity_K=cavity_K, is_partial=any(key.startswith("lacks_") for key in named))


def _relative_u(columns: Columns, column: Column, irradiance: Floats) -> Floats:
    """Return the column as relative standard uncertainties."""
    where = f"{column.label} of {columns.table.name}"
    factor = _coverage_factor(columns, column, where)
    said = f"{coverage.without_level(column.name)} {column.suffix}"
    u = columns.table.numbers(column, missing_ok=True) / factor
    if re.search("(?i)%|percent", said):
        u = u / 100
    elif "rel" not in said.lower():
        unit = in_W_m2_nm(said)
        if unit is None:
            raise InputError(f"The {where} is not said to be in %, relative or in a unit. Head it such as U (k=2) / %.")
        u = u * unit / np.where(irradiance > 0, irradiance, np.nan)
    if ((u < 0) | (u >= 1)).any():
        raise InputError(f"The {where} is negative, or as large as the irradiance. Check its unit.")
    columns.say(f"The {where} is taken at k = {factor:g}.")
    return u


def _coverage_factor(columns: Columns, column: Column, where: str) -> float:
    """Return the factor that the heading or a remark states. Else, as in the GUM, u is standard and U expanded."""
    stated = coverage.factors_in_heading(column.name)
    is_standard = re.search(r"^u([\W_]|$)|[Ss]tandard", column.name) is not None
    if not stated:
        remarks = tuple(line for line in columns.table.remarks if column.name not in line)
        stated = coverage.factors_in_remarks(remarks)
        if is_standard and len(stated) == 1 and stated != {1.0}:
            columns.doubts.append(
                f"The {where} is headed as a standard uncertainty, but is taken at k = {min(stated):g}, "
                "as a remark in the file says."
            )
    if len(stated) > 1:
        raise InputError(f"The {where} could have several coverage factors. Head it such as U (k=2) / %.")
    if stated:
        return stated.pop()
    if re.search(r"^U([\W_\d]|$)|[Ee]xpanded", column.name):
        return 2.0
    if is_standard:
        return 1.0
    raise InputError(f"The {where} states no coverage factor. Head it such as U (k=2) / %, or u_relative.")
