"""Which columns could hold the reading that is analysed, where the user has not named one."""

import re

import numpy as np

from meltwatch.errors import InputError
from meltwatch.ingest.logs import headers
from meltwatch.ingest.logs.column import Column, Sign, likeliest, listed
from meltwatch.ingest.logs.options import LogOptions
from meltwatch.ingest.sensors import Sensor
from meltwatch.model.cells import find_cell
from meltwatch.model.units import CELSIUS, FAHRENHEIT, KELVIN, OHM, is_status

# Numbers without a unit:
COLD_BELOW = 10.0  # may be a signal, as well as a temperature in °C or °F
LARGEST_PHOTOCURRENT = 1e-3  # in A; no log in degrees stays so close to zero
_COLDEST = -200.0  # lower ones are codes, such as -999
_HOT_ABOVE = 100.0  # no room is so warm, in °C or °F
_HOTTEST = 9000.0
_OPEN_INPUT = (999.0, 999.9, 999.99, 3276.7, 3276.8)  # what scanners show for a channel with no sensor, of either sign
_LEAST_SHARE_READ = 0.05  # a loose sensor still gives a reading now and then

COLD_CELL_K = 373.0  # cells below it are read by contact, beside a room that is not much warmer or colder
_REACH_K, _COLD_REACH_K = 30.0, 10.0  # how far off a cell's own thermometer may read


def find_analysed(
    free: list[Column], options: LogOptions, name: str, furnace: Column | None
) -> tuple[Column, list[str]]:
    """The column, and warnings."""
    given = options.given_unit
    if options.sensor:
        found = _likeliest_of_sensor(free, options.sensor, options)
    else:
        found = _likeliest_readings(_readings(free, options), options)
    if len(found) > 1 and _one_quantity(found):
        return likeliest(found, lambda one: one.unit == given)[0], []
    if len(found) == 1:
        return found[0], []
    cold = [one for one in found if _is_cold(one, options)]
    others = [one for one in found if one not in cold]
    if len(others) == 1 and _level(others[0]) > _HOT_ABOVE and not options.sensor:
        taken = f"The reading is taken from {others[0].label}, and not {listed(cold)}."
        return others[0], [f"{taken} Pass --column to choose another."]
    if found:
        raise InputError(f"In {name}, {listed(found)} could each be the reading. Pass --column.")
    raise _none_found(options, name, furnace)


def may_be_furnace(column: Column, options: LogOptions) -> bool:
    return _is_temperature(column) or (_is_cold(column, options) and _reaches(column, options))


def _none_found(options: LogOptions, name: str, furnace: Column | None) -> InputError:
    given, but = options.given_unit, f" but the furnace's, {furnace.label}" if furnace else ""
    if options.sensor:
        kind, option = ("ohms", "--prt") if options.sensor.base == OHM.base else ("voltages", "--thermocouple")
        return InputError(f"{name} has no column of {kind}{but}. Pass --column, or leave out {option}.")
    kind = "signals" if given and given.base != "K" else "temperatures"
    return InputError(
        f"{name} has no column of {kind}{but}. Pass --column, or check --unit. "
        "An emf needs --thermocouple, and ohms need --prt."
    )


def _level(column: Column) -> float:
    values = [value for value in column.numbers if not is_status(value)]
    return float(np.median(values)) if values else np.nan


def _is_bare(column: Column) -> bool:
    """Whether nothing is said of its unit."""
    return not (column.unit or column.foreign_unit or column.time_unit or column.suffix or "%" in column.name)


def _is_temperature(column: Column) -> bool:
    return column.base == "K" or (_is_bare(column) and COLD_BELOW < _level(column) < _HOTTEST)


def _is_cold(column: Column, options: LogOptions) -> bool:
    """Whether small numbers without a unit may be temperatures, and not a photocurrent or a switch."""
    if options.given_unit == KELVIN or not (_is_bare(column) and _COLDEST < _level(column) <= COLD_BELOW):
        return False
    is_signal = column.says(headers.SIGNAL) and not column.says(headers.TEMPERATURE)
    is_switch = set(column.numbers.tolist()) <= {0.0, 1.0}
    return not (is_signal or is_switch) and np.abs(column.numbers).max() > LARGEST_PHOTOCURRENT


def _is_connected(column: Column) -> bool:
    """A pyrometer counts as such, though it shows a status code for as long as the furnace is cold."""
    readings = [value for value in column.numbers if not (is_status(value) or abs(value) in _OPEN_INPUT)]
    return len(readings) > _LEAST_SHARE_READ * len(column.numbers) or column.says(headers.PYROMETER)


_MEASURED: tuple[Sign, ...] = (_is_connected, Column.varies, lambda one: not one.counts_rows())


def _readings(free: list[Column], options: LogOptions) -> list[Column]:
    """The columns whose headers do not rule them out."""

    def unless_it_says(*words: re.Pattern[str]) -> list[Column]:
        return [one for one in free if not one.says(*words) or _is_the_samples(one, options)]

    free = [one for one in free if not headers.names_time(one.name) or one.words == "t"]
    free = unless_it_says(headers.SETPOINT, headers.AMBIENT, headers.FURNACE)
    found = unless_it_says(headers.ASIDE, headers.COUNTER)
    return found or [one for one in free if not one.counts_rows()]  # "U / V" is a reading, if there is no other


def _is_the_samples(column: Column, options: LogOptions) -> bool:
    """`Sample temperature` is a reading, though `sample` alone counts rows. And water is not always for cooling."""
    if column.says(headers.WATER) and _reaches(column, options):
        return find_cell(options.cell or "").temperature_K < find_cell("Ga").temperature_K
    return column.words.startswith("sample t") or (column.words == "sample" and column.unit is not None)


def _likeliest_readings(readings: list[Column], options: LogOptions) -> list[Column]:
    given = options.given_unit
    temperatures = list(filter(_is_temperature, readings))
    signals = [one for one in readings if one.base in ("A", "V")]
    unnamed = likeliest([one for one in readings if one.unit is None], lambda one: not one.foreign_unit)
    if (given.base != "K") if given else (signals and not temperatures):
        return likeliest(
            signals or likeliest(unnamed, lambda one: one not in temperatures),
            *_MEASURED,
            lambda one: one.base == (given and given.base),
            lambda one: one.says(headers.PHOTODIODE),
            lambda one: one.says(headers.SIGNAL),
        )
    # Ohms are taken only to be refused by their name.
    ohms = [one for one in readings if one.base == OHM.base and given is None]
    return likeliest(
        [one for one in readings if one in temperatures or _is_cold(one, options)] or ohms[:1] or unnamed,
        *_MEASURED,
        lambda one: one.unit or one.says(headers.TEMPERATURE, headers.PYROMETER),
        lambda one: not one.says(headers.PHOTODIODE),
        lambda one: _reaches(one, options),
        lambda one: one.says(headers.PYROMETER),
    )


def _likeliest_of_sensor(free: list[Column], sensor: Sensor, options: LogOptions) -> list[Column]:
    free = [one for one in free if not one.says(headers.PHOTODIODE, headers.JUNCTION)]
    stated = _readings([one for one in free if one.base == sensor.base], options)
    return likeliest(
        stated or _readings(list(filter(_is_bare, free)), options),
        *_MEASURED,
        lambda one: _reaches(one, options),
        lambda one: one.unit or one.says(headers.RESISTANCE if sensor.base == OHM.base else headers.VOLTAGE),
    )


def _reaches(column: Column, options: LogOptions) -> bool:
    """Whether the column comes anywhere near the cell's temperature."""
    values, unit, sensor = column.numbers, column.unit or options.given_unit, options.sensor
    if options.cell is None or not len(values):
        return False
    ends = np.array([values.min(), values.max()])
    if sensor and (own := unit or sensor.unit) and own.base == sensor.base:
        spans_K = [sensor.kelvin(ends, own)]
    else:
        spans_K = [one.to_base(ends) for one in ([unit] if unit else [KELVIN, CELSIUS, FAHRENHEIT])]
    cell_K = find_cell(options.cell).temperature_K
    reach_K = _COLD_REACH_K if cell_K < COLD_CELL_K else _REACH_K
    return any(low_K - reach_K < cell_K < high_K + reach_K for low_K, high_K in spans_K)


def _one_quantity(columns: list[Column]) -> bool:
    """The same readings in two units."""
    in_base = [column.unit.to_base(column.numbers) for column in columns if column.unit]
    if len({column.unit for column in columns if column.unit}) < len(columns) or len(set(map(len, in_base))) > 1:
        return False
    return all(np.allclose(values, in_base[0], rtol=1e-5, atol=0) for values in in_base)
