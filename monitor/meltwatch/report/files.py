"""Gathers a transfer from logs of melts and a spectroradiometer's scans."""

import hashlib
import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import chain, pairwise
from pathlib import Path
from typing import NamedTuple

from meltwatch.errors import InputError, MeltwatchError
from meltwatch.ingest.logs import Log, LogOptions
from meltwatch.ingest.logs.options import MAX_BYTES
from meltwatch.ingest.tables.columns import Say
from meltwatch.ingest.tables.like_files import summed_up, with_summed_warnings
from meltwatch.ingest.tables.scan_file import ScanFile, ScanOptions
from meltwatch.ingest.tables.scan_runs import PlacedLog, Timeline
from meltwatch.ingest.tables.scan_times import shares_clock
from meltwatch.ingest.tables.spectra import read_scan_file
from meltwatch.model import scans
from meltwatch.model.scans import Scan, Values
from meltwatch.radiometry.transfer import geometry_of
from meltwatch.report import analysis
from meltwatch.report.records import (
    PlateauRecord,
    Source,
    TransferRecord,
    Wishes,
    from_recording,
    melt_before,
    transfer_of,
)
from meltwatch.settings.station import StationSettings

_BETWEEN_LOGS_S = 1000.0


class TransferFiles(NamedTuple):
    melts: list[Path]  # one for all files of the blackbody, or one for each
    blackbody: list[Path]
    lamp: list[Path]
    options: LogOptions
    limits: str | None
    offsets_s: list[float]  # added to the scans' times: none, one for all, or one for each
    dark: Sequence[Path] = ()
    values_are: Values | None = None  # overrides what the files say
    lamp_name: str | None = None  # picks one lamp from files that name several, or names an unnamed one
    max_bytes: int = MAX_BYTES  # of each scan's file


class _Shelf:
    """The scans' files. Each is read once, though an export may be named for both sources."""

    def __init__(self, files: TransferFiles) -> None:
        # The log's spelling of times says nothing about a scan's, except for the order of day and month.
        day_order = files.options.time_format if files.options.time_format in ("dmy", "mdy") else None
        table = replace(files.options, time_column=None, time_format=day_order, interval_s=None, sheet=None)
        self._options = ScanOptions(max_bytes=files.max_bytes, values_are=files.values_are, table=table)
        self._read: dict[Path, list[ScanFile]] = {}

    def file(self, path: Path, source: scans.Source) -> ScanFile:
        """Return the file, which must hold scans of that source."""
        earlier = self._read.setdefault(path.resolve(), [])
        for file in earlier:
            if file.scans_of(source):
                return file
        file = read_scan_file(path, path.name, source, self._options)
        if not file.scans_of(source):
            raise InputError(f"{file.name} holds no readings of the {source}. Check its column `source`.")
        earlier.append(file)
        return file

    def different(self, paths: Sequence[Path], source: scans.Source) -> list[ScanFile]:
        """Return the files in order. One that is named twice is no repeat, and counts once."""
        files = (self.file(path, source) for path in paths)
        return list({file.identity: file for file in files}.values())

    def all(self) -> list[ScanFile]:
        return list(chain(*self._read.values()))


def transfer_from(
    files: TransferFiles,
    settings: StationSettings,
    wishes: Wishes,
    read: Callable[[Path, LogOptions], Log],
    say: Say,
) -> tuple[TransferRecord, Source]:
    """Return the transfer that these files give, and where its samples came from."""
    options = replace(files.options, cell=_cell_of(settings))
    geometry_of(settings.transfer)  # a lack of it is told before the slow reading
    if not all(map(math.isfinite, files.offsets_s)) or len(files.offsets_s) not in (0, 1, len(files.blackbody)):
        raise InputError("--time-offset is a number of seconds. Give one, or one for each --blackbody.")
    logs = [read(path, options) for path in files.melts]
    warnings = [f"{log.name}: {warning}" for log in logs for warning in log.chosen.warnings]
    say(*(f"Warning: {warning}" for warning in warnings))  # now, for they may explain an error below

    timeline = _timeline(logs, options.zone)
    runs, scan_notes = _runs(files, timeline)
    say(*scan_notes)
    try:
        record = transfer_of(runs, _all_melts(timeline, settings, files.limits), settings, wishes)
    except MeltwatchError:
        doubts = dict.fromkeys(warning for scan in chain(*runs) for warning in scan.about.warnings)
        say(*(f"Warning: {warning}" for warning in doubts))  # they too may explain it
        raise

    notes = [f"Times in {log.name} count from {start_s:.10g} s." for log, start_s in timeline.logs if start_s]
    source = Source(
        name=", ".join(log.name for log in logs),
        start_s=logs[0].origin_s if timeline.logs_are_dated else None,
        notes=notes + scan_notes,
    )
    return record.with_warnings(*warnings, *timeline.warnings), source


def digests(*paths: Path) -> dict[str, str]:
    """Return each file's SHA-256, by its name, or by its path where names clash. A pipe has none."""
    different = list(dict.fromkeys(paths))
    uses = Counter(path.name for path in different)
    found = {}
    for path in filter(Path.is_file, different):
        with path.open("rb") as file:
            found[str(path) if uses[path.name] > 1 else path.name] = hashlib.file_digest(file, "sha256").hexdigest()
    return found


def _cell_of(settings: StationSettings) -> str:
    reference = settings.reference()
    if reference is None:
        raise InputError("The transfer lacks the cell's value. Pass --reference-K and --reference-u-K.")
    return settings.cell or f"{reference[0]:.10g}"


def _runs(files: TransferFiles, timeline: Timeline) -> tuple[list[list[Scan]], list[str]]:
    """Return the scans of each run on the bench, and how their files were read."""
    shelf = _Shelf(files)
    for number, path in enumerate(files.blackbody):
        file = shelf.file(path, "blackbody")
        place = number % len(timeline.logs)
        offset_s = files.offsets_s[number % len(files.offsets_s)] if files.offsets_s else None
        timeline.add_blackbody(file, place, offset_s)
        if len(files.offsets_s) == 1 < len(files.blackbody) and not shares_clock(file, timeline.logs[place].log):
            raise InputError(
                "Scans without a clock each need their own time. Give one --time-offset for each --blackbody."
            )
    lamps = shelf.different(files.lamp, "lamp")
    shelf.different(files.dark, "dark")
    name = scans.lamp_name(files.lamp_name or "")
    if name is not None:
        lamps = _of_lamp(lamps, name, timeline)
    runs = timeline.runs(lamps, [file for file in shelf.all() if file.scans_of("dark")])
    told = [(file.name, f"Read {file.name}: {file.summary}.") for file in shelf.all()]
    return with_summed_warnings(runs), list(dict.fromkeys(summed_up(told + timeline.notes).values()))


def _of_lamp(files: Sequence[ScanFile], name: str, timeline: Timeline) -> list[ScanFile]:
    """Return the files with the scans of that lamp alone. If they name no lamp at all, it is theirs."""
    named = dict.fromkeys(scan.about.lamp for file in files for scan in file.scans_of("lamp"))
    wanted = name if any(named) else None
    if wanted not in named:
        raise InputError(f"No scan is of the lamp {name}. The files name {', '.join(filter(None, named))}.")
    if len(named) > 1:
        timeline.notes.append(("", f"The scans of lamps other than {name}, and any unnamed ones, are left out."))
    kept = []
    for file in files:
        own = [scan.described(lamp=name) for scan in file.scans_of("lamp") if scan.about.lamp == wanted]
        if own:
            kept.append(replace(file, scans=own))
    return kept


def _timeline(logs: list[Log], zone: str | None) -> Timeline:
    """Return the logs on one time axis: by their dates if they have them, and else one after another."""
    placed = [PlacedLog(logs[0], 0.0)]
    are_dated = logs[0].origin_s is not None
    for before, log in pairwise(logs):
        free_s = placed[-1].start_s + float(before.channels[before.primary].time_s[-1])
        start_s = (log.origin_s or -math.inf) - (logs[0].origin_s or 0.0)
        are_dated = are_dated and start_s > free_s
        if not are_dated:
            start_s = _BETWEEN_LOGS_S * (math.ceil(free_s / _BETWEEN_LOGS_S) + 1)
        placed.append(PlacedLog(log, start_s))
    return Timeline(placed, are_dated, zone)


def _all_melts(timeline: Timeline, settings: StationSettings, limits: str | None) -> list[PlateauRecord]:
    """Return the melts of all logs, each with the one before it. Undated logs may lie years apart."""
    series = [_melts(_later(log, start_s), settings, limits) for log, start_s in timeline.logs]
    if timeline.logs_are_dated:
        series = [list(chain(*series))]
    return [
        replace(melt, before=melt_before(melt.plateau, [other.plateau for other in melts], settings))
        for melts in series
        for melt in melts
    ]


def _later(log: Log, by_s: float) -> Log:
    return replace(log, channels={key: replace(one, time_s=one.time_s + by_s) for key, one in log.channels.items()})


def _melts(log: Log, settings: StationSettings, limits: str | None) -> list[PlateauRecord]:
    cell = _cell_of(settings)
    wavelength_nm = None
    if log.primary == "photodiode" and not settings.photodiode.model_fields_set:
        wavelength_nm = settings.pyrometer.wavelength_nm
        if wavelength_nm is None:
            raise InputError(f"{log.name} is read as a photodiode's signal. Pass its wavelength as --pyrometer-nm.")
    settings = analysis.settings_for(log, analysis.AnalysisOptions(cell=cell, wavelength_nm=wavelength_nm), settings)
    plateaus = analysis.analyze_log(log, settings, None if limits is None else analysis.parse_limits(limits)).plateaus
    melts = [from_recording(plateau, log, settings) for plateau in plateaus if plateau.kind == "melt"]
    if not melts:
        sought = f"{cell} K" if cell[-1].isdigit() else cell
        raise InputError(
            f"No melt was found in {log.name} within {settings.cell_window_K:g} K of {sought}. Check --reference-K and "
            "the log's unit; `meltwatch analyze` shows what it holds, and --limits marks a melt that is not found."
        )
    return melts
