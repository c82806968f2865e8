"""The points of a calibration, from a table or from a station's stored melts."""

import math
import re
from collections import defaultdict
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from meltwatch.cells import FIXED_POINTS, FixedPoint
from meltwatch.cli.columns import SIGNAL, UNCERTAINTY, WAVELENGTH, Columns
from meltwatch.cli.stored import say
from meltwatch.errors import InputError
from meltwatch.ingest.logs import LogOptions, words
from meltwatch.ingest.logs.layout import Column
from meltwatch.pinning import Pinning
from meltwatch.radiometry.calibration import Point
from meltwatch.samples import Floats
from meltwatch.settings.station import StationSettings
from meltwatch.store.reader import Reader
from meltwatch.units import CELSIUS, KELVIN, OVERFLOW, Unit, parse_unit

Constants = tuple[tuple[str, float], ...]  # of the photodiode, where a table has several wavelengths

_HEADER = "point,temperature_K,signal_A"
_DOUBTFUL = {"gap", "no_fit_accepted", "onset_not_seen", "unfinished"}


def fixed_point(name: str) -> FixedPoint | None:
    def plain(text: str) -> str:
        return re.sub(r"\W|_", "", text.casefold())

    return next((point for point in FIXED_POINTS if plain(point.name) == plain(name)), None)


def from_table(path: Path, options: LogOptions) -> dict[Constants, list[Point]]:
    """A fixed point's name stands in for its temperature and its uncertainty, where the table gives none."""
    columns = Columns(path, options)
    table = columns.table
    constants = _constants(columns)
    ambient = columns.take("ambient", words.AMBIENT.pattern, unless=UNCERTAINTY)
    signal_u = columns.take("signal's relative u", r"\bu rel")
    u = columns.only("u", [one for one in columns.free if _is_u_K(one)])
    temperature = columns.only("temperature", [one for one in columns.numeric() if _base(one) == "K"])
    temperature = temperature or columns.take("temperature", r"^t(90)?$|temp|[温溫]度", unless=UNCERTAINTY)
    signal = columns.take("signal", SIGNAL, unless=UNCERTAINTY)
    label = columns.only("point", [one for one in columns.free if one.kind == "text"][:1])
    if not table.has_header and len(columns.numeric()) == 2:
        temperature = columns.only("temperature", columns.numeric()[:1])
    if signal is None and (temperature or len(columns.numeric()) == 1):
        with_unit = [one for one in columns.numeric() if _base(one) in ("A", "V")]
        signal = columns.only("signal", with_unit or columns.numeric())
    signal = columns.need("signal", signal, _HEADER)
    names = table.texts(label) if label else [""] * len(table)
    known = [fixed_point(name) for name in names]
    if temperature is None and all(known):
        known_K = np.array([point.temperature_K for point in known if point])
    else:
        known_K = _known_K(columns, columns.need("temperature", temperature, _HEADER), known, options)
    signals = table.numbers(signal) * (signal.unit.factor if signal.unit else 1.0)
    u_K, relative = _optional(columns, u, u.unit.factor if u and u.unit else 1.0), _optional(columns, signal_u, 1.0)
    ambient_K = _ambient_K(columns, ambient)
    columns.tell()
    say(*(f"Warning: {one.label} is not used." for one in columns.free if one.kind == "number"))

    groups: dict[Constants, list[Point]] = defaultdict(list)
    for row, (point, at_K) in enumerate(zip(known, known_K.tolist(), strict=True)):
        where = f"{table.name}, line {table.lines[row]}"
        if not 200 <= at_K <= 10_000 or (point and abs(point.temperature_K - at_K) > 10):
            raise InputError(f"{where}: {at_K:g} K is no temperature for {names[row] or 'a source'}. Check its unit.")
        if abs(signals[row]) >= OVERFLOW or (u_K[row] or 0) < 0 or not 0 <= (relative[row] or 0) < 1:
            raise InputError(f"{where} has an overflow value or an impossible uncertainty. Correct or delete it.")
        if u_K[row] is None and point and abs(point.temperature_K - at_K) < 1e-3:
            u_K[row] = point.u_K
        name = " ".join("".join(one if one.isprintable() else " " for one in names[row]).split()) or f"{at_K:.10g} K"
        own = tuple((key, float(values[row])) for key, values in constants.items())
        groups[own].append(Point(name, at_K, u_K[row], float(signals[row]), relative[row], ambient_K[row]))
    return groups


def _base(column: Column) -> str | None:
    return column.unit.base if column.unit else None


def _is_u_K(column: Column) -> bool:
    """A capital U is an expanded uncertainty or a voltage, so it is not taken."""
    spelt = re.fullmatch(r"u[ _/(\[]*(T\)?[ _/(\[]*)?m?K[)\]]?", column.name)
    return bool(spelt or (_base(column) == "K" and re.search(UNCERTAINTY, column.words) and column.name[0] != "U"))


def _constants(columns: Columns) -> dict[str, Floats]:
    found = {}
    if column := columns.take("wavelength", WAVELENGTH, unless=UNCERTAINTY):
        found["wavelength_nm"] = columns.nanometres(column)
    for key in ("wavelength_u_nm", "responsivity_A_per_W", "gain_ohm"):
        named = [one for one in columns.free if words.plain(one.name).replace(" per ", " ") == _spelt(key)]
        if column := columns.only(key, named):
            found[key] = columns.table.numbers(column)
    if found and "wavelength_nm" not in found and len(set(zip(*found.values(), strict=True))) > 1:
        raise InputError(f"{' or '.join(found)} changes within {columns.table.name}. Add a wavelength_nm column.")
    return found


def _spelt(key: str) -> str:
    return words.plain(key).replace(" per ", " ")


def _known_K(columns: Columns, column: Column, known: list[FixedPoint | None], options: LogOptions) -> Floats:
    values = columns.table.numbers(column)
    unit: Unit | None = column.unit if options.unit is None else parse_unit(options.unit)
    named = [(value, point.temperature_K) for value, point in zip(values, known, strict=True) if point]
    for one in (KELVIN, CELSIUS):
        if unit is None and named and all(abs(one.to_base(value) - at_K) < 10 for value, at_K in named):
            unit = one
    if unit is None or unit.base != "K":
        raise InputError(
            f"The temperatures in {column.label} of {columns.table.name} have no unit. Pass --unit K or C."
        )
    return np.round(unit.to_base(values), 9)


def _optional(columns: Columns, column: Column | None, factor: float) -> list[float | None]:
    values = np.full(len(columns.table), np.nan) if column is None else columns.table.numbers(column, missing_ok=True)
    return [None if math.isnan(value) else value * factor for value in values.tolist()]


def _ambient_K(columns: Columns, column: Column | None) -> list[float | None]:
    """A room is never near 20 K or 293 °C, so the numbers tell their unit."""
    values = _optional(columns, column, 1.0)
    unit = column and column.unit
    return [None if one is None else (unit or (KELVIN if one > 150 else CELSIUS)).to_base(one) for one in values]


def from_store(
    reader: Reader, station: str, settings: StationSettings, from_s: float | None, to_s: float | None
) -> list[Point]:
    """Each melt that was pinned to a reference value while the photodiode was read. Its u includes the POI's own."""
    points = []
    for found in reader.plateaus(station):
        if found.kind != "melt" or not (from_s or -math.inf) <= found.limits_s[0] <= (to_s or math.inf):
            continue
        melt = replace(found, absolute=Pinning(settings).absolute(found) or found.absolute)
        if melt.photodiode_signal is None:
            say(f"Melt {melt.id} is left out: the photodiode was not read throughout.")
        elif melt.absolute is None:
            say(f"Melt {melt.id} is left out: no cell or reference_K was set for it.")
        elif doubts := sorted(_DOUBTFUL & set(melt.flags)):
            say(f"Melt {melt.id} is left out: it is flagged {', '.join(doubts)}.")
        else:
            pin, ambient = melt.absolute, reader.plateau_samples(station, melt, "ambient").usable()
            ambient_K = float(ambient.value.mean()) if len(ambient) else None
            name = melt.cell or f"{pin.reference_K:.10g} K"
            points.append(Point(name, pin.reference_K, pin.u_K, melt.photodiode_signal, None, ambient_K))
    if not points:
        raise InputError(
            f"Station {station} has no melt to calibrate with. One needs the photodiode's signal and the station's "
            "cell or reference_K; check --from and --to too."
        )
    return points
