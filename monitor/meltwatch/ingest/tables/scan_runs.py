"""Sets the files of a transfer on one time axis with the melts' logs, and sorts their scans into runs on the bench."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from meltwatch.errors import InputError
from meltwatch.ingest.logs import Log
from meltwatch.ingest.tables import scan_times
from meltwatch.ingest.tables.scan_file import ScanFile, counted_from
from meltwatch.model.scans import Scan, Source
from meltwatch.radiometry.runs import PAUSE_S, bench_runs, split_at_pauses

_DATED = ("unix", "wall")
_SAME_MOMENT_S = 1e-3  # far above the rounding of a Unix time


class PlacedLog(NamedTuple):
    log: Log
    start_s: float  # on the axis


class _Part(NamedTuple):
    """One source's scans in one file."""

    scans: list[Scan]
    is_placed: bool  # its times are on the axis
    is_sure: bool = False  # so surely that they may decide its run


@dataclass
class Timeline:
    """Takes the blackbody's files first, since they fix the axis for whatever else they hold."""

    logs: Sequence[PlacedLog]
    logs_are_dated: bool  # so the pauses between them are true
    zone: str | None
    notes: list[tuple[str, str]] = field(default_factory=list)  # a file's name, and a sentence about it
    warnings: list[str] = field(default_factory=list)  # about the runs, and no one file
    _blackbody: dict[int, list[Scan]] = field(default_factory=dict)  # by the place of the log
    _zeros_s: dict[object, float] = field(default_factory=dict)  # the axis' zero on each file's scale
    _clock_offsets_s: set[float] = field(default_factory=set)

    def add_blackbody(self, file: ScanFile, place: int, offset_s: float | None) -> None:
        """Add the blackbody's scans, which were taken during the log at that place."""
        log, start_s = self.logs[place]
        start = scan_times.start_beside_blackbody(file, log, self.zone, offset_s)
        zero_s = start.time_s - start_s
        if abs(self._zeros_s.get(file.identity, float("inf")) - zero_s) < _SAME_MOMENT_S:
            return  # one export was named for each of several logs
        self._zeros_s.setdefault(file.identity, zero_s)
        if scan_times.shares_clock(file, log):
            self._clock_offsets_s.add(offset_s or 0.0)
        if start.note:
            self.notes.append((file.name, start.note))
        warnings = list(filter(None, (*file.time_doubts, start.warning)))
        scans = self._blackbody.setdefault(place, [])
        scans += [counted_from(zero_s, scan).warned(*warnings) for scan in file.scans_of("blackbody")]

    def runs(self, lamps: Sequence[ScanFile], darks: Sequence[ScanFile]) -> list[list[Scan]]:
        """Return the scans of each run: the blackbody's, and those of the lamp and the darks that go with them."""
        runs = self._with_lamps([self._part(file, "lamp") for file in lamps])
        spans_s = [_span_s(run) for run in runs]
        untimed: list[Scan] = []
        seen = set()
        for part in (self._part(file, "dark") for file in darks):
            for dark in part.scans:
                identity = (dark.span_s, dark.value.tobytes())
                if identity in seen:  # two exports may hold the same dark
                    continue
                seen.add(identity)
                if part.is_sure or (part.is_placed and len(runs) == 1):
                    runs[_nearest(spans_s, dark)].append(dark)
                else:
                    untimed.append(dark)
        # Repeats are averaged only where they follow each other.
        untimed.sort(key=lambda dark: 0.0 if dark.integration_time_ms is None else dark.integration_time_ms[0])
        for run, (first_s, _) in zip(runs, spans_s, strict=True):
            run.extend(counted_from(dark.span_s[0] - first_s, dark) for dark in untimed)
        return runs

    def _with_lamps(self, lamps: list[_Part]) -> list[list[Scan]]:
        blackbody = [scan for scans in self._blackbody.values() for scan in scans]
        if self._has_true_pauses and all(part.is_sure for part in lamps):
            return bench_runs([*blackbody, *(scan for part in lamps for scan in part.scans)])
        stretches = [blackbody] if self._has_true_pauses else list(self._blackbody.values())
        runs = [run for scans in stretches for run in split_at_pauses(scans, PAUSE_S)]
        if len(runs) == len(lamps) > 1:
            self.notes.append(("", f"The lamp's {len(lamps)} files are paired with the blackbody's runs in order."))
            return [run + _beside(run, [part]) for run, part in zip(runs, lamps, strict=True)]
        if len(runs) > 1:
            self.warnings.append(
                f"The blackbody was read in {len(runs)} runs, and the lamp's scans cannot be matched to them, so a "
                "change of gain between the runs does not cancel. Give one --lamp for each run, in order, or date "
                "the logs and the lamp's scans."
            )
        return [blackbody + _beside(blackbody, lamps)]

    @property
    def _has_true_pauses(self) -> bool:
        return self.logs_are_dated or len(self.logs) == 1

    def _part(self, file: ScanFile, source: Source) -> _Part:
        """Return a lamp's or a dark's scans, on the axis if their times can be set beside the log's."""
        scans = file.scans_of(source)
        zero_s = self._zeros_s.get(file.identity)
        if zero_s is not None:
            return _Part([counted_from(zero_s, scan) for scan in scans], True, file.times is not None)
        log = self.logs[0].log
        if file.times is None or not scan_times.shares_clock(file, log) or not self._has_true_pauses:
            return _Part(scans, False)
        try:
            zero_s = scan_times.log_start_s(file, log, self.zone)
        except InputError:
            return _Part(scans, False)
        if len(self._clock_offsets_s) == 1:  # the same spectrometer's clock is off by as much
            zero_s -= min(self._clock_offsets_s)
        is_sure = file.times.scale in _DATED and log.scale in _DATED and not file.times.date_is_open
        return _Part([counted_from(zero_s, scan) for scan in scans], True, is_sure)


def _span_s(scans: Sequence[Scan]) -> tuple[float, float]:
    return min(scan.span_s[0] for scan in scans), max(scan.span_s[1] for scan in scans)


def _nearest(spans_s: Sequence[tuple[float, float]], scan: Scan) -> int:
    apart_s = [max(first_s - scan.span_s[1], scan.span_s[0] - last_s) for first_s, last_s in spans_s]
    return apart_s.index(min(apart_s))


def _beside(blackbody: Sequence[Scan], lamps: Sequence[_Part]) -> list[Scan]:
    """Return the lamp's scans. A file that has no place on the axis begins when the blackbody does."""
    start_s, _ = _span_s(blackbody)
    scans = []
    for part in lamps:
        zero_s = 0.0 if part.is_placed else _span_s(part.scans)[0] - start_s
        scans += [counted_from(zero_s, scan) for scan in part.scans]
    return scans
