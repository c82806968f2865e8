"""`meltwatch convert signal`: a photodiode's signals as temperatures, by the configured route."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from meltwatch.cli import logfile, stored
from meltwatch.errors import InputError

if TYPE_CHECKING:
    from meltwatch.ingest.logs import Log
    from meltwatch.radiometry.thermometer import Thermometer
    from meltwatch.samples import Floats
    from meltwatch.settings.station import StationSettings

_BUDGETS = 60  # a log's uncertainties are interpolated between this many


def signal(
    signals: Annotated[list[float] | None, typer.Argument(metavar="SIGNAL...", help="In A or V.")] = None,
    file: Annotated[
        Path | None, typer.Option(metavar="LOG", help="A photodiode's log, for each of its samples.")
    ] = None,
    config: stored.Config = None,
    station: stored.Station = None,
    cell: logfile.Cell = None,
    wavelength_nm: Annotated[float | None, typer.Option(metavar="NM", help="Of the photodiode.")] = None,
    poi_signal: Annotated[
        float | None, typer.Option(metavar="SIGNAL", help="At the cell's POI, for the ratio.")
    ] = None,
    ambient_K: Annotated[float | None, typer.Option("--ambient-K", min=200, max=400, help="For G.")] = None,
    unit: logfile.Unit = None,
    column: logfile.Column = None,
    time_column: logfile.TimeColumn = None,
    time_format: logfile.TimeFormat = None,
    decimal: logfile.Decimal = None,
) -> None:
    """A photodiode's signal as a temperature, with its budget."""
    from meltwatch.ingest.logs import LogOptions
    from meltwatch.radiometry.thermometer import Thermometer

    if (file is None) == (not signals):
        raise InputError("Give signals in A or V, or else a --file.")
    settings = stored.with_reference(stored.configured_station(station, config), cell, None, None)
    photodiode = stored.with_flags(settings.photodiode, wavelength_nm=wavelength_nm)
    settings = settings.model_copy(update={"photodiode": photodiode})
    thermometer = Thermometer(photodiode, settings.reference())
    if poi_signal is not None:
        thermometer = thermometer.pinned(poi_signal)
    elif thermometer.label and not thermometer.needs_pin:
        stored.say(f"By the {photodiode.route} route, with the calibration {thermometer.label}.")
    if file is None:
        if thermometer.needs_pin:
            raise InputError("The ratio lacks its reference signal. Pass --poi-signal, or run `meltwatch calibrate`.")
        _print_budgets(thermometer, signals or [], ambient_K)
        return
    options = LogOptions(
        cell=settings.cell, unit=unit, column=column, time_column=time_column, time_format=time_format, decimal=decimal
    )
    log = logfile.read(file, options)
    if "photodiode" not in log.channels:
        raise InputError(f"{log.name} has no photodiode's signal that we can tell. Pass --unit A or V, and --column.")
    thermometer = _pinned_by_first_melt(log, settings) if thermometer.needs_pin else thermometer
    stored.print_csv("time_s,signal,temperature_K,u_K", _curve(thermometer, log, ambient_K), digits=12)


def _print_budgets(thermometer: "Thermometer", signals: list[float], ambient_K: float | None) -> None:
    import numpy as np

    from meltwatch.radiometry.thermometer import total_K
    from meltwatch.report.table import budget_column

    budgets = [thermometer.budget(one, ambient_K) for one in signals]
    temperatures_K = thermometer.temperature_K(np.array(signals), ambient_K)
    rows = (
        (one, round(float(value_K), 4), *map(_rounded, (total_K(lines), *(x.u_K for x in lines if x.u_K is not None))))
        for one, value_K, lines in zip(signals, temperatures_K, budgets, strict=True)
    )
    names = [f"{budget_column(line.name)}_K" for line in budgets[0] if line.u_K is not None]
    stored.print_csv(",".join(["signal,temperature_K,u_K", *names]), rows)
    _tell_limits(thermometer, temperatures_K, [line.name for line in budgets[0] if line.u_K is None])


def _rounded(u_K: float | None) -> float:
    return float("nan") if u_K is None else float(f"{u_K:.4g}")


def _tell_limits(thermometer: "Thermometer", temperatures_K: "Floats", left_out: list[str]) -> None:
    if left_out:
        stored.say(f"Not evaluated, and so not in u_K: {', '.join(left_out)}.")
    if beyond := int(thermometer.extrapolates(temperatures_K).sum()):
        stored.say(f"Warning: {beyond} of {len(temperatures_K)} temperatures lie outside the calibrated range.")


def _pinned_by_first_melt(log: "Log", settings: "StationSettings") -> "Thermometer":
    from meltwatch import offline
    from meltwatch.radiometry.thermometer import Thermometer

    settings = offline.settings_for(log, offline.AnalysisOptions(), settings)
    thermometer = Thermometer(settings.photodiode, settings.reference())
    for melt in offline.analyze_log(log, settings):
        if melt.absolute is not None and melt.photodiode_signal is not None:
            stored.say(f"By the ratio to the first POI: {melt.photodiode_signal:.7g} at {melt.absolute.reference_K} K.")
            return thermometer.pinned(melt.photodiode_signal, melt.u_K)
    raise InputError(f"{log.name} holds no whole melt to take the ratio to. Pass --poi-signal, or calibrate first.")


def _curve(thermometer: "Thermometer", log: "Log", ambient_K: float | None) -> Iterator[tuple[float, ...]]:
    import numpy as np

    from meltwatch.radiometry.thermometer import total_K

    samples, ambient = log.channels["photodiode"].usable(), log.channels.get("ambient")
    room_K = np.full(len(samples), np.nan if ambient_K is None else ambient_K)
    if ambient_K is None and ambient is not None and len(ambient := ambient.usable()):
        room_K = np.interp(samples.time_s, ambient.time_s, ambient.value)
    value_K = thermometer.temperature_K(samples.value, room_K)
    lit = np.flatnonzero(np.isfinite(value_K))
    if not len(lit):
        raise InputError(f"The signal in {log.name} is at or below dark throughout. Check --column and the dark value.")
    if len(lit) < len(samples):
        stored.say(f"Warning: {len(samples) - len(lit)} signals are at or below dark, and have no temperature.")
    rising = lit[np.argsort(value_K[lit])]
    # Evenly by rank and by temperature: the first is dense on a plateau, and the second on the ramps.
    by_value = np.searchsorted(value_K[rising], np.linspace(value_K[lit].min(), value_K[lit].max(), _BUDGETS // 2))
    nodes = rising[np.union1d(by_value, np.linspace(0, len(lit) - 1, _BUDGETS // 2).astype(int))]
    budgets = [thermometer.budget(float(samples.value[row]), float(room_K[row])) for row in nodes]
    u_K = np.interp(value_K, value_K[nodes], np.array([total_K(lines) for lines in budgets], float))
    _tell_limits(thermometer, value_K[lit], [line.name for line in budgets[0] if line.u_K is None])
    columns = samples.time_s, samples.value, value_K.round(4), u_K.round(5)
    return zip(*(column.tolist() for column in columns), strict=True)
