"""Units as instruments spell them, and the values that they send in place of a reading."""

import unicodedata
from functools import lru_cache
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from meltwatch.errors import InputError
from meltwatch.model.samples import Flag, Floats

_Values = TypeVar("_Values", float, Floats)


class Unit(NamedTuple):
    """A reading in this unit is `reading * factor + offset` in `base`, which is K, A, V or Ω."""

    symbol: str
    base: str
    factor: float = 1.0
    offset: float = 0.0

    def to_base(self, reading: _Values) -> _Values:
        return reading * self.factor + self.offset


KELVIN = Unit("K", "K")
CELSIUS = Unit("°C", "K", offset=273.15)
FAHRENHEIT = Unit("°F", "K", 5 / 9, 459.67 * 5 / 9)
OHM = Unit("Ω", "Ω")
NO_UNIT = Unit("", "")

OVERFLOW = 1e30  # SCPI meters send 9.9E37 for an overflow and 9.91E37 for "not a number"
# IMPAC's UPP codes, as sent and as tenths of a degree, and the rows of nines that displays use.
STATUS_CODES = frozenset({88880, 77770, 75550, 74440, 8888, 7777, 7555, 7444, 9999, 9999.9, 99999})
_LASER_ON = frozenset({80000, 8000})  # UPP's too. A signal can have so round a value, and a temperature cannot
PLAUSIBLE_K = (50.0, 5000.0)
PLAUSIBLE_AMBIENT_K = (200.0, 400.0)

_PREFIXES = {"": 1.0, "m": 1e-3, "μ": 1e-6, "u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_SPELLINGS = {
    **{f"{p}{base}".casefold(): Unit(p + base, base, factor) for p, factor in _PREFIXES.items() for base in "AV"},
    **dict.fromkeys(("k", "kelvin", "kelvins"), KELVIN),
    **dict.fromkeys(("c", "cel", "celsius", "centigrade", "摄氏度"), CELSIUS),
    **dict.fromkeys(("f", "fahrenheit"), FAHRENHEIT),
    "mk": Unit("mK", "K", 1e-3),
    # Keithley meters put N (normal) before the function's name.
    **dict.fromkeys(("amp", "amps", "ampere", "amperes", "adc", "nadc"), Unit("A", "A")),
    **dict.fromkeys(("volt", "volts", "vdc", "nvdc"), Unit("V", "V")),
    **dict.fromkeys(("millivolt", "millivolts", "mvdc"), Unit("mV", "V", 1e-3)),
    **dict.fromkeys(("microvolt", "microvolts"), Unit("μV", "V", 1e-6)),
    **dict.fromkeys(("ω", "ohm", "ohms", "nohm", "ом", "欧姆"), OHM),
    **dict.fromkeys(("kω", "kohm", "kohms"), Unit("kΩ", "Ω", 1e3)),
    **dict.fromkeys(("mω", "mohm", "mohms"), Unit("mΩ", "Ω", 1e-3)),
}
# Ways to write "degree", with what a wrong code page makes of the sign.
_DEGREES = ("degrees", "degree", "deg", "grad", "â°", "°", "o", "*", "'", "?", "\ufffd")


@lru_cache(maxsize=256)
def find_unit(spelling: str) -> Unit | None:
    """The unit of a usual spelling, such as `°C`, `degC`, `℃` or `nA`, in any letter case."""
    text = unicodedata.normalize("NFKC", spelling.replace("˚", "°")).casefold()
    text = "".join(letter for letter in text if letter not in " _.()[]")
    if text in _SPELLINGS:
        return _SPELLINGS[text]
    for degree in _DEGREES:
        unit = _SPELLINGS.get(text.removeprefix(degree).lstrip("\ufffd"))
        if unit and unit.base == "K":
            return unit
    return None


def parse_unit(spelling: str) -> Unit:
    """Like `find_unit`, for a unit that the user gave."""
    unit = find_unit(spelling[:40])
    if unit is None:
        raise InputError(
            f"{spelling[:40]!r} is not a unit. Use K, C or F for a temperature, and A, V or ohm for a signal. "
            "A signal's unit may have a prefix, as in nA."
        )
    return unit


def is_status(reading: float, is_temperature: bool = False) -> bool:
    """Whether this is an overflow value or a status code. Ask after scaling, and before converting the unit."""
    return abs(reading) >= OVERFLOW or round(reading, 3) in _codes(is_temperature)


def _codes(is_temperature: bool) -> frozenset[float]:
    return STATUS_CODES | _LASER_ON if is_temperature else STATUS_CODES


def convert(readings: Floats, unit: Unit) -> tuple[Floats, NDArray[np.int64]]:
    """Readings in the base unit, and their flags. Status codes stay as they were sent."""
    status = (readings >= OVERFLOW) | (readings <= -OVERFLOW)
    if unit.base:
        large = np.flatnonzero(readings >= min(STATUS_CODES))
        status[large] |= np.isin(readings[large], list(_codes(unit.base == "K")))
    value = unit.to_base(readings)
    value[status] = readings[status]
    flag = np.zeros(len(value), np.int64)
    if unit.base == "K":
        flag[(value < PLAUSIBLE_K[0]) | (value > PLAUSIBLE_K[1])] = Flag.IMPLAUSIBLE
    flag[status] = Flag.OVER_RANGE
    return value, flag
