"""`meltwatch calibrate`: a photodiode's constants, as configuration that `serve` uses."""

import datetime
import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from meltwatch.cli import logfile, stored
from meltwatch.errors import InputError

if TYPE_CHECKING:
    from meltwatch.cli.points import Constants
    from meltwatch.radiometry.calibration import Calibration, Point
    from meltwatch.settings.radiometry import ThermometerSettings

_ANY_STATION = "furnace"
_LARGE_RESIDUAL_K = 1.0


class Route(StrEnum):
    SAKUMA_HATTORI = "sakuma-hattori"
    RESPONSIVITY = "responsivity"
    RATIO = "ratio"


def _number(flag: str, help: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(flag, metavar="X", help=help)
    return option


def command(
    table: Annotated[
        Path | None, typer.Argument(metavar="[TABLE]", help="point,temperature_K,signal_A. Without it, stored melts.")
    ] = None,
    route: Annotated[Route | None, typer.Option(help="[default: the configured one, else sakuma-hattori]")] = None,
    config: stored.Config = None,
    station: stored.Station = None,
    write: Annotated[bool, typer.Option("--write", help="Put the calibration into the --config file.")] = False,
    name: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Results will name it. [default: its source]")
    ] = None,
    date: Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="[default: today]")] = None,
    point: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Use only this one. Repeatable.")] = None,
    wavelength_nm: Annotated[float | None, _number("--wavelength-nm", "The band's mean.")] = None,
    bandwidth_nm: Annotated[
        float | None, _number("--bandwidth-nm", "Its standard deviation, for 1 or 2 points.")
    ] = None,
    gain_ohm: Annotated[float | None, _number("--gain-ohm", "For G: the gain resistor.")] = None,
    responsivity: Annotated[float | None, _number("--responsivity-A-per-W", "For G: the detector's.")] = None,
    source_diameter_mm: Annotated[float | None, _number("--source-diameter-mm", "For G: the source's.")] = None,
    dark: Annotated[float | None, _number("--dark", "The signal with the shutter closed, in A or V.")] = None,
    unit: Annotated[str | None, typer.Option(metavar="K|C|F", help="Of the table's temperatures.")] = None,
    decimal: logfile.Decimal = None,
    sheet: logfile.Sheet = None,
    data: stored.Data = None,
    start: stored.From = None,
    end: stored.To = None,
) -> None:
    """Fit a photodiode's calibration to a table or to stored melts, and print it with its residuals."""
    from meltwatch.cli import points
    from meltwatch.ingest.logs import LogOptions
    from meltwatch.report.calibration import as_toml, write_into

    if write and config is None:
        raise InputError("--write needs --config FILE, the configuration to write into. It may be a new file.")
    existing = None if write and config is not None and not config.exists() else config
    groups: dict[Constants, list[Point]] = {}
    if table is not None:
        groups = points.from_table(table, LogOptions(unit=unit, decimal=decimal, sheet=sheet))
    if table is None or data is not None:
        if len(groups) > 1:
            raise InputError("Stored melts are of one wavelength, and the table has several. Leave out --data.")
        span_s = stored.unix_s(start, "--from"), stored.unix_s(end, "--to")
        with stored.open_station(station, data, existing, "a table") as (reader, station, settings):
            melts = points.from_store(reader, station, settings, *span_s)
        groups = {own: [*listed, *melts] for own, listed in (groups or {(): []}).items()}
        configured = settings.photodiode
    else:
        stored.refuse("a table alone; add --data", {"--from": start, "--to": end})
        station, configured = _configured(station, existing, write)

    chosen_route = route or (configured.route if "route" in configured.model_fields_set else Route.SAKUMA_HATTORI)
    given = stored.with_flags(
        configured,
        route=str(chosen_route),
        wavelength_nm=wavelength_nm,
        bandwidth_nm=bandwidth_nm,
        gain_ohm=gain_ohm,
        responsivity_A_per_W=responsivity,
        source_diameter_mm=source_diameter_mm,
        dark=dark,
    )
    fit, ranking = _fit(groups, point or [], given)
    label = name or ("stored melts" if table is None else table.stem)
    fit = fit._replace(settings=stored.with_flags(fit.settings, calibration=label, calibration_date=_date(date)))
    sys.stdout.buffer.write(as_toml(fit, ranking, station).encode())
    sys.stdout.buffer.flush()
    _warn(fit)
    if write and config is not None:
        write_into(config, station, fit.settings)
        stored.say(f"Wrote [stations.{station}.photodiode] into {config}. Restart `meltwatch serve` to use it.")


def _configured(station: str | None, config: Path | None, write: bool) -> tuple[str, "ThermometerSettings"]:
    """The station need not be in the configuration yet."""
    from meltwatch.settings.file import load_config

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


def _fit(
    groups: dict["Constants", list["Point"]], wanted: list[str], settings: "ThermometerSettings"
) -> tuple["Calibration", list["Calibration"]]:
    """The fit at the wavelength that is set, or else the best one; and the fits at all wavelengths, best first."""
    from meltwatch.radiometry.calibration import calibrate, ranked

    names = {one.name.casefold(): one.name for listed in groups.values() for one in listed}
    if unknown := [one for one in wanted if one.casefold() not in names]:
        raise InputError(f"--point {unknown[0]}: there is no such point. The points: {', '.join(names.values())}.")
    kept = {one.casefold() for one in wanted or names}
    fits = []
    for constants, listed in groups.items():
        own = stored.with_flags(settings, "The table's", **dict(constants))
        fits.append(calibrate([one for one in listed if one.name.casefold() in kept], own))
    fits, wanted_nm = ranked(fits), settings.wavelength_nm
    if len({fit.settings.wavelength_nm for fit in fits}) < len(fits):
        raise InputError("The table's constants change within one wavelength. Give each wavelength one value of each.")
    for fit in fits:
        if wanted_nm is None or fit.settings.wavelength_nm == wanted_nm:
            return fit, fits
    listed_nm = ", ".join(f"{fit.settings.wavelength_nm:g}" for fit in fits)
    raise InputError(
        f"The wavelengths do not match: the photodiode is at {wanted_nm:g} nm, and the table at {listed_nm} nm. "
        "Choose one of those with --wavelength-nm."
    )


def _warn(fit: "Calibration") -> None:
    if open_ended := list(dict.fromkeys(one.name for one in fit.points if one.u_K is None)):
        stored.say(
            f"Warning: no uncertainty is known for {', '.join(open_ended)}, so every u here is too small. "
            "Give it in a column u_K; for stored melts, as the station's reference_u_K."
        )
    residual_K, worst = max(zip(fit.residuals_K, fit.points, strict=True), key=lambda pair: abs(pair[0]))
    if abs(residual_K) > _LARGE_RESIDUAL_K:
        stored.say(f"Warning: the fit misses {worst.name} by {residual_K:+.2f} K. Check the signals and their gains.")
