"""The unit of a column that may not name one."""

from typing import NamedTuple

import numpy as np

from meltwatch.errors import InputError
from meltwatch.ingest.logs import headers
from meltwatch.ingest.logs.candidates import COLD_BELOW, COLD_CELL_K, LARGEST_PHOTOCURRENT
from meltwatch.ingest.logs.column import Column
from meltwatch.ingest.logs.layout import Layout
from meltwatch.ingest.logs.options import LogOptions
from meltwatch.ingest.logs.roles import Roles
from meltwatch.ingest.sensors import Sensor
from meltwatch.model.cells import FixedPoint, find_cell, nearest_cell
from meltwatch.model.samples import Channel, Floats
from meltwatch.model.units import CELSIUS, FAHRENHEIT, KELVIN, OHM, STATUS_CODES, Unit, parse_unit

_THERMAL = (KELVIN, CELSIUS, FAHRENHEIT)
_SURE_K = 3.0  # a plateau this close to a fixed point is that point
_NEAR_K = 60.0  # a log of a cell stays this close to it for much of its length
_LARGEST_EMF_V = 0.08  # type E gives 76 mV at the top of its range
_ICE_K = find_cell("ice").temperature_K
_FOR_EMF = "For a thermocouple's emf, pass --thermocouple with its type, such as S."
_FOR_OHMS = "For a platinum thermometer, pass --prt with its ohms at 0 °C, such as 100."
_FOR_SIGNAL = "For a photodiode, pass --unit A or V, --wavelength-nm and --cell."


class _Match(NamedTuple):
    """A level of the curve that is a fixed point in some unit."""

    level: float
    point: FixedPoint
    off_K: float


def find_units(
    layout: Layout, roles: Roles, readings: dict[Channel, Floats], options: LogOptions, name: str, live: bool = False
) -> tuple[dict[Channel, Unit], str, list[str]]:
    """Each channel's unit, where the analysed one's came from, and warnings."""
    warnings: list[str] = []
    if options.as_written:
        column = roles.channels[roles.primary]
        return {roles.primary: Unit(column.unit.symbol if column.unit else column.foreign_unit or "", "")}, "", []
    unit, source = _stated(layout, roles, options, warnings)
    values, column = _ordinary(readings[roles.primary]), roles.channels[roles.primary]
    if options.sensor:
        unit, source = _of_sensor(options.sensor, column, unit, source, name)
        warnings += _unused_junction(layout, options)
    elif unit is None:
        _check_unstated(layout, column, values, options.cell, name)
        if roles.flag is not None:
            unit, source = KELVIN, "as in Meltwatch's own files"
        elif options.cell is not None:
            unit, source = _by_cell(values, options.cell, name, live), "by the cell's temperature"
        else:
            unit, source = _by_plateau(values, name, live, warnings), "by the plateau's temperature"
    elif options.unit is None:
        warnings += _check_no_sensor(column, values, unit, name)
    units = {roles.primary: unit}
    if options.sensor:
        values, unit = _ordinary(options.sensor.kelvin(readings[roles.primary], unit)), KELVIN
    for channel, column in roles.channels.items():
        if channel != roles.primary:
            units[channel] = column.unit or _of_furnace(column, _ordinary(readings[channel]), values, unit, options)
    return units, source, warnings


def in_kelvin(
    readings: dict[Channel, Floats], units: dict[Channel, Unit], sensor: Sensor | None
) -> tuple[dict[Channel, Floats], dict[Channel, Unit]]:
    """With a sensor's readings turned into temperatures. It stands in the pyrometer's place."""
    if sensor is None:
        return readings, units
    temperature_K = sensor.kelvin(readings["pyrometer"], units["pyrometer"])
    return readings | {"pyrometer": temperature_K}, units | {"pyrometer": KELVIN}


def _of_sensor(sensor: Sensor, column: Column, unit: Unit | None, source: str, name: str) -> tuple[Unit, str]:
    if unit and unit.base == sensor.base:
        return unit, source
    if stated := unit.symbol if unit else column.foreign_unit:
        option = "--prt" if sensor.base == OHM.base else "--thermocouple"
        raise InputError(f"In {name}, {column.label} is in {stated}, so {option} does not fit it. Check --column.")
    if sensor.unit is None:
        raise InputError(f"In {name}, the emf in {column.label} has no unit. Pass --unit V, mV or uV.")
    return sensor.unit, "as --prt says"


def _unused_junction(layout: Layout, options: LogOptions) -> list[str]:
    logged = [column for column in layout.columns if column.kind == "number" and column.says(headers.JUNCTION)]
    if logged and options.thermocouple and options.cold_junction_C is None:
        return [f"The cold junction is taken to be at 0 °C, and {logged[0].label} is not used. See --cold-junction-C."]
    return []


def _check_no_sensor(column: Column, values: Floats, unit: Unit, name: str) -> list[str]:
    """Refuses what is plainly a sensor's reading, and warns of what may be one."""
    if unit.base == OHM.base:
        raise InputError(f"In {name}, {column.label} is in ohms. {_FOR_OHMS}")
    if unit.base != "V" or column.says(headers.PHOTODIODE):
        return []
    if column.says(headers.EMF):
        raise InputError(f"In {name}, {column.label} is a voltage. {_FOR_EMF} {_FOR_SIGNAL}")
    if len(values) and abs(unit.to_base(float(np.median(values)))) < _LARGEST_EMF_V:
        return [f"The voltage in {column.label} is read as a photodiode's signal. {_FOR_EMF}"]
    return []


def _check_unstated(layout: Layout, column: Column, values: Floats, cell: str | None, name: str) -> None:
    """Refuses a column whose unit may not be guessed, for the file or the numbers say that it is no temperature."""
    if not len(values):
        raise InputError(f"{name} has no readings in {column.label}. Check --column.")
    if column.foreign_unit:
        raise InputError(f"In {name}, {column.label} is in {column.foreign_unit}, not K, °C or °F. Check --column.")
    if column.says(headers.RESISTANCE) and not column.says(headers.TEMPERATURE, headers.THERMOMETER):
        raise InputError(f"In {name}, {column.label} seems to be in ohms. {_FOR_OHMS} Else pass --unit.")
    if column.says(headers.VOLTAGE):
        raise InputError(f"In {name}, {column.label} seems to be a voltage. Pass --unit V, mV or uV. {_FOR_EMF}")
    if preamble := layout.stated_unit:
        advice = _FOR_OHMS if preamble.base == OHM.base else f"{_FOR_SIGNAL} {_FOR_EMF}"
        raise InputError(f"{name} gives its unit as {preamble.symbol}. {advice} Else pass --unit.")
    level, cell_K = float(np.median(values)), None if cell is None else find_cell(cell).temperature_K
    if level >= COLD_BELOW:
        return
    is_tiny = np.median(np.abs(values)) < LARGEST_PHOTOCURRENT and np.ptp(values) < LARGEST_PHOTOCURRENT
    if cell_K is not None and cell_K < COLD_CELL_K and not is_tiny:
        return
    if is_tiny or cell_K is not None:
        raise InputError(
            f"{name} has no unit, and {level:.4g} in {column.label} is no temperature. {_FOR_SIGNAL} {_FOR_EMF}"
        )
    # A signal keeps its sign, and an amplifier's ends at 10 V.
    may_be_signal = not values.min() < 0 < values.max() and level > -COLD_BELOW
    advice = f" {_FOR_SIGNAL} {_FOR_EMF}" * may_be_signal
    raise InputError(f"{name} has no unit. If {level:.4g} in {column.label} is in °C, pass --unit C.{advice}")


def _ordinary(values: Floats) -> Floats:
    values = values[:: max(1, len(values) // 50_000)]
    return values[np.abs(values) < min(STATUS_CODES)]


def row_unit(roles: Roles) -> Unit | None:
    """The unit that the analysed column's numbers come in, by its header or its cells."""
    own = roles.channels[roles.primary].unit
    return own if roles.unit is None else headers.temperature_or_signal(roles.unit.cells[0])


def _stated(layout: Layout, roles: Roles, options: LogOptions, warnings: list[str]) -> tuple[Unit | None, str]:
    own = row_unit(roles)
    if options.unit is None:
        wanted = options.sensor.base if options.sensor else "K"
        preamble = layout.stated_unit if layout.stated_unit and layout.stated_unit.base == wanted else None
        return own or preamble, "from the file"
    given = parse_unit(options.unit)
    if own and given.symbol == own.base != "K":  # --unit A says that it is a current, and nA stays nA
        return own, "from the file"
    if own and (own.base, own.factor, own.offset) != (given.base, given.factor, given.offset):
        warnings.append(f"The file says {own.symbol}, but it is read in {given.symbol}, as --unit says.")
    if foreign := roles.channels[roles.primary].foreign_unit:
        warnings.append(f"The file says {foreign}, but it is read in {given.symbol}, as --unit says.")
    return given, "as given"


def _by_cell(values: Floats, cell: str, name: str, live: bool) -> Unit:
    point = find_cell(cell)
    off_K = {unit: np.abs(unit.to_base(values) - point.temperature_K) for unit in _THERMAL}
    if live:  # a furnace on its way up passes the cell's number in each unit
        fitting = [unit for unit, off in off_K.items() if np.median(off) < _NEAR_K]
    else:
        fitting = []
        for within_K in (_SURE_K, 10.0, _NEAR_K):
            near = {unit: int((off < within_K).sum()) for unit, off in off_K.items()}
            fitting = [unit for unit, count in near.items() if 3 * count > max(near.values())]
            if fitting and max(near.values()) >= len(values) / 100:
                break
    if len(fitting) == 1:
        return fitting[0]
    span = f"its readings, {values.min():.6g} to {values.max():.6g},"
    if fitting:
        either = " or ".join(unit.symbol for unit in fitting)
        raise InputError(f"{name} has no unit, and {span} could be {point.name} in {either}. Pass --unit.")
    raise InputError(
        f"{name} has no unit, and {span} are not near {point.name}. Pass --unit, or check --column. "
        "An emf needs --thermocouple, and ohms need --prt."
    )


def _levels(values: Floats) -> list[float]:
    """Where the curve dwells, the longest first."""
    steps, counts = np.unique(np.round(values), return_counts=True)
    longest = np.argsort(-counts)[: min(20, int((counts >= counts.max() / 4).sum()))]
    return [float(np.median(values[np.round(values) == step])) for step in steps[longest]]


def _matches_in(unit: Unit, levels: list[float]) -> list[_Match]:
    found = []
    for level in levels:
        level_K = unit.to_base(level)
        if point := nearest_cell(level_K, _SURE_K) if unit is FAHRENHEIT else nearest_cell(level_K):
            found.append(_Match(level, point, abs(point.temperature_K - level_K)))
    return found


def _matches(levels: list[float]) -> dict[Unit, _Match]:
    """For each unit in which a level is a fixed point: the longest of those that are sure, or else of all."""
    by_unit = {unit: _matches_in(unit, levels) for unit in _THERMAL}
    least_K = min((one.off_K for matches in by_unit.values() for one in matches), default=0.0)
    found = {}
    for unit, matches in by_unit.items():
        # Sn in °C is near Hg in K, and Ga in °C near ice in °F. Mercury and ice are read by contact, and so with
        # little error: they count only where nothing fits better.
        if kept := [one for one in matches if one.point.temperature_K > _ICE_K or one.off_K == least_K]:
            found[unit] = min(kept, key=lambda one: one.off_K > _SURE_K)
    return found


def _by_plateau(values: Floats, name: str, live: bool, warnings: list[str]) -> Unit:
    levels = _levels(values)
    found = _matches(levels)
    if len(found) == 1 and not live and len(levels) < 20:
        ((unit, (level, point, off_K)),) = found.items()
        if off_K <= _SURE_K:
            where = f"where {level:.1f} is {point.name}"
            warnings.append(f"The file has no unit. It is read in {unit.symbol}, {where}; else pass --unit.")
            return unit
    if len(found) > 1:
        level = next(iter(found.values())).level
        could = " or ".join(f"{match.point.name} in {unit.symbol}" for unit, match in found.items())
        raise InputError(f"{name} has no unit, and is ambiguous: {level:.1f} could be {could}. Pass --unit or --cell.")
    raise InputError(
        f"{name} has no unit, and is ambiguous: {levels[0]:.1f} could be K, °C or °F. Pass --unit or --cell."
    )


def _of_furnace(column: Column, values: Floats, analysed: Floats, unit: Unit, options: LogOptions) -> Unit:
    """A controller often shows °C beside a pyrometer in kelvin, and the two are never far apart for long."""
    if not len(values):
        return KELVIN
    if unit.base == "K" and len(analysed):
        near_K = float(np.median(unit.to_base(analysed)))
    elif options.cell is not None:
        near_K = find_cell(options.cell).temperature_K
    else:
        raise InputError(f"The furnace's {column.label} has no unit. Pass --cell, or --furnace-column none.")
    level = float(np.median(values))
    return min([unit] * (unit.base == "K") + list(_THERMAL), key=lambda one: abs(one.to_base(level) - near_K))
