"""Which alarms can be raised for a station, and why the others cannot."""

from collections.abc import Collection

from meltwatch.alarms.instruments import highest_K
from meltwatch.model.samples import Channel, sensor_name
from meltwatch.settings.station import StationSettings

_OF_A_MELT = ("too_short_forecast", "too_short", "measurement_overrun", "poi_drift")


def unwatched(
    settings: StationSettings, channels: Collection[Channel], *, standby: bool, compares: bool, notifies: bool
) -> dict[str, str]:
    """The reason, by the name of each alarm that cannot be raised now."""
    limits, names = settings.alarms, [name for name in map(sensor_name, channels) if name is not None]
    is_analysed = "pyrometer" in channels or "photodiode" in channels
    reads_kelvin = "pyrometer" in channels or "furnace" in channels
    has_limits = any(one.min is not None or one.max is not None for one in settings.sensors.values())
    reasons = [
        (("no_data",), standby, "The station is on standby."),
        (_OF_A_MELT, not is_analysed, "No pyrometer or photodiode has sent anything."),
        (("stuck_sensor",), "pyrometer" not in channels, "No pyrometer has sent anything."),
        (("over_temperature", "rapid_cooling"), not reads_kelvin, "No pyrometer or furnace has sent anything."),
        (("over_temperature",), highest_K(settings) is None, "Set the cell, or alarms.max_temperature_K."),
        (("rapid_cooling",), not limits.max_cooling_K, "alarms.max_cooling_K is 0."),
        (("rate_limit",), limits.max_rate_K_per_s is None or not is_analysed, "Set alarms.max_rate_K_per_s."),
        (("channels_disagree",), not compares, "It needs a pyrometer, and a photodiode that gives a temperature."),
        (("sensor_limit",), not has_limits, "No sensor has a limit." if names else "No other sensor is connected."),
        (("notification_failed",), not notifies, "There is no [[notify.target]], so no alarm leaves this page."),
    ]
    return {name: reason for alarms, is_so, reason in reversed(reasons) if is_so for name in alarms}
