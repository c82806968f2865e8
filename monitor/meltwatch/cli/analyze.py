"""`meltwatch analyze`: the monitor's analysis of a log file."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from meltwatch.cli import logfile, stored, tables
from meltwatch.errors import InputError
from meltwatch.ingest.logs import LogOptions
from meltwatch.radiometry.cautions import cautions
from meltwatch.report import analysis
from meltwatch.settings.file import load_config
from meltwatch.settings.station import StationSettings
from meltwatch.station import runs


@logfile.with_log_flags
def command(
    file: logfile.File,
    *,
    options: LogOptions,
    wavelength_nm: logfile.Wavelength = None,
    limits: logfile.Limits = None,
    threshold: logfile.Threshold = None,
    required: logfile.Required = None,
    poi: logfile.Poi = None,
    config: stored.Config = None,
    station: stored.Station = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the results as JSON.")] = False,
    live: Annotated[
        bool, typer.Option("--live", help="Print what the dashboard would have shown, as JSON lines.")
    ] = False,
    robustness: Annotated[bool, typer.Option("--robustness", help="Vary each melt's analysis, as Xie et al.")] = False,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the curve: .png, .svg or .pdf.")] = None,
) -> None:
    for flag, given in (("--json", as_json), ("--limits", limits), ("--robustness", robustness)):
        if live and given:
            raise InputError(f"--live follows the file as a monitor would, so it does not go with {flag}. Give one.")
    stored.check_picture(plot)
    limits_s = None if limits is None else analysis.parse_limits(limits)
    configured, max_bytes = _configuration(config, station)
    wishes = analysis.AnalysisOptions(options.cell, threshold, required, wavelength_nm, poi)
    options = replace(options, cell=options.cell or (configured.cell if configured else None))
    log = logfile.read(file, options, max_bytes)
    settings = analysis.settings_for(log, wishes, configured)
    stored.say(*(f"Warning: {text}" for text in cautions(settings)))
    if live:
        for state in runs.states(log.channels, settings):
            stored.write(None, msgspec.json.encode(state) + b"\n")
    if live and plot is None:
        return
    with logfile.Progress("Analysing") as progress:
        found = analysis.analyze_log(log, settings, limits_s, progress)
    varied = analysis.varied(log, settings, found.plateaus) if robustness else None
    if as_json:
        answer = analysis.result(log, found, settings) | ({} if varied is None else {"robustness": varied})
        stored.write(None, msgspec.json.encode(answer) + b"\n")
    elif not live:
        print(*tables.report(log, settings, found, varied), sep="\n")
    if plot is not None:
        from meltwatch.report.plot import save_plot

        with stored.writing(plot):
            save_plot(plot, log, settings, found)


def _configuration(config: Path | None, station: str | None) -> tuple[StationSettings | None, int | None]:
    if config is None:
        if station is not None:
            raise InputError("--station chooses among the stations of a configuration. Pass --config too.")
        return None, None
    loaded = load_config(config)
    configured = stored.configured_station(station, config) if loaded.stations or station else None
    return configured, loaded.limits.max_file_bytes
