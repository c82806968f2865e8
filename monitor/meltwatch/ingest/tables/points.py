"""The points of a calibration, from a table."""

import math
import re
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from meltwatch.errors import InputError
from meltwatch.ingest.logs import LogOptions, headers, read_table
from meltwatch.ingest.logs.column import Column
from meltwatch.ingest.tables.columns import SIGNAL, UNCERTAINTY, WAVELENGTH, Columns, Say
from meltwatch.model.cells import FixedPoint, named_cell, on_scale, tabled_at
from meltwatch.model.samples import Floats
from meltwatch.model.units import CELSIUS, KELVIN, OVERFLOW
from meltwatch.radiometry.points import Point

Constants = tuple[tuple[str, float], ...]  # of the photodiode, where a table has several wavelengths

_HEADER = "point,temperature_K,signal_A"
_NEAR_K = 10.0  # a value further from its fixed point's is in another unit
_CORRECTIONS = {"dark": "dark_u", "emissivity": "emissivity_u", "temperature_drop_K": "temperature_drop_u_K"}

# Each role with a sign of it, in the order in which columns are taken. A role's later signs serve if the earlier fail.
_SIGNS: tuple[tuple[str, Callable[[Columns], list[Column]]], ...] = (
    ("ambient", lambda left: left.headed("ambient", headers.AMBIENT.pattern, unless=UNCERTAINTY)),
    ("signal's relative u", lambda left: left.headed("", r"\bu rel")),
    ("u", lambda left: [one for one in left.free if _is_u_K(one)]),
    ("temperature", lambda left: [one for one in left.numeric() if one.base == "K"]),
    ("temperature", lambda left: left.headed("temperature", r"^t(90)?$|temp|[温溫]度", unless=UNCERTAINTY)),
    ("signal", lambda left: left.headed("signal", SIGNAL, unless=UNCERTAINTY)),
    ("point", lambda left: [one for one in left.free if one.kind == "text"][:1]),
    ("temperature", lambda left: left.numeric()[:1] if len(left.numeric()) == 2 and not left.table.has_header else []),
)


def from_table(path: Path, options: LogOptions, say: Say, scale: str = "its-90") -> dict[Constants, list[Point]]:
    """A fixed point's name stands in for its temperature and its uncertainty, where the table gives none."""
    columns = Columns(read_table(path, options), say)
    table, constants, corrections = columns.table, _constants(columns), _correction_columns(columns)
    roles = _roles(columns)
    signal = columns.need("signal", roles["signal"], _HEADER)
    names = table.texts(roles["point"]) if roles["point"] else [""] * len(table)
    rows = zip(
        names,
        _known_K(columns, roles["temperature"], [_named(name, scale) for name in names], options, scale).tolist(),
        _optional(columns, roles["u"], _factor(roles["u"])),
        (table.numbers(signal) * _factor(signal)).tolist(),
        _optional(columns, roles["signal's relative u"]),
        _ambient_K(columns, roles["ambient"]),
        strict=True,
    )
    own_values: dict[str, Any] = {
        key: _optional(columns, column, _factor(column if column.unit or "dark" not in key else signal))
        for key, column in corrections.items()
    }
    columns.tell()
    groups: dict[Constants, list[Point]] = defaultdict(list)
    for row, cells in enumerate(rows):
        own = tuple((key, float(values[row])) for key, values in constants.items())
        point = Point(*cells, **{key: values[row] for key, values in own_values.items()})
        groups[own].append(_checked(point, f"{table.name}, line {table.lines[row]}"))
    return groups


def _named(name: str, scale: str) -> FixedPoint | None:
    cell = named_cell(name)
    return cell and on_scale(cell, scale)


def _correction_columns(columns: Columns) -> dict[str, Column]:
    """They are named as the keys that they replace, with a unit if they like."""
    found = {}
    for key in (*_CORRECTIONS.values(), *_CORRECTIONS):
        words = headers.plain(key.removesuffix("_K"))
        named = [one for one in columns.free if words in (one.words, headers.plain(one.name))]
        if column := columns.only(key, named):
            found[key] = column
    return found


def _roles(columns: Columns) -> dict[str, Column | None]:
    roles: dict[str, Column | None] = {}
    for role, sign in _SIGNS:
        roles[role] = roles.get(role) or columns.only(role, sign(columns))
    left = columns.numeric()
    if roles["signal"] is None and (roles["temperature"] or len(left) == 1):
        roles["signal"] = columns.only("signal", [one for one in left if one.base in ("A", "V")] or left)
    return roles


def _checked(point: Point, where: str) -> Point:
    cell, at_K, u_K = named_cell(point.name), point.temperature_K, point.u_K
    if not 200 <= at_K <= 10_000 or (cell and abs(cell.temperature_K - at_K) > _NEAR_K):
        raise InputError(f"{where}: {at_K:g} K is no temperature for {point.name or 'a source'}. Check its unit.")
    if abs(point.signal) >= OVERFLOW or (u_K or 0) < 0 or not 0 <= (point.signal_u_relative or 0) < 1:
        raise InputError(f"{where} has an overflow value or an impossible uncertainty. Correct or delete it.")
    for key, u_key in _CORRECTIONS.items():
        if getattr(point, u_key) is not None and (getattr(point, key) is None or getattr(point, u_key) < 0):
            raise InputError(f"{where}: {u_key} needs its {key} in the same row, and cannot be negative.")
    if point.emissivity is not None and not 0 < point.emissivity <= 1:
        raise InputError(f"{where}: {point.emissivity:g} is no emissivity. Give it as a fraction, such as 0.9997.")
    if u_K is None and cell and (tabled := tabled_at(at_K)):
        u_K = tabled.u_K
    name = " ".join("".join(one if one.isprintable() else " " for one in point.name).split())
    return point._replace(name=name or f"{at_K:.10g} K", u_K=u_K)


def _factor(column: Column | None) -> float:
    return column.unit.factor if column and column.unit else 1.0


def _is_u_K(column: Column) -> bool:
    """A capital U is an expanded uncertainty or a voltage, so it is not taken."""
    spelt = re.fullmatch(r"u[ _/(\[]*(T\)?[ _/(\[]*)?m?K[)\]]?", column.name)
    return bool(spelt or (column.base == "K" and re.search(UNCERTAINTY, column.words) and column.name[0] != "U"))


def _constants(columns: Columns) -> dict[str, Floats]:
    found = {}
    if column := columns.take("wavelength", WAVELENGTH, unless=UNCERTAINTY):
        found["wavelength_nm"] = columns.nanometres(column)
    for key in ("wavelength_u_nm", "responsivity_A_per_W", "gain_ohm"):
        named = [one for one in columns.free if _spelt(one.name) == _spelt(key)]
        if column := columns.only(key, named):
            found[key] = columns.table.numbers(column)
    if found and "wavelength_nm" not in found and len(set(zip(*found.values(), strict=True))) > 1:
        raise InputError(f"{' or '.join(found)} changes within {columns.table.name}. Add a wavelength_nm column.")
    return found


def _spelt(key: str) -> str:
    return headers.plain(key).replace(" per ", " ")


def _known_K(
    columns: Columns, column: Column | None, known: list[FixedPoint | None], options: LogOptions, scale: str
) -> Floats:
    if column is None and all(known):
        if options.unit is not None:
            columns.say(f"Warning: --unit is not used, for {columns.table.name} has no column of temperatures.")
        if defined := [point.name for point in known if point and point.scale == "its-90" != scale]:
            raise InputError(f"We know no thermodynamic value for {defined[0]}. Add columns temperature_K and u_K.")
        return np.array([point.temperature_K for point in known if point])
    column = columns.need("temperature", column, _HEADER)
    values = columns.table.numbers(column)
    unit = options.given_unit or column.unit
    named = [(value, point.temperature_K) for value, point in zip(values, known, strict=True) if point]
    for one in (KELVIN, CELSIUS):
        if unit is None and named and all(abs(one.to_base(value) - at_K) < _NEAR_K for value, at_K in named):
            unit = one
    if unit is None or unit.base != "K":
        raise InputError(
            f"The temperatures in {column.label} of {columns.table.name} have no unit. Pass --unit K or C."
        )
    return np.round(unit.to_base(values), 9)


def _optional(columns: Columns, column: Column | None, factor: float = 1.0) -> list[float | None]:
    values = np.full(len(columns.table), np.nan) if column is None else columns.table.numbers(column, missing_ok=True)
    return [None if math.isnan(value) else value * factor for value in values.tolist()]


def _ambient_K(columns: Columns, column: Column | None) -> list[float | None]:
    """A room is never near 20 K or 293 °C, so the numbers tell their unit."""
    values = _optional(columns, column)
    unit = column and column.unit
    return [None if one is None else (unit or (KELVIN if one > 150 else CELSIUS)).to_base(one) for one in values]
