"""[[source]] and [limits]: how topics and payloads map to channels, and how much is taken."""

import re
from datetime import UTC, datetime
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PositiveFloat,
    PositiveInt,
    field_validator,
    model_validator,
)

from meltwatch.model.cells import find_cell
from meltwatch.model.samples import CHANNELS, StandardChannel, sensor_channel
from meltwatch.settings.base import Section
from meltwatch.settings.filters import is_filter, joined
from meltwatch.settings.sensors import SensorSettings

STATION_NAME = re.compile(r"\w[\w .()-]{0,63}")
STATION_RULE = "A station's name has up to 64 letters, digits, spaces and _ . - ( ), and begins with a letter or digit."
WILDCARD_NUMBER = re.compile(r"\{([1-9])\}")
TIME_FORMATS = ("auto", "s", "ms", "us", "ns", "labview", "excel", "iso", "arrival")


def find_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"{name[:60]!r} is not a time zone. Use a name such as Europe/Berlin or UTC.") from None


def is_time_pattern(text: str) -> bool:
    """Whether strptime can read by it."""
    try:
        datetime.strptime(datetime(2026, 9, 21, tzinfo=UTC).strftime(text), text)
    except (ValueError, re.error):
        return False
    return "%" in text


ZoneName = Annotated[str, AfterValidator(lambda zone: find_zone(zone).key)]
CellName = Annotated[str | None, BeforeValidator(lambda cell: None if cell in (None, "") else find_cell(cell).name)]


def station_name(name: str) -> str:
    if not STATION_NAME.fullmatch(name):
        raise ValueError(STATION_RULE)
    return name


class SourceSettings(SensorSettings):
    """One channel's way in. Several may share a topic, to take several channels from one message."""

    topic: str | None = None  # None: the standard topic of the station and channel
    station: str | None = None  # {1} stands for the topic's first wildcard
    channel: StandardChannel | None = None
    format: Literal["auto", "json", "text", "influx", "senml"] = "auto"
    records: str | None = None  # path to the list of readings
    match: dict[str, str | int | float | bool] = Field(default_factory=dict)
    value: str | PositiveInt | None = None  # a path, or a field's number in a line or array
    time: str | PositiveInt | None = None
    scale: float = 1.0
    offset: float = 0.0
    plausible: tuple[float, float] | None = None  # in `unit`, or else in K, A or V
    time_format: str = "auto"
    zone: ZoneName | None = None

    @property
    def filter(self) -> str:
        return (
            self.topic
            or f"meltwatch/{self.station or '+'}/{sensor_channel(self.sensor) if self.sensor else self.channel}"
        )

    @field_validator("topic")
    @classmethod
    def _usable_topic(cls, topic: str | None) -> str | None:
        if topic is None:
            return None
        if not is_filter(topic):
            raise ValueError("This is not a topic filter: + stands for one whole level, and # for all that follow.")
        if any(joined(topic, f"meltwatch/+/out/{name}") for name in ("state", "plateau", "alarm")):
            raise ValueError("This would take in the monitor's own meltwatch/STATION/out/ topics. Narrow it.")
        return topic

    @field_validator("station")
    @classmethod
    def _usable_station(cls, station: str | None) -> str | None:
        if station is not None:
            station_name(WILDCARD_NUMBER.sub("x", station))
        return station

    @field_validator("time_format")
    @classmethod
    def _known_time_format(cls, time_format: str) -> str:
        if time_format not in TIME_FORMATS and not is_time_pattern(time_format):
            raise ValueError(f"Use one of {', '.join(TIME_FORMATS)}, or a pattern such as '%d/%m/%Y %H:%M:%S'.")
        return time_format

    @model_validator(mode="after")
    def _complete(self) -> Self:
        levels = self.filter.split("/")
        standard = self.topic is None or (len(levels) == 3 and levels[0] == "meltwatch" and levels[1] != "#")
        if self.sensor and self.channel:
            raise ValueError("Give `channel` or `sensor`, not both.")
        if not (self.channel or self.sensor or (standard and levels[2] in CHANNELS)):
            raise ValueError(f"`channel` is missing. Give one of {', '.join(CHANNELS)}; or a `sensor`.")
        if self.station is None and not standard:
            raise ValueError('`station` is missing. Give a name, or "{1}" for the topic\'s first wildcard.')
        for number in WILDCARD_NUMBER.findall(self.station or ""):
            if int(number) > levels.count("+") + levels.count("#"):
                raise ValueError(f"`station` uses {{{number}}}, but `topic` has no such wildcard.")
        channel = self.channel or self.sensor or levels[2]
        if self.names_signal and channel in ("furnace", "ambient"):
            raise ValueError("This channel is a temperature: its `unit` is K, C or F. An emf needs `thermocouple`.")
        if self.sensor_base and channel in ("photodiode", "spectrum"):
            raise ValueError("`thermocouple` and `prt_ohm` give a temperature, and this channel is a signal.")
        if self.scale == 0:
            raise ValueError("A `scale` of 0 would wipe out the readings.")
        if self.plausible and self.plausible[0] >= self.plausible[1]:
            raise ValueError("`plausible` is [lowest, highest].")
        return self


class LimitSettings(Section):
    max_payload_bytes: PositiveInt = 4 * 2**20
    max_nesting: int = Field(16, ge=2, le=200)
    max_batch: PositiveInt = 50_000  # readings in one message
    max_readings_per_s: PositiveFloat = 20_000.0  # for each station, once its burst is used up
    max_burst: PositiveInt = 10_000_000  # readings; a backlog of three channels at 10 Hz for three days fits
    max_stations: PositiveInt = 100
    max_sensors: PositiveInt = 32  # of one station
    max_file_bytes: PositiveInt = 256 * 2**20
