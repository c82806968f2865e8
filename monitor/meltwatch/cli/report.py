"""`meltwatch report`: one printable HTML page for the plateaus of a file, or for a stored plateau or transfer."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer
from msgspec import structs

from meltwatch.cli import logfile, stored
from meltwatch.errors import InputError
from meltwatch.ingest.logs import LogOptions
from meltwatch.model import Plateau
from meltwatch.report import analysis, pages
from meltwatch.report.files import digests
from meltwatch.report.records import Source, from_recording
from meltwatch.report.selection import Request, lamp_asked_for
from meltwatch.report.stored import stored_plateau, stored_transfer
from meltwatch.settings.station import StationSettings


@logfile.with_log_flags
def command(
    file: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="A log. Without it, the store.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="[default: standard output]")] = None,
    plateau: Annotated[
        int | None,
        typer.Option(metavar="N", help="Its id, or its place in the file. [default: the latest melt; a file's all]"),
    ] = None,
    transfer: Annotated[bool, typer.Option("--transfer", help="Report the stored irradiance transfer.")] = False,
    config: stored.Config = None,
    station: stored.Station = None,
    data: stored.Data = None,
    start: stored.From = None,
    end: stored.To = None,
    *,
    options: LogOptions,
    reference_K: Annotated[float | None, typer.Option("--reference-K", metavar="T", help="The cell's value.")] = None,
    reference_u_K: Annotated[float | None, typer.Option("--reference-u-K", metavar="U", help="Its u.")] = None,
    wavelength_nm: logfile.Wavelength = None,
    limits: logfile.Limits = None,
    threshold: logfile.Threshold = None,
    required: logfile.Required = None,
    poi: logfile.Poi = None,
    report_number: stored.ReportNumber = None,
    lamp_name: stored.LampName = None,
) -> None:
    def numbered(settings: StationSettings) -> StationSettings:
        return settings.model_copy(update={"report": settings.report.with_flags(number=report_number)})

    reference = options.cell, reference_K, reference_u_K
    if file is None:
        stored.refuse("the store", {"--limits": limits, "--threshold": threshold, "--required": required, "--poi": poi})
        stored.say(*stored.unused("the store", logfile.given_flags(options) | {"--wavelength-nm": wavelength_nm}))
        span_s = stored.span_s(start, end)
        with stored.open_station(station, data, config, "a log file") as (reader, name, settings):
            settings, source = settings.with_reference(*reference), Source(name, 0.0, True)
            if transfer:
                stored.refuse("--transfer", {"--plateau": plateau})
                request = Request(*span_s, lamp_asked_for(lamp_name))
                page = pages.transfer_page(stored_transfer(reader, name, settings, request), source, numbered(settings))
            else:
                stored.refuse("one plateau; add --transfer", {"--from": start, "--to": end, "--lamp-name": lamp_name})
                record = stored_plateau(reader, name, settings, plateau)
                revised = reference != (None, None, None)
                page = pages.plateau_page(
                    [record.restated(settings) if revised else record], source, numbered(settings)
                )
    else:
        if transfer:
            raise InputError("For a transfer from files, run `meltwatch transfer` with --report FILE.")
        stored.refuse("a file", {"--data": data, "--from": start, "--to": end, "--lamp-name": lamp_name})
        settings = stored.configured_station(station, config).with_reference(*reference)
        cell = settings.cell or (None if settings.reference_K is None else str(settings.reference_K))
        log = logfile.read(file, replace(options, cell=cell), stored.max_file_bytes(config))
        wishes = analysis.AnalysisOptions(
            threshold=threshold, required_s=required, wavelength_nm=wavelength_nm, poi=poi
        )
        settings = analysis.settings_for(log, wishes, settings if settings.model_fields_set else None)
        found = analysis.analyze_log(log, settings, None if limits is None else analysis.parse_limits(limits)).plateaus
        records = [from_recording(one, log, settings) for one in _chosen(found, plateau, log.name)]
        notes = [f"How it was read: {'; '.join(log.chosen.lines())}.", *log.chosen.warnings]
        page = pages.plateau_page(
            records, Source(log.name, log.origin_s, False, digests(file), notes), numbered(settings)
        )
    stored.write(out, page)


def _chosen(plateaus: list[Plateau], place: int | None, name: str) -> list[Plateau]:
    numbered = [structs.replace(one, id=number) for number, one in enumerate(plateaus, 1)]
    if place is not None and not 1 <= place <= len(plateaus):
        raise InputError(
            f"--plateau {place}: there is no such plateau, for {name} holds {len(plateaus)}. "
            "`meltwatch analyze` lists them by number."
        )
    if not plateaus:
        stored.say(f"Warning: no melt or freeze was found in {name}.")
    return numbered if place is None else [numbered[place - 1]]
