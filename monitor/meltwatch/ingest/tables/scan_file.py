"""What the reader of a scan's file is told, and what it returns."""

from dataclasses import dataclass, field, replace

import numpy as np

from meltwatch.ingest.logs import LogOptions
from meltwatch.ingest.logs.log import from_start
from meltwatch.ingest.logs.times import Times
from meltwatch.ingest.tables.spectrum_table import Layouts
from meltwatch.model.scans import Scan, Source, Values, compact, for_each


@dataclass(frozen=True, kw_only=True)
class ScanOptions:
    """What the user says about the files of one request."""

    max_bytes: int
    values_are: Values | None = None  # overrides what a file says
    values_option: str = "--values-are"  # how the user gives that, for messages
    table: LogOptions = field(default_factory=LogOptions)
    now_s: float | None = None  # settles an open order of day and month
    layouts: Layouts = field(default_factory=Layouts)


@dataclass(frozen=True, kw_only=True)
class ScanFile:
    """A file's scans, with times on the file's own scale. They are all zero if it has none."""

    name: str
    scans: list[Scan]
    summary: str  # how it was read
    times: Times | None = None  # with the first reading's time alone
    zone_name: str = ""  # as it stands beside a wall clock's reading
    time_fault: str = ""  # why its times cannot be read, which matters only for a blackbody
    time_doubts: tuple[str, ...] = ()  # these too
    identity: object = field(default_factory=object)  # a copy with fewer scans shares it, and a namesake does not

    def scans_of(self, source: Source) -> list[Scan]:
        return [scan for scan in self.scans if scan.about.source == source]


def counted_from(zero_s: float, scan: Scan) -> Scan:
    """Return the scan with its times counted from that moment."""
    time_s = from_start(np.array(compact(scan.time_s)), zero_s)
    return replace(scan, time_s=for_each(time_s, len(scan)))
