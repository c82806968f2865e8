"""The times of a blackbody's scan, on the clock of the melt's log."""

import re
from datetime import UTC, datetime

from meltwatch.errors import InputError
from meltwatch.ingest.logs import Log
from meltwatch.ingest.stamps import DAY_S, SURE_ZONES_H, wall_to_unix
from meltwatch.ingest.tables.columns import Say
from meltwatch.model.samples import Floats
from meltwatch.settings.sources import find_zone


def of_array(
    clock: tuple[datetime, str] | None, log: Log, name: str, zone: str | None, offset_s: float | None
) -> float:
    """An array reads all wavelengths at once. Where the two files share no clock, the offset is that moment."""
    if clock is None or log.scale == "elapsed":
        if offset_s is None:
            lack = "no clock, and no column that we know as the time"
            if clock is not None:
                lack = f"a clock time, but {log.name} has none"
            raise InputError(
                f"{name} has {lack}. Pass --time-offset with the seconds from the log's first sample to the scan."
            )
        return offset_s
    wall_s = clock[0].replace(tzinfo=UTC).timestamp()
    if log.scale == "unix":
        return _unix_s(wall_s, clock[1], zone, log, name) - log.start_s + (offset_s or 0.0)
    from_start_s = wall_s - log.start_s + (offset_s or 0.0)
    return from_start_s if log.scale == "wall" else from_start_s % DAY_S


def _unix_s(wall_s: float, zone_name: str, zone: str | None, log: Log, name: str) -> float:
    if zone is not None:
        return wall_to_unix(wall_s, find_zone(zone), log.start_s)
    if zone_name.lower() in SURE_ZONES_H:
        return wall_s - 3600 * SURE_ZONES_H[zone_name.lower()]
    if found := re.fullmatch(r"(?:GMT|UTC)([-+])(\d\d):(\d\d)", zone_name):
        return wall_s - int(f"{found[1]}1") * (3600 * int(found[2]) + 60 * int(found[3]))
    raise InputError(
        f"The clock of {name} is in {zone_name[:20]}, which may mean several zones, and {log.name} is in absolute "
        "time. Pass --zone, such as America/New_York."
    )


def usual_offset_s(time_s: Floats, log: Log, name: str, say: Say) -> float:
    """Where a log's own seconds do not start at zero, a scan's seconds could count from either."""
    if log.scale != "elapsed" or abs(log.start_s) < 0.5:
        return 0.0
    end_s = log.channels[log.primary].time_s[-1]
    from_first, own_clock = (((time_s >= zero_s) & (time_s <= zero_s + end_s)).any() for zero_s in (0, log.start_s))
    if own_clock and not from_first:
        say(f"The times of {name} are taken on the clock of {log.name}, which starts at {log.start_s:.10g} s.")
        return -log.start_s
    if own_clock:
        say(
            f"Warning: {log.name} starts at {log.start_s:.10g} s, and the times of {name} count from that first "
            f"sample. If both files share one clock, pass --time-offset {-log.start_s:.10g}."
        )
    return 0.0
