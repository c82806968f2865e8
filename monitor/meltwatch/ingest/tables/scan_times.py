"""The times of a file's scans: on the clock of a melt's log, or in Unix time."""

import re
from collections.abc import Sequence
from datetime import tzinfo
from typing import NamedTuple

from meltwatch.errors import InputError
from meltwatch.ingest.logs import Log
from meltwatch.ingest.logs.table import start_of
from meltwatch.ingest.stamps import HOUR_S, SURE_ZONES_H, wall_to_unix
from meltwatch.ingest.tables.scan_file import ScanFile, counted_from
from meltwatch.model.scans import Scan
from meltwatch.settings.sources import find_zone

_AT_ZERO_S = 0.5  # a log that starts this close to zero counts from its first sample


class LogStart(NamedTuple):
    """The moment of a log's first sample on a file's own scale, and what the user should know about it."""

    time_s: float
    note: str = ""
    warning: str = ""


def shares_clock(file: ScanFile, log: Log) -> bool:
    """Return whether the file has times that could be set beside the log's. A maker's clock needs one there too."""
    return file.times is not None and not (file.zone_name and log.scale == "elapsed")


def log_start_s(file: ScanFile, log: Log, zone: str | None) -> float:
    """Return the moment of the log's first sample on the file's own scale. The two must share a clock."""
    times = file.times
    assert times is not None
    if times.scale != "wall" or log.scale != "unix" or not (file.zone_name or zone):
        return start_of(log, times, file.name)
    ahead_s = _ahead_of_utc_s(file, find_zone(zone) if zone else None, log.start_s)
    if ahead_s is None:
        raise InputError(
            f"The clock of {file.name} is in {file.zone_name[:20]}, which may mean several zones, and {log.name} is "
            "in absolute time. Pass --zone, such as America/New_York."
        )
    return log.start_s + ahead_s


def _ahead_of_utc_s(file: ScanFile, zone: tzinfo | None, near_s: float) -> float | None:
    """Return how far the file's wall clock is ahead of UTC, or None if its zone is not sure."""
    assert file.times is not None
    if zone is not None:
        wall_s = float(file.times.seconds[0])
        try:
            return round(wall_s - wall_to_unix(wall_s, zone, near_s))
        except (OverflowError, ValueError):
            raise InputError(f"The date of {file.name} is impossible. Correct it.") from None
    if file.zone_name.lower() in SURE_ZONES_H:
        return HOUR_S * SURE_ZONES_H[file.zone_name.lower()]
    if found := re.fullmatch(r"(?:GMT|UTC)([-+])(\d\d):(\d\d)", file.zone_name):
        sign = -1 if found[1] == "-" else 1
        return sign * (HOUR_S * int(found[2]) + 60 * int(found[3]))
    return None


def start_beside_blackbody(file: ScanFile, log: Log, zone: str | None, offset_s: float | None) -> LogStart:
    """Return where the log starts on the scale of a blackbody's file.

    The offset is added to the file's times. Where the two files share no clock, it is the scan's time.
    """
    if file.time_fault:
        raise InputError(file.time_fault)
    if not shares_clock(file, log):
        if offset_s is None:
            lack = "no clock, and no column that we know as the time"
            if file.times is not None:
                lack = f"a clock time, but {log.name} has none"
            raise InputError(
                f"{file.name} has {lack}. Pass --time-offset with the seconds from the log's first sample to the scan."
            )
        own_s = 0.0 if file.times is None else float(file.times.seconds[0])
        return LogStart(own_s - offset_s, f"{file.name} is taken to have been read at one moment, by --time-offset.")
    zero_s = log_start_s(file, log, zone)
    if offset_s is not None:
        return LogStart(zero_s - offset_s)
    if log.scale != "elapsed" or abs(log.start_s) < _AT_ZERO_S:
        return LogStart(zero_s)
    return _beside_late_log(file, log)


def _beside_late_log(file: ScanFile, log: Log) -> LogStart:
    """Return the start of a log whose own seconds do not begin at zero. A scan's could count from either."""
    length_s = float(log.channels[log.primary].time_s[-1])
    scans = file.scans_of("blackbody")
    fits_first_sample = any(len(scan.within(0.0, length_s)) for scan in scans)
    fits_own_clock = any(len(scan.within(log.start_s, log.start_s + length_s)) for scan in scans)
    if not fits_own_clock:
        return LogStart(0.0)
    if not fits_first_sample:
        note = f"The times of {file.name} are taken on the clock of {log.name}, which starts at {log.start_s:.10g} s."
        return LogStart(log.start_s, note)
    warning = (
        f"{log.name} starts at {log.start_s:.10g} s, and the times of {file.name} count from that first sample. "
        f"If both files share one clock, pass --time-offset {-log.start_s:.10g}."
    )
    return LogStart(0.0, warning=warning)


def in_unix_time(
    file: ScanFile, scans: Sequence[Scan], time_s: float | None, zone: tzinfo | None, now_s: float
) -> list[Scan]:
    """Return these scans of an uploaded file in Unix time. `time_s`, if given, is that of the first reading."""
    has_blackbody = any(scan.about.source == "blackbody" for scan in scans)
    if has_blackbody and file.time_fault:
        raise InputError(file.time_fault)
    warnings = list(file.time_doubts) if has_blackbody else []
    if time_s is not None:
        zero_s = min(scan.span_s[0] for scan in scans) - time_s
    elif (own_zero_s := _unix_zero_s(file, zone, now_s)) is not None:
        zero_s = own_zero_s
        if file.times is not None and file.times.date_is_open:
            warnings.append(f"In {file.name}, day and month could be either way round. The nearer date is taken.")
    elif has_blackbody:
        raise InputError(f"{file.name} {_lack(file)}. A blackbody's scan needs its time: give {_remedy(file)}.")
    else:
        zero_s = max(scan.span_s[1] for scan in scans) - now_s
        scans = [scan.described(is_dated_by_upload=True) for scan in scans]
        warnings.append(f"{file.name} {_lack(file)}, so it is dated by its upload. To date it, give {_remedy(file)}.")
    return [counted_from(zero_s, scan).warned(*warnings) for scan in scans]


def _unix_zero_s(file: ScanFile, zone: tzinfo | None, now_s: float) -> float | None:
    """Return the start of Unix time on the file's scale, or None if the file does not fix it."""
    if file.times is None or file.times.scale in ("elapsed", "clock"):
        return None
    if file.times.scale == "unix":
        return 0.0
    return _ahead_of_utc_s(file, zone, now_s)


def _has_wall_clock(file: ScanFile) -> bool:
    return file.times is not None and file.times.scale == "wall"


def _lack(file: ScanFile) -> str:
    return "has a clock whose zone is not sure" if _has_wall_clock(file) else "has no date that we can read"


def _remedy(file: ScanFile) -> str:
    if _has_wall_clock(file):
        return "`zone`, such as America/New_York, or `t`"
    return "`t`, the time of its first reading"
