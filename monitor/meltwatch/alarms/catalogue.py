"""Every alarm: how grave it is, what to do, and how long its condition must hold or be gone."""

from collections.abc import Iterable
from typing import Literal, NamedTuple


class Kind(NamedTuple):
    severity: Literal["warning", "critical"]
    advice: str
    raise_after_s: float = 0.0
    clear_after_s: float = 0.0


KINDS = {
    "too_short_forecast": Kind(
        "warning", "Shorten the measurement, or lower the furnace step to lengthen the melt.", 0.0, 2.0
    ),
    "too_short": Kind("warning", "Repeat the melt with a smaller furnace step, or spread the scan over several melts."),
    "measurement_overrun": Kind(
        "warning", "Stop the scan before the plateau ends, and take the other wavelengths in the next melt.", 0.0, 2.0
    ),
    "no_data": Kind(
        "critical", "Check the instrument, its cable and its bridge. If it is off on purpose, choose standby.", 0, 2
    ),
    "stuck_sensor": Kind("critical", "Check the pyrometer and its software; do not trust its reading.", 0.0, 3.0),
    "over_range": Kind("critical", "Check the instrument's range, filter and status display.", 0.0, 3.0),
    "over_temperature": Kind("critical", "Check the furnace at once. Meltwatch does not control it.", 0.0, 3.0),
    "rapid_cooling": Kind("critical", "Check the furnace's power, gas and cooling water at once.", 0.0, 3.0),
    "sensor_limit": Kind("critical", "Check it at the furnace at once. Meltwatch does not control it.", 0.0, 3.0),
    "sensor_fault": Kind("warning", "Check that instrument, its settings and its wiring.", 0.0, 3.0),
    "rate_limit": Kind("warning", "Slow the furnace's ramp: a fast one can crack the cell.", 1.0, 3.0),
    "channels_disagree": Kind("warning", "Check the alignment, windows and calibration of both thermometers.", 1, 3),
    "poi_drift": Kind("warning", "Check the pyrometer's alignment and window, then the cell. Recalibrate if need be."),
    "analysis_failed": Kind(
        "critical", "Samples are still stored, and the analysis restarts by itself. Report the monitor's log.", 0, 2
    ),
    "broker_lost": Kind("critical", "Check the broker and the network. The monitor reconnects by itself.", 2.0, 2.0),
    "storage_failed": Kind(
        "critical",
        "Free disk space, put the data folder back, or close the program that locks it. The broker keeps the rest.",
        0,
        2,
    ),
    "notification_failed": Kind("warning", "Check that target's address and server. The monitor keeps trying."),
}


class Condition(NamedTuple):
    """Something that is true now. Where `incident` is given, the same one never notifies twice.

    Conditions go by their alarm's name, or by `name:subject` where each channel or target has an alarm of its own.
    """

    message: str
    incident: str = ""


def names_of(keys: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(key.partition(":")[0] for key in keys))
