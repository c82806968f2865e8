"""`meltwatch analyze`: the monitor's analysis of a log file."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from meltwatch.cli import logfile, stored
from meltwatch.errors import InputError

if TYPE_CHECKING:
    from meltwatch.ingest.logs import Log
    from meltwatch.model import Plateau
    from meltwatch.plateau import Variation
    from meltwatch.settings.station import StationSettings

_PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def command(
    file: logfile.File,
    cell: logfile.Cell = None,
    unit: logfile.Unit = None,
    column: logfile.Column = None,
    time_column: logfile.TimeColumn = None,
    furnace_column: logfile.FurnaceColumn = None,
    time_format: logfile.TimeFormat = None,
    interval_s: logfile.Interval = None,
    decimal: logfile.Decimal = None,
    sheet: logfile.Sheet = None,
    wavelength_nm: logfile.Wavelength = None,
    limits: logfile.Limits = None,
    threshold: logfile.Threshold = None,
    required: logfile.Required = None,
    config: stored.Config = None,
    station: stored.Station = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the results as JSON.")] = False,
    live: Annotated[
        bool, typer.Option("--live", help="Print what the dashboard would have shown, as JSON lines.")
    ] = False,
    robustness: Annotated[bool, typer.Option("--robustness", help="Vary each melt's analysis, as Xie et al.")] = False,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the curve: .png, .svg or .pdf.")] = None,
) -> None:
    """Find the melts and freezes in a log, with their points of inflection."""
    import msgspec

    from meltwatch import offline
    from meltwatch.cli import tables
    from meltwatch.ingest.logs import LogOptions

    for flag, given in (("--json", as_json), ("--limits", limits), ("--robustness", robustness)):
        if live and given:
            raise InputError(f"--live follows the file as a monitor would, so it does not go with {flag}. Give one.")
    if plot is not None and plot.suffix.lower() not in _PICTURES:
        raise InputError(f"--plot {plot}: end the name in .png, .svg or .pdf.")
    limits_s = None if limits is None else offline.parse_limits(limits)
    configured, max_bytes = _configuration(config, station)
    options = LogOptions(
        cell=cell or (configured.cell if configured else None),
        unit=unit,
        column=column,
        time_column=time_column,
        furnace_column=furnace_column,
        time_format=time_format,
        interval_s=interval_s,
        decimal=decimal,
        sheet=sheet,
    )
    log = logfile.read(file, options, max_bytes)
    wishes = offline.AnalysisOptions(cell=cell, threshold=threshold, required_s=required, wavelength_nm=wavelength_nm)
    settings = offline.settings_for(log, wishes, configured)
    if live:
        _print_states(log, settings)
    if live and plot is None:
        return
    with logfile.Progress("Analysing") as progress:
        plateaus = offline.analyze_log(log, settings, limits_s, progress)
    varied = _robustness(log, settings, plateaus) if robustness else None
    if as_json:
        answer = offline.result(log, plateaus) | ({} if varied is None else {"robustness": varied})
        sys.stdout.buffer.write(msgspec.json.encode(answer) + b"\n")
    elif not live:
        print(*tables.report(log, settings, plateaus, varied), sep="\n")
    if plot is not None:
        from meltwatch.offline.plot import save_plot

        save_plot(plot, log, settings, plateaus)
        stored.say(f"Wrote {plot}")


def _configuration(config: Path | None, station: str | None) -> tuple["StationSettings | None", int | None]:
    if config is None:
        if station is not None:
            raise InputError("--station chooses among the stations of a configuration. Pass --config too.")
        return None, None
    from meltwatch.settings.file import load_config

    loaded = load_config(config)
    configured = stored.configured_station(station, config) if loaded.stations or station else None
    return configured, loaded.limits.max_file_bytes


def _print_states(log: "Log", settings: "StationSettings") -> None:
    import msgspec

    from meltwatch import runs

    for state in runs.states(log.channels, settings):
        sys.stdout.buffer.write(msgspec.json.encode(state) + b"\n")
    sys.stdout.buffer.flush()


def _robustness(log: "Log", settings: "StationSettings", plateaus: list["Plateau"]) -> list[list["Variation"] | None]:
    """For each plateau; a freeze, or a melt with no POI, has none."""
    from meltwatch.offline.analysis import temperatures
    from meltwatch.plateau import robustness

    varied: list[list[Variation] | None] = []
    for plateau in plateaus:
        curve = temperatures(log, settings, plateau)
        has_poi = plateau.kind == "melt" and plateau.temperature_K is not None
        varied.append(robustness(curve.time_s, curve.value, plateau) if has_poi else None)
    return varied
