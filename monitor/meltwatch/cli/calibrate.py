"""`meltwatch calibrate`: a photodiode's constants, as configuration that `serve` uses."""

import datetime
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from meltwatch.cli import logfile, stored
from meltwatch.cli.logfile import option
from meltwatch.errors import InputError
from meltwatch.ingest.logs import LogOptions
from meltwatch.ingest.tables import points
from meltwatch.report.calibration import as_toml, fit_points, warnings, write_into
from meltwatch.report.stored import stored_points
from meltwatch.settings.file import load_config
from meltwatch.settings.radiometry import ThermometerSettings

_ANY_STATION = "furnace"


class Scale(StrEnum):
    ITS_90 = "its-90"
    THERMODYNAMIC = "thermodynamic"


class Route(StrEnum):
    SAKUMA_HATTORI = "sakuma-hattori"
    RESPONSIVITY = "responsivity"
    RATIO = "ratio"


def command(
    table: Annotated[
        Path | None, typer.Argument(metavar="[TABLE]", help="point,temperature_K,signal_A. Without it, stored melts.")
    ] = None,
    route: Annotated[Route | None, typer.Option(help="[default: the configured one, else sakuma-hattori]")] = None,
    scale: Annotated[Scale | None, typer.Option(help="[default: the configured one, else its-90]")] = None,
    config: stored.Config = None,
    station: stored.Station = None,
    write: Annotated[bool, typer.Option("--write", help="Put the calibration into the --config file.")] = False,
    name: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Results will name it. [default: its source]")
    ] = None,
    date: Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="[default: today]")] = None,
    point: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Use only this one. Repeatable.")] = None,
    wavelength_nm: Annotated[float | None, option("X", "The band's mean.", "--wavelength-nm")] = None,
    bandwidth_nm: Annotated[
        float | None, option("X", "Its standard deviation, for 1 or 2 points.", "--bandwidth-nm")
    ] = None,
    gain_ohm: Annotated[float | None, option("X", "For G: the gain resistor.", "--gain-ohm")] = None,
    responsivity: Annotated[float | None, option("X", "For G: the detector's.", "--responsivity-A-per-W")] = None,
    source_diameter_mm: Annotated[float | None, option("X", "For G: the source's.", "--source-diameter-mm")] = None,
    dark: Annotated[float | None, option("X", "The signal with the shutter closed, in A or V.", "--dark")] = None,
    unit: Annotated[str | None, typer.Option(metavar="K|C|F", help="Of the table's temperatures.")] = None,
    decimal: logfile.Decimal = None,
    sheet: logfile.Sheet = None,
    data: stored.Data = None,
    start: stored.From = None,
    end: stored.To = None,
    plot: Annotated[Path | None, option("FILE", "Draw the residuals, and u(T) line by line.")] = None,
) -> None:
    if write and config is None:
        raise InputError("--write needs --config FILE, the configuration to write into. It may be a new file.")
    existing = None if write and config is not None and not config.exists() else config
    stored.check_picture(plot)
    say, melts = stored.Voice(), []
    if table is None:
        say(*stored.unused("stored melts alone", {"--unit": unit, "--decimal": decimal, "--sheet": sheet}))
    if table is None or data is not None:
        span_s = stored.span_s(start, end)
        with stored.open_station(station, data, existing, "a table") as (reader, station, settings):
            melts = stored_points(reader, station, settings, *span_s, say)
        configured = settings.photodiode
    else:
        stored.refuse("a table alone; add --data", {"--from": start, "--to": end})
        station, configured = _configured(station, existing, write)

    chosen_route = route or (configured.route if "route" in configured.model_fields_set else Route.SAKUMA_HATTORI)
    given = configured.with_flags(
        route=str(chosen_route),
        scale=scale and str(scale),
        wavelength_nm=wavelength_nm,
        bandwidth_nm=bandwidth_nm,
        gain_ohm=gain_ohm,
        responsivity_A_per_W=responsivity,
        source_diameter_mm=source_diameter_mm,
        dark=dark,
    )
    if given.route != "responsivity":
        for_g = {"--gain-ohm": gain_ohm, "--responsivity-A-per-W": responsivity}
        say(*stored.unused(f"the {given.route} route", for_g | {"--source-diameter-mm": source_diameter_mm}))
    if given.route != "sakuma-hattori":
        say(*stored.unused(f"the {given.route} route", {"--bandwidth-nm": bandwidth_nm}))
    options = LogOptions(unit=unit, decimal=decimal, sheet=sheet)
    groups = {(): []} if table is None else points.from_table(table, options, say, given.scale)
    if melts and len(groups) > 1:
        raise InputError("Stored melts are of one wavelength, and the table has several. Leave out --data.")
    fit, ranking = fit_points({own: [*listed, *melts] for own, listed in groups.items()}, point or [], given)
    label = name or ("stored melts" if table is None else table.stem)
    fit = fit._replace(settings=fit.settings.with_flags(calibration=label, calibration_date=_date(date)))
    say(*warnings(fit))
    stored.write(None, as_toml(fit, ranking, station, say.warnings))
    if plot is not None:
        from meltwatch.report import calibration_figure, figures

        stored.write(plot, figures.image(calibration_figure.draw(fit), plot.suffix[1:].lower()))
    if write and config is not None:
        write_into(config, station, fit.settings)
        stored.say(f"Wrote [stations.{station}.photodiode] into {config}. Restart `meltwatch serve` to use it.")


def _configured(station: str | None, config: Path | None, write: bool) -> tuple[str, ThermometerSettings]:
    """The station need not be in the configuration yet."""
    loaded = load_config(config)
    if station is None and not loaded.stations and not write:
        stored.say(f"Written for a station named {_ANY_STATION}. --station names yours.")
        station = _ANY_STATION
    station = stored.only_station(station, list(loaded.stations), config)
    return station, loaded.station(station).photodiode


def _date(text: str | None) -> datetime.date:
    try:
        return datetime.date.today() if text is None else datetime.date.fromisoformat(text)
    except ValueError:
        raise InputError(f"--date {str(text)[:40]} is not a date. Give such as 2026-09-21.") from None
