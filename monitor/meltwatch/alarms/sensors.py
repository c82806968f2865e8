"""The limits of a station's other sensors, such as its argon flow."""

import math

from meltwatch.alarms.catalogue import Condition
from meltwatch.model.samples import Floats
from meltwatch.settings.station import SensorLimits

_HYSTERESIS = 0.02  # of the range between the limits, or of the one limit


class SensorLimit:
    """One reading is enough: these sensors are often slow, and what they guard is not."""

    def __init__(self, name: str, limits: SensorLimits) -> None:
        self._name, self._limits = name, limits
        self._low = -math.inf if limits.min is None else limits.min
        self._high = math.inf if limits.max is None else limits.max
        self._margin = _HYSTERESIS * min(self._high - self._low, max(abs(limits.min or 0), abs(limits.max or 0)))
        self.condition: Condition | None = None

    def add(self, value: Floats, unit: str) -> Condition | None:
        """Readings in time order. Returns the condition if they made it true, however briefly."""
        beyond = (value < self._low) | (value > self._high)
        found = self.condition = self._text(float(value[beyond][-1]), unit) if beyond.any() else self.condition
        since = value[len(value) - int(beyond[::-1].argmax()) :] if beyond.any() else value
        if ((since >= self._low + self._margin) & (since <= self._high - self._margin)).any():
            self.condition = None
        return found if beyond.any() else None

    def wrong_unit(self, unit: str) -> str | None:
        wanted = self._limits.unit
        if wanted and unit and wanted.replace(" ", "").casefold() != unit.replace(" ", "").casefold():
            return f"The sensor {self._name} sends {unit}, and its limits are in {wanted}. Nothing is converted."
        return None

    def _text(self, value: float, unit: str) -> Condition:
        side, limit = ("below", self._low) if value < self._low else ("above", self._high)
        reading, bound = f"{value:g} {unit}".strip(), f"{limit:g} {self._limits.unit or unit}".strip()
        return Condition(f"The sensor {self._name} read {reading}, {side} its limit of {bound}.")
