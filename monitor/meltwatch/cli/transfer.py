"""`meltwatch transfer`: a lamp's spectral irradiance, from files or from a station's store."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from meltwatch.cli import logfile, stored
from meltwatch.cli.logfile import option
from meltwatch.errors import InputError
from meltwatch.ingest.logs import LogOptions
from meltwatch.ingest.scan_checks import values_named
from meltwatch.ingest.tables.certificates import read_certificate
from meltwatch.model.rounding import with_uncertainty
from meltwatch.model.samples import Floats
from meltwatch.radiometry.comparison import compared
from meltwatch.report.files import TransferFiles, digests, transfer_from
from meltwatch.report.records import Source, TransferRecord, Wishes
from meltwatch.report.selection import Request, lamp_asked_for
from meltwatch.report.stored import stored_transfer
from meltwatch.report.table import transfer_csv
from meltwatch.settings.station import StationSettings

_LONGEST_GRID = 10_000  # wavelengths


@logfile.with_log_flags
def command(
    melt: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="The log of one or more melts. Without it, the store.")
    ] = None,
    blackbody: Annotated[
        list[Path] | None, typer.Option(metavar="CSV", help="time_s,wavelength_nm,signal. Repeatable.")
    ] = None,
    lamp: Annotated[list[Path] | None, typer.Option(metavar="CSV", help="wavelength_nm,signal. Repeatable.")] = None,
    dark: Annotated[list[Path] | None, option("CSV", "Dark scans, for those of the same exposure. Repeatable.")] = None,
    values_are: Annotated[
        str | None, option("KIND", "raw, net (of dark) or rate (per unit of time). [default: as the files say]")
    ] = None,
    lamp_name: stored.LampName = None,
    reference_K: Annotated[float | None, option("T", "The cell's value at its POI.", "--reference-K")] = None,
    reference_u_K: Annotated[float | None, option("U", "Its standard uncertainty.", "--reference-u-K")] = None,
    pyrometer_nm: Annotated[float | None, option("L", "The thermometer's wavelength.", "--pyrometer-nm")] = None,
    geometry_sr: Annotated[float | None, option("K", "Aperture area over distance squared.", "--geometry-sr")] = None,
    geometry_u_relative: Annotated[float | None, option("U", "Its uncertainty.", "--geometry-u-relative")] = None,
    emissivity: Annotated[float | None, option("E", "Of the cavity. [default: 1]", "--emissivity")] = None,
    emissivity_u: Annotated[float | None, option("U", "Its uncertainty.", "--emissivity-u")] = None,
    air_index: Annotated[float | None, option("N", "1 for vacuum. [default: Edlén's]", "--air-index")] = None,
    time_offset_s: Annotated[
        list[float] | None, option("SECONDS", "Added to the scan's times; without a clock, its time.", "--time-offset")
    ] = None,
    use_outside: Annotated[
        bool, typer.Option("--use-outside", help="Use readings taken outside a plateau too. They stay flagged.")
    ] = False,
    limits: logfile.Limits = None,
    poi: logfile.Poi = None,
    grid: Annotated[str | None, option("FROM:TO:STEP", "Interpolate the lamp at these wavelengths, in nm.")] = None,
    against: Annotated[
        list[Path] | None, option("FILE", "Compare with an earlier result, or with a certificate.")
    ] = None,
    against_u_relative: Annotated[float | None, option("U", "Its standard uncertainty, if it states none.")] = None,
    shared: Annotated[
        list[str] | None, option("LINE", "A budget line that both results share, or none. [default: reference value]")
    ] = None,
    *,
    options: LogOptions,
    config: stored.Config = None,
    station: stored.Station = None,
    data: stored.Data = None,
    start: stored.From = None,
    end: stored.To = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the whole result as JSON, not CSV.")] = False,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the result: .png, .svg or .pdf.")] = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the printable HTML report.")] = None,
    report_number: stored.ReportNumber = None,
) -> None:
    def with_flags(settings: StationSettings) -> StationSettings:
        settings = settings.with_reference(options.cell, reference_K, reference_u_K).with_flags(poi=poi)
        bench = {"geometry_u_relative": geometry_u_relative, "emissivity": emissivity, "emissivity_u": emissivity_u}
        own = settings.transfer
        if geometry_sr is not None:
            own = own.model_copy(update={"aperture_diameter_mm": None, "distance_mm": None})
        own = own.with_flags(geometry_sr=geometry_sr, air_index=air_index, **bench)
        pyrometer = settings.pyrometer.with_flags("--pyrometer-nm", wavelength_nm=pyrometer_nm)
        paper = settings.report.with_flags(number=report_number)
        return settings.model_copy(update={"transfer": own, "pyrometer": pyrometer, "report": paper})

    stored.check_picture(plot)
    if against and len(against) > 1:
        raise InputError(
            "A result is compared with one other at a time. Give one --against, and run it again for the next."
        )
    if not against:
        stored.refuse(
            "a transfer without --against", {"--against-u-relative": against_u_relative, "--shared": shared or None}
        )
    if report is None:
        stored.refuse("a transfer without --report", {"--report-number": report_number})
    say, wishes = stored.Voice(), Wishes(use_outside, None if grid is None else _grid_nm(grid))
    other = None if not against else read_certificate(against[0], against_u_relative, say)
    said_of_other = [line.removeprefix("Warning: ") for line in say.warnings]
    if melt or blackbody or lamp or dark:
        stored.refuse("files", {"--data": data, "--from": start, "--to": end})
        if not (melt and blackbody and lamp):
            raise InputError("A transfer from files needs all of --melt, --blackbody and --lamp.")
        settings = with_flags(stored.configured_station(station, config))
        if len(melt) not in (1, len(blackbody)) or (limits and len(melt) > 1):
            raise InputError(
                "With several --melt files, give one --blackbody for each, in the same order, and no --limits."
            )
        files = TransferFiles(
            melts=melt,
            blackbody=blackbody,
            lamp=lamp,
            options=options,
            limits=limits,
            offsets_s=time_offset_s or [],
            dark=dark or (),
            values_are=values_named(values_are),
            lamp_name=lamp_asked_for(lamp_name),
            max_bytes=stored.max_file_bytes(config),
        )
        read = partial(logfile.read, max_bytes=files.max_bytes, warn=False)
        record, source = transfer_from(files, settings, wishes, read, say)
    else:
        stored.refuse(
            "the store", {"--limits": limits, "--time-offset": time_offset_s or None, "--values-are": values_are}
        )
        say(*stored.unused("the store", logfile.given_flags(options)))
        request = Request(*stored.span_s(start, end), lamp_asked_for(lamp_name))
        with stored.open_station(station, data, config, "--melt, --blackbody and --lamp") as (reader, name, settings):
            settings = with_flags(settings)
            record = stored_transfer(reader, name, settings, request, wishes)
        source = Source(name, 0.0, True)
    if other is not None and against:
        result = compared(record.result, other, shared or None, settings.transfer.wavelength_match_nm)
        record = replace(record, result=result).with_warnings(*said_of_other)
    say(*record.result.assumed, *_summary(record))
    for piece in chain(record.json(), [b"\n"]) if as_json else [transfer_csv(record.result)]:
        stored.write(None, piece)
    if plot is not None:
        from meltwatch.report import figures

        stored.write(plot, figures.image(figures.irradiance_figure(record.result), plot.suffix[1:].lower()))
    if report is not None:
        from meltwatch.report import pages

        hashes = digests(*chain(*filter(None, (melt, blackbody, lamp, dark, against))))
        stored.write(report, pages.transfer_page(record, source._replace(files=hashes), settings))


def _grid_nm(text: str) -> Floats:
    try:
        first_nm, last_nm, step_nm = map(float, text.split(":"))
    except ValueError:
        raise InputError(f"--grid {text[:40]} is not FROM:TO:STEP in nm, such as 250:2500:5.") from None
    if not (100 <= first_nm <= last_nm <= 100_000 and (last_nm - first_nm) / _LONGEST_GRID < step_nm < math.inf):
        raise InputError(f"--grid {text[:40]} must rise, from 100 nm or more, in fewer than {_LONGEST_GRID:,} steps.")
    return (first_nm + step_nm * np.arange((last_nm - first_nm + 1e-6) // step_nm + 1)).round(6)


def _summary(record: TransferRecord) -> Iterator[str]:
    result = record.result
    at_each_moment = record.readings.used_at_each_moment()
    for index, melt in enumerate(result.melts):
        assert melt.absolute is not None
        used = at_each_moment[record.readings.melt == index].sum()
        poi = with_uncertainty(melt.temperature_K, melt.u_K, "K")
        yield f"Melt {index + 1}: POI read as {poi}, pinned to {melt.absolute.reference_K:.10g} K; {used} readings."
    remark = ", partial" * result.partial
    if light := result.photometry:
        yield f"Illuminance: {with_uncertainty(light.illuminance_lx, light.illuminance_u_lx, 'lx')}{remark}."
        if light.cct_K is not None:
            yield f"Correlated colour temperature: {with_uncertainty(light.cct_K, light.cct_u_K, 'K')}{remark}."
    for fit in result.fits:
        off = f"{fit.rms_residual_relative:.3%} rms, and at most {fit.largest_residual_relative:+.3%}"
        yield f"Fit from {fit.from_nm:g} to {fit.to_nm:g} nm, of degree {fit.degree}: residuals of {off}."
    if other := result.comparison:
        ratios = [point.ratio for point in result.spectrum if point.ratio is not None]
        shared = f"Shared by both: {', '.join(other.shared) or 'nothing'}"
        yield f"Against {other.name}: the ratio runs from {min(ratios):.5f} to {max(ratios):.5f}. {shared}."
    if result.partial:
        yield f"Every uncertainty is partial. Not evaluated: {', '.join(result.not_evaluated)}."
    yield from (f"Warning: {warning}" for warning in result.warnings)
