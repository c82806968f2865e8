"""What a user can say about a file that does not say it itself, and how large the file may be."""

import math
from dataclasses import dataclass
from functools import cached_property

from pydantic import ValidationError

from meltwatch.errors import InputError
from meltwatch.ingest.sensors import Sensor, sensor_of
from meltwatch.model.cells import find_cell
from meltwatch.model.units import Unit, parse_unit
from meltwatch.settings.base import first_mistake
from meltwatch.settings.sensors import SENSOR_KEYS, SensorSettings, in_flags
from meltwatch.settings.sources import LimitSettings, find_zone, is_time_pattern

MAX_BYTES = LimitSettings().max_file_bytes
SECONDS_IN = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86_400.0}
TIME_FORMATS = ("auto", *SECONDS_IN, "excel", "labview", "iso", "dmy", "mdy")


@dataclass(frozen=True, kw_only=True)
class LogOptions:
    """Each but the last is the command-line option of that name. Columns go by name, or by number from 1."""

    cell: str | None = None
    unit: str | None = None
    thermocouple: str | None = None
    cold_junction_C: float | None = None
    prt_ohm: float | None = None
    column: str | None = None
    time_column: str | None = None
    furnace_column: str | None = None  # "none" for no furnace channel
    time_format: str | None = None
    zone: str | None = None
    interval_s: float | None = None
    decimal: str | None = None
    sheet: str | None = None
    as_written: bool = False  # `column` is any other quantity, and its numbers are taken as they stand

    def __post_init__(self) -> None:
        if self.cell is not None:
            find_cell(self.cell)
        if self.unit is not None:
            parse_unit(self.unit)
        self._sensor_settings()
        if self.time_format not in (None, *TIME_FORMATS) and not is_time_pattern(str(self.time_format)):
            raise InputError(f"--time-format is one of {', '.join(TIME_FORMATS)}, or such as '%d/%m/%Y %H:%M:%S'.")
        if self.interval_s is not None and not (math.isfinite(self.interval_s) and 1e-6 <= self.interval_s <= 1e5):
            raise InputError("--interval is the time from one row to the next, in seconds.")
        if self.interval_s is not None and self.time_column is not None:
            raise InputError("--interval is for a file with no times. Give it or --time-column, not both.")
        if self.decimal not in (None, "point", "comma"):
            raise InputError("--decimal is point or comma.")
        try:
            if self.zone is not None:
                find_zone(self.zone)
        except ValueError as error:
            raise InputError(f"--zone: {error}") from None

    def _sensor_settings(self) -> SensorSettings:
        try:
            return SensorSettings.model_validate({key: getattr(self, key) for key in ("unit", *SENSOR_KEYS)})
        except ValidationError as error:
            raise InputError(in_flags(*first_mistake(error))) from None

    @cached_property
    def sensor(self) -> Sensor | None:
        return sensor_of(self._sensor_settings())

    @property
    def given_unit(self) -> Unit | None:
        return None if self.unit is None else parse_unit(self.unit)

    @property
    def decimal_mark(self) -> str | None:
        return {"point": ".", "comma": ","}.get(self.decimal or "")


def too_large(name: str, max_bytes: int) -> InputError:
    size = f"{max_bytes / 2**20:g} MiB" if max_bytes >= 2**20 else f"{max_bytes} bytes"
    return InputError(f"{name} holds more than {size}. Split it, or raise limits.max_file_bytes.")


def most_rows(max_bytes: int) -> int:
    """A row costs memory however short it is, so the limit on bytes is one on rows too."""
    return max(max_bytes // 25, 10**6)
