"""All the conditions of one station that go by its samples."""

import math
from collections.abc import Iterable

from meltwatch.alarms import instruments, melts
from meltwatch.alarms.catalogue import Condition
from meltwatch.health import Fault
from meltwatch.model import Measurement, Plateau, State
from meltwatch.model.buffer import Buffer
from meltwatch.model.samples import Channel, Samples
from meltwatch.settings.station import StationSettings

_HOT: tuple[Channel, ...] = ("pyrometer", "furnace")


class Conditions:
    """The caller keeps the two buffers of recent readings up to date."""

    def __init__(self, settings: StationSettings, pyrometer: Buffer, photodiode: Buffer) -> None:
        self._settings, self._recent = settings, (pyrometer, photodiode)
        self._over_range, self._over_temperature = instruments.OverRange(), instruments.OverTemperature(settings)
        self._rate_limit, self._disagreement = instruments.RateLimit(settings), instruments.Disagreement(settings)
        self._cooling = {one: instruments.RapidCooling(one, settings.alarms.max_cooling_K) for one in _HOT}
        self._overrun = melts.Overrun()
        self._unstuck_s = -math.inf  # the end of the last frozen reading that was reported
        self._passing: dict[str, Condition] = {}

    def add(self, channel: Channel, samples: Samples, usable: Samples) -> None:
        found = {"over_range": self._over_range.add(channel, samples)}
        # `now` sees only a reading that is still frozen. The photodiode, which may have to show it, can come later.
        if channel in ("pyrometer", "photodiode") and len(usable) > 1:
            after_s = max(float(usable.time_s[0]), math.nextafter(self._unstuck_s, math.inf))
            if frozen := instruments.was_stuck(*self._recent, self._settings, after_s):
                found["stuck_sensor"], self._unstuck_s = frozen
        if channel in _HOT:
            found["rapid_cooling"] = self._cooling[channel].add(usable)
            found["over_temperature"] = self._over_temperature.add(channel, usable.value)
        self._passing |= _true(found)

    def take_passing(self) -> dict[str, Condition]:
        """Those that were true at some sample since the last call, though perhaps not at the newest."""
        passing, self._passing = self._passing, {}
        return passing

    def now(
        self, state: State, melt: Plateau | None, measurement: Measurement | None, both: instruments.Compared | None
    ) -> dict[str, Condition]:
        found = {
            "over_range": self._over_range.condition(),
            "over_temperature": self._over_temperature.condition(),
            "rapid_cooling": next(filter(None, (one.condition for one in self._cooling.values())), None),
            "rate_limit": self._rate_limit.condition(state.rate_K_per_s),
            "stuck_sensor": instruments.stuck(*self._recent, self._settings),
            "channels_disagree": None if both is None else self._disagreement.condition(both),
            "measurement_overrun": self._overrun.condition(state, measurement),
        }
        return melts.of_state(state, melt, self._settings.required_s) | _true(found)


def of_faults(faults: Iterable[Fault]) -> dict[str, Condition]:
    return {f"sensor_fault:{fault.channel}": Condition(fault.text) for fault in faults if fault.is_alarm}


def _true(found: dict[str, Condition | None]) -> dict[str, Condition]:
    return {name: condition for name, condition in found.items() if condition is not None}
