"""`meltwatch convert signal`: a photodiode's signals as temperatures, by the configured route."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from meltwatch.cli import logfile, stored
from meltwatch.errors import InputError
from meltwatch.ingest.logs import LogOptions
from meltwatch.model.transfer import budget_column
from meltwatch.radiometry.cautions import cautions
from meltwatch.radiometry.thermometer import Thermometer, total_K
from meltwatch.report.signals import caveats, curve_rows, pinned_by_first_melt


@logfile.with_log_flags
def signal(
    signals: Annotated[list[float] | None, typer.Argument(metavar="SIGNAL...", help="In A or V.")] = None,
    file: Annotated[
        Path | None, typer.Option(metavar="LOG", help="A photodiode's log, for each of its samples.")
    ] = None,
    config: stored.Config = None,
    station: stored.Station = None,
    *,
    options: LogOptions,
    wavelength_nm: Annotated[float | None, typer.Option(metavar="NM", help="Of the photodiode.")] = None,
    poi_signal: Annotated[
        float | None, typer.Option(metavar="SIGNAL", help="At the cell's POI, for the ratio.")
    ] = None,
    ambient_K: Annotated[float | None, typer.Option("--ambient-K", min=200, max=400, help="For G.")] = None,
) -> None:
    """A photodiode's signal as a temperature, with its budget."""
    if (file is None) == (not signals):
        raise InputError("Give signals in A or V, or else a --file.")
    settings = stored.configured_station(station, config).with_reference(options.cell)
    photodiode = settings.photodiode.with_flags(wavelength_nm=wavelength_nm)
    settings = settings.model_copy(update={"photodiode": photodiode})
    thermometer = Thermometer(photodiode, settings.reference())
    if photodiode.route == "sakuma-hattori" and photodiode.a_nm is not None:
        stored.say(*stored.unused("fitted Sakuma–Hattori coefficients", {"--wavelength-nm": wavelength_nm}))
    if photodiode.route != "responsivity" or not photodiode.transmission or poi_signal is not None:
        stored.say(*stored.unused("a scale that has no `transmission` to correct", {"--ambient-K": ambient_K}))
    stored.say(*(f"Warning: {text}" for text in cautions(settings)))
    if poi_signal is not None:
        thermometer = thermometer.pinned(poi_signal)
    elif thermometer.label and not thermometer.needs_pin:
        stored.say(f"By the {photodiode.route} route, with the calibration {thermometer.label}.")
    stored.say(f"The temperature scale is {photodiode.scale}.")
    if file is None:
        if options.given_unit and options.given_unit.factor != 1:
            raise InputError(f"--unit {options.unit} is for a --file. Give signals on the command line in A or V.")
        stored.say(*stored.unused("signals on the command line", logfile.given_flags(options)))
        if thermometer.needs_pin:
            raise InputError(
                "The photodiode is not calibrated, so its reference signal, at the cell's POI, is needed. "
                "Pass --poi-signal, or run `meltwatch calibrate`."
            )
        _print_budgets(thermometer, signals or [], ambient_K)
        return
    log = logfile.read(file, replace(options, cell=settings.cell), stored.max_file_bytes(config))
    if "photodiode" not in log.channels:
        raise InputError(
            f"No column of {log.name} was recognised as a photodiode's signal. Pass --unit A or V, and --column."
        )
    thermometer = pinned_by_first_melt(log, settings, stored.say) if thermometer.needs_pin else thermometer
    stored.print_csv("time_s,signal,temperature_K,u_K", curve_rows(thermometer, log, ambient_K, stored.say), digits=12)


def _print_budgets(thermometer: Thermometer, signals: list[float], ambient_K: float | None) -> None:
    budgets = [thermometer.budget(one, ambient_K) for one in signals]
    temperatures_K = thermometer.temperature_K(np.array(signals), ambient_K)
    rows = (
        (one, round(float(value_K), 4), *map(_rounded, (total_K(lines), *(x.u_K for x in lines if x.u_K is not None))))
        for one, value_K, lines in zip(signals, temperatures_K, budgets, strict=True)
    )
    names = [f"{budget_column(line.name)}_K" for line in budgets[0] if line.u_K is not None]
    stored.print_csv(",".join(["signal,temperature_K,u_K", *names]), rows)
    stored.say(*caveats(thermometer, temperatures_K, budgets[0]))


def _rounded(u_K: float | None) -> float:
    return float("nan") if u_K is None else float(f"{u_K:.4g}")
