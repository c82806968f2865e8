"""[stations.NAME]: one furnace, its cell and its alarm limits."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, ValidationError, model_validator

from meltwatch.errors import InputError
from meltwatch.model import Identity, PlateauSettings, Poi
from meltwatch.model.cells import find_cell
from meltwatch.model.scans import lamp_name
from meltwatch.settings.base import Section, first_mistake
from meltwatch.settings.radiometry import ReportSettings, ThermometerSettings, TransferSettings
from meltwatch.settings.sensors import LONGEST_UNIT, SensorName
from meltwatch.settings.sources import CellName
from meltwatch.settings.wishes import WishSettings

Label = Annotated[str | None, Field(min_length=1, max_length=200, coerce_numbers_to_str=True)]


class AlarmLimits(Section):
    no_data_s: PositiveFloat = 15.0
    stuck_s: PositiveFloat = 60.0
    max_temperature_K: PositiveFloat | None = None  # None: 100 K above the cell, if one is set
    max_rate_K_per_s: PositiveFloat | None = None
    disagree_K: PositiveFloat = 1.0
    drift_K: PositiveFloat = 0.1
    max_cooling_K: NonNegativeFloat = 100.0  # within a minute; 0 is no limit


class SensorLimits(Section):
    min: float | None = None
    max: float | None = None
    unit: str | None = Field(default=None, max_length=LONGEST_UNIT)
    no_data_s: PositiveFloat | None = None  # None: by its own pace

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("`min` lies above `max`.")
        return self


class StationSettings(Section):
    cell: CellName = None
    reference_K: PositiveFloat | None = None
    reference_u_K: NonNegativeFloat | None = None
    cell_serial: Label = None
    instrument: Label = None
    furnace: Label = None
    operator: Label = None
    required_s: PositiveFloat = 480.0
    nominal_s: PositiveFloat | None = None
    duration: Literal["outer", "inner", "band"] = "outer"
    band_K: PositiveFloat = 0.5
    cell_window_K: PositiveFloat = 10.0
    threshold: float = Field(0.995, gt=0, lt=1)
    poi: Poi = "multifit"
    pyrometer: ThermometerSettings = ThermometerSettings()
    photodiode: ThermometerSettings = ThermometerSettings()
    transfer: TransferSettings = TransferSettings()
    report: ReportSettings = ReportSettings()
    alarms: AlarmLimits = AlarmLimits()
    sensors: dict[SensorName, SensorLimits] = Field(default_factory=dict)
    when: tuple[WishSettings, ...] = ()

    def with_reference(self, cell: str | None, value_K: float | None = None, u_K: float | None = None) -> Self:
        """A configured value and uncertainty belong to the configured cell, and do not pass to another."""
        other_cell = cell is not None and self.cell not in (None, find_cell(cell).name)
        kept = self.model_copy(update={"reference_K": None, "reference_u_K": None} if other_cell else {})
        return kept.with_flags(cell=cell, reference_K=value_K, reference_u_K=u_K)

    def overridden(self, overrides: Mapping[str, object]) -> Self:
        """Return the settings with those that were set on the page or by the API. `lamp` stands for `transfer.lamp`."""
        plain = {key: value for key, value in overrides.items() if key != "lamp"}
        checked = checked_settings(plain)
        changes = {key: getattr(checked, key) for key in plain}
        if "lamp" in overrides:
            changes["transfer"] = self.transfer.model_copy(update={"lamp": lamp_name(str(overrides["lamp"]))})
        return self.model_copy(update=changes)

    def for_plateaus(self) -> PlateauSettings:
        return PlateauSettings(
            cell=self.cell,
            cell_serial=self.cell_serial,
            cell_window_K=self.cell_window_K,
            threshold=self.threshold,
            poi=self.poi,
            required_s=self.required_s,
            nominal_s=self.nominal_s,
            duration=self.duration,
            band_K=self.band_K,
            drift_K=self.alarms.drift_K,
        )

    def identity(self) -> Identity:
        return Identity(**{key: getattr(self, key) for key in Identity.__struct_fields__})

    def reference(self) -> tuple[float, float | None] | None:
        """The cell's value and standard uncertainty: the lab's, else the table's. A guessed cell has none."""
        if self.reference_K is not None:
            return self.reference_K, self.reference_u_K
        if self.cell is None:
            return None
        point = find_cell(self.cell)
        return point.temperature_K, point.u_K if self.reference_u_K is None else self.reference_u_K


def checked_settings(given: Mapping[str, object]) -> StationSettings:
    """From a caller's arguments. A wrong one is an InputError under its own name."""
    try:
        return StationSettings.model_validate(given)
    except ValidationError as error:
        keys, text = first_mistake(error)
        raise InputError(f"{keys[0]}: {text}.") from None
