"""Gathers a transfer from logs of melts and a spectroradiometer's scans."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import replace
from itertools import chain, cycle, pairwise
from pathlib import Path
from typing import NamedTuple

from meltwatch.errors import InputError
from meltwatch.ingest.logs import Log, LogOptions
from meltwatch.ingest.tables.columns import Say
from meltwatch.ingest.tables.spectra import Clock, check_units, read_scan
from meltwatch.model.samples import SpectrumReading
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
    melts: list[Path]  # one for all scans of the blackbody, or one for each
    blackbody: list[Path]
    lamp: list[Path]
    options: LogOptions
    limits: str | None
    offsets_s: list[float]  # added to the scans' times: none, one for all, or one for each


def transfer_from(
    files: TransferFiles,
    settings: StationSettings,
    wishes: Wishes,
    read: Callable[[Path, LogOptions], Log],
    say: Say,
) -> tuple[TransferRecord, Source]:
    options = replace(files.options, cell=_cell_of(settings))
    geometry_of(settings.transfer)  # a lack of it is told before the slow reading
    if not all(map(math.isfinite, files.offsets_s)) or len(files.offsets_s) not in (0, 1, len(files.blackbody)):
        raise InputError("--time-offset is a number of seconds. Give one, or one for each --blackbody.")
    logs = [read(path, options) for path in files.melts]
    warnings = [f"{log.name}: {warning}" for log in logs for warning in log.chosen.warnings]
    say(*(f"Warning: {warning}" for warning in warnings))  # now, for they may explain an error below
    starts_s, dated = _starts_s(logs)
    placed = list(zip(logs, starts_s, strict=True))
    told: list[str] = []
    try:
        spectra = _spectra(files, placed, lambda *lines: told.extend(lines))
    finally:
        say(*told)
    each = [_melts(_later(log, by_s), settings, files.limits) for log, by_s in placed]
    melts = [
        replace(melt, before=melt_before(melt.plateau, [one.plateau for one in among], settings))
        for among in ([list(chain(*each))] if dated else each)  # undated logs may lie years apart
        for melt in among
    ]
    notes = [f"Times in {log.name} count from {by_s:.10g} s." for log, by_s in placed if by_s]
    notes += [line for line in told if not line.startswith("Warning: ")]
    warnings += [line.removeprefix("Warning: ") for line in told if line.startswith("Warning: ")]
    names, hashes = ", ".join(log.name for log in logs), digests(*files.melts, *files.blackbody, *files.lamp)
    source = Source(names, logs[0].origin_s if dated else None, False, hashes, notes)
    return transfer_of(spectra, melts, settings, wishes).with_warnings(*warnings), source


def digests(*paths: Path) -> dict[str, str]:
    """Each file's SHA-256. A pipe has none, since it cannot be read again."""
    found = {}
    for path in filter(Path.is_file, paths):
        with path.open("rb") as file:
            clash = any(other.name == path.name and other != path for other in paths)
            found[str(path) if clash else path.name] = hashlib.file_digest(file, "sha256").hexdigest()
    return found


def _cell_of(settings: StationSettings) -> str:
    reference = settings.reference()
    if reference is None:
        raise InputError("The transfer lacks the cell's value. Pass --reference-K and --reference-u-K.")
    return settings.cell or f"{reference[0]:.10g}"


def _spectra(files: TransferFiles, placed: list[tuple[Log, float]], say: Say) -> list[SpectrumReading]:
    # The log's spelling of times says nothing about a scan's, except for the order of day and month.
    day_order = files.options.time_format if files.options.time_format in ("dmy", "mdy") else None
    options = replace(files.options, time_column=None, time_format=day_order, interval_s=None, sheet=None)
    scans, spectra = [], []
    offsets_s: list[float | None] = [*files.offsets_s] or [None]
    for path, (log, start_s), offset_s in zip(files.blackbody, cycle(placed), cycle(offsets_s)):
        scans.append(read_scan(path, options, say, Clock(log, offset_s)))
        spectra += [one._replace(time_s=one.time_s + start_s) for one in scans[-1].readings]
    if len(offsets_s) < len(scans) and not all(scan.has_clock for scan in scans):
        raise InputError("Scans without a clock each need their own time. Give one --time-offset for each --blackbody.")
    lamps = [read_scan(path, options, say) for path in files.lamp]
    check_units(scans + lamps)
    return spectra + [one for scan in lamps for one in scan.readings]


def _starts_s(logs: list[Log]) -> tuple[list[float], bool]:
    """Where each log starts on one time axis, and whether that is by their dates."""
    starts_s, dated = [0.0], logs[0].origin_s is not None
    for before, log in pairwise(logs):
        free_s = starts_s[-1] + float(before.channels[before.primary].time_s[-1])
        true_s = (log.origin_s or -math.inf) - (logs[0].origin_s or 0.0)
        dated = dated and true_s > free_s
        starts_s.append(true_s if dated else _BETWEEN_LOGS_S * (math.ceil(free_s / _BETWEEN_LOGS_S) + 1))
    return starts_s, dated


def _later(log: Log, by_s: float) -> Log:
    return replace(log, channels={key: replace(one, time_s=one.time_s + by_s) for key, one in log.channels.items()})


def _melts(log: Log, settings: StationSettings, limits: str | None) -> list[PlateauRecord]:
    cell, wavelength_nm = _cell_of(settings), None
    if log.primary == "photodiode" and not settings.photodiode.model_fields_set:
        wavelength_nm = settings.pyrometer.wavelength_nm
        if wavelength_nm is None:
            raise InputError(f"{log.name} is read as a photodiode's signal. Pass its wavelength as --pyrometer-nm.")
    settings = analysis.settings_for(log, analysis.AnalysisOptions(cell=cell, wavelength_nm=wavelength_nm), settings)
    plateaus = analysis.analyze_log(log, settings, None if limits is None else analysis.parse_limits(limits)).plateaus
    melts = [from_recording(plateau, log, settings) for plateau in plateaus if plateau.kind == "melt"]
    if not melts:
        raise InputError(
            f"No melt was found in {log.name} within {settings.cell_window_K:g} K of {cell}"
            f"{' K' * (cell[-1].isdigit())}. Check --reference-K and the log's unit; `meltwatch analyze` shows what "
            "it holds, and --limits marks a melt that is not found."
        )
    return melts
