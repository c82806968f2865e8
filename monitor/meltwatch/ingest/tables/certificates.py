"""A lamp's irradiance from elsewhere: an earlier transfer, or a certificate as a table or in Optronic's form."""

import re
import unicodedata
from pathlib import Path

import msgspec
import numpy as np

from meltwatch.errors import InputError
from meltwatch.ingest.logs import LogOptions
from meltwatch.ingest.logs.column import Column
from meltwatch.ingest.logs.formats import Text, load, read_bytes
from meltwatch.ingest.logs.table import MAX_TABLE_BYTES, table_of
from meltwatch.ingest.tables.columns import UNCERTAINTY, Columns, Say
from meltwatch.ingest.tables.spectra import made_by, wavelength_and
from meltwatch.model.samples import Floats
from meltwatch.model.transfer import Transfer, budget_column
from meltwatch.radiometry.comparison import Certificate

_HEADER = "wavelength_nm,irradiance_W_m2_nm,u_relative"
_PREFIXES = {"": 1.0, "c": 1e-2, "m": 1e-3, "u": 1e-6, "μ": 1e-6, "n": 1e-9}
_UNIT = re.compile(r"(?<![A-Za-z])([muμn]?)W(?:att)?([cm]?)m(?:3|2([nuμ])m)")


def read_certificate(path: Path, u_relative: float | None, say: Say) -> Certificate:
    """`u_relative` is for one that states no uncertainty."""
    raw = read_bytes(path, MAX_TABLE_BYTES)
    if raw.lstrip().startswith(b"{"):
        found = _from_result(raw, path.name)
    elif made := made_by(text := load(raw, path.name, MAX_TABLE_BYTES), path.name):
        irradiance = made.signal * _needed_unit(made.unit, path.name)
        found = Certificate(path.name, made.wavelength_nm, irradiance, np.full(len(irradiance), np.nan), {})
    else:
        found = _from_table(text, path.name, say)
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


def in_W_m2_nm(spelling: str) -> float | None:
    """The factor of the unit of spectral irradiance that the text names.

    >>> [f"{in_W_m2_nm(one):.0e}" for one in ("W/(cm^2 nm)", "E / µW cm⁻² nm⁻¹", "W/cm3", "irradiance_W_m2_nm")]
    ['1e+04', '1e-02', '1e-03', '1e+00']
    """
    text = unicodedata.normalize("NFKC", spelling)
    start = re.search(r"(?<![A-Za-z])[muμn]?W", text)
    found = _UNIT.match(re.sub(r"per|[\W_1]", "", text[start.start() :])) if start else None
    if found is None:
        return None
    power, length, band = (_PREFIXES[prefix or ""] for prefix in found.groups())
    return power / length**2 * 1e-9 / (band if found[3] else length)


def _needed_unit(spelling: str, name: str) -> float:
    if (factor := in_W_m2_nm(spelling)) is None:
        raise InputError(f"{name} names no unit of spectral irradiance in {spelling[:60]!r}. Head it as in {_HEADER}.")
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
    columns = Columns(table_of(text, name, LogOptions()), say)
    table, named = columns.table, {one.name: one for one in columns.free}
    is_ours = {"irradiance_W_m2_nm", "u_relative", "temperature_K", "readings"} <= set(named)
    doubts = [one for one in columns.free if re.search(rf"(?i){UNCERTAINTY}|^u([\W_]|\d|$)", one.name)]
    doubt = columns.only("uncertainty", [named["u_relative"]] if is_ours else doubts)
    wavelength, value = wavelength_and(columns, "irradiance", "radian|^(e|value)( |$)", _HEADER)
    factor = _needed_unit(f"{value.name} {value.suffix}", name)
    irradiance = table.numbers(value, missing_ok=True) * factor
    u = np.full(len(table), np.nan) if doubt is None else _relative_u(columns, doubt, irradiance)
    found = Certificate(name, columns.nanometres(wavelength), irradiance, u, {})
    columns.tell(unused_too=not is_ours)
    if not is_ours:
        return found
    lines = {key: table.numbers(one, True) for key, one in named.items() if key.startswith("u_")}
    cavity_K = float(np.nanmean(table.numbers(named["temperature_K"], True)))
    return found._replace(lines=lines, cavity_K=cavity_K, is_partial=any(key.startswith("lacks_") for key in named))


def _relative_u(columns: Columns, column: Column, irradiance: Floats) -> Floats:
    """As the GUM writes them, u is a standard uncertainty and U an expanded one, here at k = 2 unless it says."""
    said, where = f"{column.name} {column.suffix}", f"{column.label} of {columns.table.name}"
    if stated := re.search(r"(?<![a-z])k[ _=]*([1-9](?:\.\d+)?)", said):
        coverage = float(stated[1])
    elif re.search(r"^U([\W_\d]|$)|[Ee]xpanded", said):
        coverage = 2.0
    elif re.search(r"^u([\W_]|$)|[Ss]tandard", said):
        coverage = 1.0
    else:
        raise InputError(f"The {where} states no coverage factor. Head it such as U (k=2) / %, or u_relative.")
    values, unit = columns.table.numbers(column, missing_ok=True), in_W_m2_nm(said)
    share = 0.01 if re.search("(?i)%|percent", said) else 1.0 if "rel" in said.lower() else None
    if share is None and unit is None:
        raise InputError(f"The {where} is not said to be in %, relative or in a unit. Head it such as U (k=2) / %.")
    u = values / coverage * (share or (unit or 0.0) / np.where(irradiance > 0, irradiance, np.nan))
    if ((u < 0) | (u >= 1)).any():
        raise InputError(f"The {where} is negative, or as large as the irradiance. Check its unit.")
    columns.say(f"The {where} is taken at k = {coverage:g}.")
    return u
