"""What the readings are: their unit, and the thermocouple or platinum thermometer that they may come from."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, Field, PositiveFloat, ValidationInfo, field_validator, model_validator

from meltwatch.model.units import OHM, parse_unit
from meltwatch.settings.base import Section

SENSOR_KEYS = {"thermocouple", "cold_junction_C", "prt_ohm"}
THERMOCOUPLES = ("B", "E", "J", "K", "N", "R", "S", "T")
_COLDEST_JUNCTION_C = -50.0  # where the functions of types R and S begin; that of type B begins at 0 °C
_WARMEST_JUNCTION_C = 200.0  # above any junction box, and below a room's temperature given in kelvin by mistake

LONGEST_UNIT = 32
SENSOR_RULE = "A sensor's name has 1 to 64 printable characters, and none of / + #."


def is_sensor_name(name: str) -> bool:
    return 0 < len(name) <= 64 and name.isprintable() and name == name.strip() and not set(name) & set("/+#")


def _checked_name(name: str) -> str:
    if not is_sensor_name(name):
        raise ValueError(SENSOR_RULE)
    return name


SensorName = Annotated[str, AfterValidator(_checked_name)]


class SensorSettings(Section):
    sensor: SensorName | None = None  # the readings are of some other quantity, such as a gas flow
    thermocouple: str | None = None  # its letter
    cold_junction_C: float | None = None  # None: 0 °C
    prt_ohm: PositiveFloat | None = None  # at 0 °C
    unit: str | None = Field(default=None, max_length=LONGEST_UNIT)

    @property
    def is_as_sent(self) -> bool:
        """The unit is free text, and nothing is converted."""
        return self.sensor is not None and self.sensor_base is None

    @property
    def sensor_base(self) -> str | None:
        """The base unit of the sensor's readings, if there is a sensor."""
        return "V" if self.thermocouple else OHM.base if self.prt_ohm else None

    @property
    def names_signal(self) -> bool:
        """Whether `unit` is that of a photodiode."""
        return self.unit is not None and not (self.sensor or self.sensor_base) and parse_unit(self.unit).base != "K"

    @field_validator("unit")
    @classmethod
    def _known_unit(cls, unit: str | None, others: ValidationInfo) -> str | None:
        is_free = others.data.get("sensor") and not (others.data.get("thermocouple") or others.data.get("prt_ohm"))
        return unit if unit is None or is_free else parse_unit(unit).symbol

    @field_validator("thermocouple")
    @classmethod
    def _known_letter(cls, letter: str | None) -> str | None:
        if letter is not None and (letter := letter.strip().upper()) not in THERMOCOUPLES:
            raise ValueError(f"Give the type's letter, one of {', '.join(THERMOCOUPLES)}.")
        return letter

    @model_validator(mode="after")
    def _one_sensor_in_its_unit(self) -> Self:
        base = parse_unit(self.unit).base if self.unit and not self.is_as_sent else None
        if self.thermocouple and self.prt_ohm:
            raise ValueError("Give `thermocouple` or `prt_ohm`, not both.")
        if self.thermocouple and base not in (None, "V"):
            raise ValueError("With `thermocouple`, the readings are an emf: `unit` is V, mV or µV.")
        if self.prt_ohm and base not in (None, OHM.base):
            raise ValueError("With `prt_ohm`, the readings are a resistance: `unit` is ohm or kohm, or is left out.")
        if base == OHM.base and not self.prt_ohm:
            raise ValueError("Readings in ohms need `prt_ohm`, the platinum thermometer's resistance at 0 °C.")
        return self

    @model_validator(mode="after")
    def _usable_junction(self) -> Self:
        if self.cold_junction_C is None:
            return self
        if not self.thermocouple:
            raise ValueError("`cold_junction_C` needs `thermocouple`.")
        coldest_C = 0.0 if self.thermocouple == "B" else _COLDEST_JUNCTION_C
        if not coldest_C <= self.cold_junction_C <= _WARMEST_JUNCTION_C:
            raise ValueError(f"`cold_junction_C` is in °C, from {coldest_C:g} to {_WARMEST_JUNCTION_C:g}.")
        return self


def flag_of(key: str) -> str:
    return "--" + key.removesuffix("_s").removesuffix("_ohm").replace("_", "-")


def in_flags(keys: list[str], mistake: str) -> str:
    """A mistake in the settings, told in terms of the command line."""
    text = re.sub(r"`(\w+)`", lambda key: flag_of(key[1]), mistake)
    return f"{flag_of(keys[0])}: {text}." if keys else f"{text}."
