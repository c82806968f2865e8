"""`meltwatch transfer`: a lamp's spectral irradiance, from files or from a station's store."""

import math
import sys
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from meltwatch.cli import logfile, stored
from meltwatch.errors import InputError

if TYPE_CHECKING:
    from meltwatch.ingest.logs import Log, LogOptions
    from meltwatch.radiometry.results import Transfer
    from meltwatch.report.records import PlateauRecord, Source, TransferRecord
    from meltwatch.settings.station import StationSettings

_PICTURES = (".png", ".svg", ".pdf")
_BETWEEN_LOGS_S = 1000.0


def _number(flag: str, metavar: str, help: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(flag, metavar=metavar, help=help)
    return option


def command(
    melt: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="The log of one or more melts. Without it, the store.")
    ] = None,
    blackbody: Annotated[
        list[Path] | None, typer.Option(metavar="CSV", help="time_s,wavelength_nm,signal. One for each --melt.")
    ] = None,
    lamp: Annotated[list[Path] | None, typer.Option(metavar="CSV", help="wavelength_nm,signal. Repeatable.")] = None,
    reference_K: Annotated[float | None, _number("--reference-K", "T", "The cell's value at its POI.")] = None,
    reference_u_K: Annotated[float | None, _number("--reference-u-K", "U", "Its standard uncertainty.")] = None,
    pyrometer_nm: Annotated[float | None, _number("--pyrometer-nm", "L", "The thermometer's wavelength.")] = None,
    geometry_sr: Annotated[float | None, _number("--geometry-sr", "K", "Aperture area over distance squared.")] = None,
    geometry_u_relative: Annotated[float | None, _number("--geometry-u-relative", "U", "Its uncertainty.")] = None,
    emissivity: Annotated[float | None, _number("--emissivity", "E", "Of the cavity. [default: 1]")] = None,
    emissivity_u: Annotated[float | None, _number("--emissivity-u", "U", "Its uncertainty.")] = None,
    air_index: Annotated[float | None, _number("--air-index", "N", "1 for vacuum. [default: 1.00027]")] = None,
    time_offset_s: Annotated[float | None, _number("--time-offset", "SECONDS", "Added to the scan's times.")] = None,
    use_outside: Annotated[
        bool, typer.Option("--use-outside", help="Use readings taken outside a plateau too. They stay flagged.")
    ] = False,
    limits: Annotated[
        str | None, typer.Option(metavar="TS,TMS,TME,TE", help="Of one melt, in seconds from the first sample.")
    ] = None,
    cell: logfile.Cell = None,
    unit: logfile.Unit = None,
    column: logfile.Column = None,
    time_column: logfile.TimeColumn = None,
    furnace_column: logfile.FurnaceColumn = None,
    time_format: logfile.TimeFormat = None,
    interval_s: logfile.Interval = None,
    decimal: logfile.Decimal = None,
    sheet: logfile.Sheet = None,
    zone: logfile.Zone = None,
    config: stored.Config = None,
    station: stored.Station = None,
    data: stored.Data = None,
    start: stored.From = None,
    end: stored.To = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the whole result as JSON, not CSV.")] = False,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the result: .png, .svg or .pdf.")] = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the printable HTML report.")] = None,
) -> None:
    """Work out a lamp's spectral irradiance by comparison with the melting blackbody."""
    from meltwatch.ingest.logs import LogOptions
    from meltwatch.report.records import Source
    from meltwatch.report.stored import stored_transfer

    def with_flags(settings: "StationSettings") -> "StationSettings":
        settings = stored.with_reference(settings, cell, reference_K, reference_u_K)
        bench = {"geometry_u_relative": geometry_u_relative, "emissivity": emissivity, "emissivity_u": emissivity_u}
        own = settings.transfer
        if geometry_sr is not None:
            own = own.model_copy(update={"aperture_diameter_mm": None, "distance_mm": None})
        own = stored.with_flags(own, geometry_sr=geometry_sr, air_index=air_index, **bench)
        pyrometer = stored.with_flags(settings.pyrometer, "--pyrometer-nm", wavelength_nm=pyrometer_nm)
        return settings.model_copy(update={"transfer": own, "pyrometer": pyrometer})

    if plot is not None and plot.suffix.lower() not in _PICTURES:
        raise InputError(f"--plot {plot}: end the name in .png, .svg or .pdf.")
    if melt or blackbody or lamp:
        stored.refuse("files", {"--data": data, "--from": start, "--to": end})
        if not (melt and blackbody and lamp):
            raise InputError("A transfer from files needs all of --melt, --blackbody and --lamp.")
        settings = with_flags(stored.configured_station(station, config))
        options = LogOptions(
            cell=_cell_of(settings),
            unit=unit,
            column=column,
            time_column=time_column,
            furnace_column=furnace_column,
            time_format=time_format,
            interval_s=interval_s,
            decimal=decimal,
            sheet=sheet,
            zone=zone,
        )
        record, source = _from_files(melt, blackbody, lamp, options, settings, limits, time_offset_s, use_outside)
    else:
        stored.refuse("the store", {"--limits": limits, "--time-offset": time_offset_s})
        span_s = stored.unix_s(start, "--from"), stored.unix_s(end, "--to")
        with stored.open_station(station, data, config, "--melt, --blackbody and --lamp") as (reader, name, settings):
            settings = with_flags(settings)
            record, source = stored_transfer(reader, name, settings, *span_s, use_outside), Source(name, 0.0, True)
    _deliver(record, source, settings, as_json, plot, report)


def _cell_of(settings: "StationSettings") -> str:
    reference = settings.reference()
    if reference is None:
        raise InputError("The transfer lacks the cell's value. Pass --reference-K and --reference-u-K.")
    return settings.cell or f"{reference[0]:.10g}"


def _from_files(
    melts: list[Path],
    scans: list[Path],
    lamps: list[Path],
    options: "LogOptions",
    settings: "StationSettings",
    limits: str | None,
    offset_s: float | None,
    use_outside: bool,
) -> tuple["TransferRecord", "Source"]:
    from dataclasses import replace

    from meltwatch.cli.spectra import check_units, read_scan
    from meltwatch.radiometry.transfer import geometry_of
    from meltwatch.report.records import Source, transfer_of

    geometry_of(settings.transfer)
    if len(melts) not in (1, len(scans)) or (limits and len(melts) > 1):
        raise InputError(
            "With several --melt files, give one --blackbody for each, in the same order, and no --limits."
        )
    if not math.isfinite(offset_s or 0.0):
        raise InputError("--time-offset is a number of seconds.")
    logs = [logfile.read(path, options) for path in melts]
    starts_s, dated = _starts_s(logs)
    # The log's spelling of times says nothing about a scan's, except for the order of day and month.
    day_order = options.time_format if options.time_format in ("dmy", "mdy") else None
    options = replace(options, time_column=None, time_format=day_order, interval_s=None, sheet=None)
    read, spectra = [], []
    for index, path in enumerate(scans):
        read.append(read_scan(path, options, logs[index % len(logs)], offset_s))
        spectra += [one._replace(time_s=one.time_s + starts_s[index % len(logs)]) for one in read[-1].readings]
    read += [read_scan(path, options) for path in lamps]
    check_units(read)
    spectra += [one for scan in read[len(scans) :] for one in scan.readings]
    logs = [_later(log, by_s) for log, by_s in zip(logs, starts_s, strict=True)]
    records = [record for log in logs for record in _melts(log, settings, limits)]
    record = transfer_of(spectra, records, settings, use_outside)
    notes = [f"Times in {log.name} count from {by_s:.10g} s." for log, by_s in zip(logs, starts_s, strict=True) if by_s]
    notes += [f"{log.name}: {warning}" for log in logs for warning in log.chosen.warnings]
    names = ", ".join(log.name for log in logs)
    return record, Source(
        names, logs[0].origin_s if dated else None, False, stored.digests(*melts, *scans, *lamps), notes
    )


def _starts_s(logs: list["Log"]) -> tuple[list[float], bool]:
    """Where each log starts on one time axis, and whether that is by their dates."""
    starts_s, dated = [0.0], logs[0].origin_s is not None
    for before, log in pairwise(logs):
        free_s = starts_s[-1] + float(before.channels[before.primary].time_s[-1])
        true_s = (log.origin_s or -math.inf) - (logs[0].origin_s or 0.0)
        dated = dated and true_s > free_s
        starts_s.append(true_s if dated else _BETWEEN_LOGS_S * (math.ceil(free_s / _BETWEEN_LOGS_S) + 1))
    return starts_s, dated


def _later(log: "Log", by_s: float) -> "Log":
    from dataclasses import replace

    return replace(log, channels={key: replace(one, time_s=one.time_s + by_s) for key, one in log.channels.items()})


def _melts(log: "Log", settings: "StationSettings", limits: str | None) -> list["PlateauRecord"]:
    from meltwatch import offline
    from meltwatch.report.records import from_recording

    cell, wavelength_nm = _cell_of(settings), None
    if log.primary == "photodiode" and not settings.photodiode.model_fields_set:
        wavelength_nm = settings.pyrometer.wavelength_nm
        if wavelength_nm is None:
            raise InputError(f"{log.name} is read as a photodiode's signal. Pass its wavelength as --pyrometer-nm.")
    settings = offline.settings_for(log, offline.AnalysisOptions(cell=cell, wavelength_nm=wavelength_nm), settings)
    plateaus = offline.analyze_log(log, settings, None if limits is None else offline.parse_limits(limits))
    melts = [from_recording(plateau, log, settings) for plateau in plateaus if plateau.kind == "melt"]
    if not melts:
        raise InputError(
            f"No melt was found in {log.name} within {settings.cell_window_K:g} K of {cell}"
            f"{' K' * (cell[-1].isdigit())}. Check --reference-K and the log's unit; `meltwatch analyze` shows what "
            "it holds, and --limits marks a melt that is not found."
        )
    return melts


def _deliver(
    record: "TransferRecord",
    source: "Source",
    settings: "StationSettings",
    as_json: bool,
    plot: Path | None,
    report: Path | None,
) -> None:
    import msgspec

    from meltwatch.report.table import transfer_csv

    result, given = record.result, settings.transfer.model_fields_set
    if "emissivity" not in given:
        stored.say("Using the default emissivity, 1. --emissivity sets it.")
    if "air_index" not in given:
        stored.say(f"Using the default air index, {settings.transfer.air_index}. --air-index sets it.")
    if any(
        not melt.instrument.model_fields_set & {"wavelength_nm", "a_nm", "spectral_responsivity"}
        for melt in record.melts
    ):
        stored.say("Using the default pyrometer wavelength, 650 nm. --pyrometer-nm sets it.")
    stored.say(*_summary(result), *(f"Warning: {warning}" for warning in result.warnings))
    sys.stdout.buffer.write(msgspec.json.encode(result) + b"\n" if as_json else transfer_csv(result).encode())
    sys.stdout.buffer.flush()
    if plot is not None:
        from meltwatch.report import figures

        stored.write(plot, figures.image(figures.irradiance_figure(result), plot.suffix[1:].lower()))
    if report is not None:
        from meltwatch.report import pages

        stored.write(report, pages.transfer_page(record, source))


def _summary(result: "Transfer") -> list[str]:
    from meltwatch.report.numbers import with_uncertainty

    lines = []
    for index, melt in enumerate(result.melts):
        assert melt.absolute is not None
        used = sum(one.used and one.melt == index for one in result.readings)
        poi = with_uncertainty(melt.temperature_K, melt.u_K, "K")
        lines.append(
            f"Melt {index + 1}: POI read as {poi}, pinned to {melt.absolute.reference_K:.10g} K; {used} readings."
        )
    if light := result.photometry:
        lines.append(f"Illuminance: {with_uncertainty(light.illuminance_lx, light.illuminance_u_lx, 'lx')}.")
        if light.cct_K is not None:
            lines.append(f"Correlated colour temperature: {with_uncertainty(light.cct_K, light.cct_u_K, 'K')}.")
    if result.not_evaluated:
        lines.append(f"Not evaluated, and so in no uncertainty: {', '.join(result.not_evaluated)}.")
    return lines
