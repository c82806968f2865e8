"""The bridge's own file: a broker, and an [[instrument]] for each thing that it reads."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import AfterValidator, Field, PositiveInt, field_validator, model_validator

from meltwatch.model.samples import Channel, sensor_channel
from meltwatch.settings.base import Section
from meltwatch.settings.broker import BrokerSettings
from meltwatch.settings.secrets import NamedFile
from meltwatch.settings.sensors import SENSOR_KEYS, SensorSettings
from meltwatch.settings.sources import CellName, ZoneName, station_name

Kind: TypeAlias = Literal["follow", "visa", "serial", "upp", "modbus"]

DEFAULT_SPOOL = Path("meltwatch-spool")
LOG_KEYS = {*SENSOR_KEYS, "cell", "column", "time_column", "furnace_column", "time_format", "zone", "decimal"}
_PORT_KEYS = {"baud", "framing", "timeout_s", "interval_s"}
_TEXT_KEYS = {*_PORT_KEYS, *SENSOR_KEYS, "column", "scale", "query", "setup", "terminator"}
# The keys that each kind takes, besides station, channel, sensor and unit.
_KEYS: dict[Kind, set[str]] = {
    "follow": LOG_KEYS,
    "visa": _TEXT_KEYS,
    "serial": _TEXT_KEYS,
    "upp": {*_PORT_KEYS, "address"},
    "modbus": {*_PORT_KEYS, *SENSOR_KEYS, "address", "scale", "register", "register_format", "input_register"},
}
StationName = Annotated[str, AfterValidator(station_name)]


class InstrumentSettings(SensorSettings):
    follow: NamedFile | None = None
    visa: str | None = Field(default=None, min_length=1)
    serial: str | None = Field(default=None, min_length=1)
    upp: str | None = Field(default=None, min_length=1)
    modbus: str | None = Field(default=None, min_length=1)

    station: StationName | None = None
    channel: Literal["pyrometer", "photodiode", "furnace", "ambient"] | None = None
    column: str | None = None
    scale: float = 1.0

    cell: CellName = None
    time_column: str | None = None
    furnace_column: str | None = None
    time_format: str | None = None
    zone: ZoneName | None = None
    decimal: Literal["point", "comma"] | None = None

    query: str | None = Field(default=None, min_length=1)
    setup: tuple[str, ...] = ()
    terminator: Literal["lf", "cr", "crlf"] | None = None
    interval_s: float = Field(default=1.0, ge=0.001, le=3600)
    timeout_s: float = Field(default=3.0, ge=0.01, le=3600)
    baud: PositiveInt | None = None
    framing: str | None = None
    address: int | None = Field(default=None, ge=0, le=255)
    # Every model has a method `register`, which a field must not hide.
    register_: int = Field(default=1, ge=0, le=65534, alias="register")
    register_format: Literal["int16", "uint16", "float32", "float32_swapped"] = "int16"
    input_register: bool = False

    @property
    def kind(self) -> Kind:
        return next(kind for kind in _KEYS if getattr(self, kind) is not None)

    @property
    def place(self) -> str:
        return str(getattr(self, self.kind))

    @property
    def is_on_serial_line(self) -> bool:
        return self.kind == "serial" or (self.visa or "").upper().startswith(("ASRL", "COM"))

    @property
    def main_channel(self) -> Channel:
        if self.sensor:
            return sensor_channel(self.sensor)
        if self.channel:
            return self.channel
        if self.kind == "modbus":
            return "furnace"
        is_signal = self.names_signal if self.unit or self.sensor_base else self.kind == "visa"
        return "photodiode" if is_signal else "pyrometer"

    @field_validator("column", "time_column", "furnace_column", mode="before")
    @classmethod
    def _name_or_number(cls, column: Any) -> Any:
        if column is not None and re.fullmatch(r"-\d+|0*", str(column)):
            raise ValueError("Give a name, or a number from 1.")
        return str(column) if type(column) is int else column

    @field_validator("framing")
    @classmethod
    def _known_framing(cls, framing: str | None) -> str | None:
        if framing is not None and not re.fullmatch("[78][NEO][12]", framing := framing.upper()):
            raise ValueError("Give data bits, parity and stop bits, such as 8N1 or 7E2.")
        return framing

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if sum(getattr(self, kind) is not None for kind in _KEYS) != 1:
            raise ValueError(f"Give exactly one of {', '.join(f'`{kind}`' for kind in _KEYS)}.")
        given = {key.rstrip("_") for key in self.model_fields_set}
        if stray := sorted(given - _KEYS[self.kind] - {self.kind, "station", "channel", "sensor", "unit"}):
            raise ValueError(f"`{stray[0]}` has no meaning for `{self.kind}`. Leave it out.")
        if self.sensor and self.channel:
            raise ValueError("Give `channel` or `sensor`, not both.")
        if self.sensor and self.follow and not self.column:
            raise ValueError("A `sensor` in a log needs its `column`.")
        if self.unit is None and self.prt_ohm is None and self.kind in ("upp", "modbus"):
            raise ValueError("`unit` is missing: this instrument does not say its own. Give the one on its display.")
        if self.kind == "modbus" and "scale" not in given and "int" in self.register_format:
            raise ValueError("`scale` is missing. Give 1 if the controller shows no decimals, 0.1 for one, and so on.")
        if self.sensor_base and self.main_channel == "photodiode":
            raise ValueError("`thermocouple` and `prt_ohm` give a temperature, and the photodiode is a signal.")
        if self.unit and self.names_signal != (self.main_channel == "photodiode"):
            raise ValueError(
                "The photodiode's `unit` is A or V, and any other channel's is K, C or F. An emf needs `thermocouple`."
            )
        if self.kind == "serial" and "interval_s" in given and self.query is None:
            raise ValueError("An interval needs a `query`. Without one, the instrument sets the pace.")
        if self.kind == "upp" and (self.address or 0) > 99:
            raise ValueError("A UPP `address` is 0 to 99.")
        if self.scale == 0:
            raise ValueError("A `scale` of 0 would wipe out the readings.")
        if not all(text.isascii() for text in (self.query or "", *self.setup)):
            raise ValueError("Commands are plain ASCII. Look for a curly quote or a long dash.")
        return self


class BridgeSettings(Section):
    station: StationName = "furnace"
    spool: NamedFile = Field(default=DEFAULT_SPOOL, validate_default=True)
    broker: BrokerSettings = BrokerSettings()
    instrument: tuple[InstrumentSettings, ...]

    @model_validator(mode="after")
    def _one_for_each_channel(self) -> Self:
        if not self.instrument:
            raise ValueError("There is nothing to read. Add an [[instrument]].")
        fed = [f"{one.main_channel} of {one.station or self.station}" for one in self.instrument]
        if twice := [name for name in fed if fed.count(name) > 1]:
            raise ValueError(f"Two instruments feed the {twice[0]}. Give one of them another `channel` or `station`.")
        return self
