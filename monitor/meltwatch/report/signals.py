"""A photodiode's log as temperatures, each with its uncertainty."""

from collections.abc import Iterator, Sequence

import numpy as np

from meltwatch.errors import InputError
from meltwatch.ingest.logs import Log
from meltwatch.ingest.tables.columns import Say
from meltwatch.model import BudgetLine
from meltwatch.model.samples import Floats
from meltwatch.radiometry.thermometer import Thermometer, total_K
from meltwatch.report import analysis
from meltwatch.settings.station import StationSettings

_BUDGETS = 60  # a log's uncertainties are interpolated between this many


def caveats(thermometer: Thermometer, temperatures_K: Floats, budget: Sequence[BudgetLine]) -> Iterator[str]:
    if left_out := [line.name for line in budget if line.u_K is None]:
        yield f"u_K is partial. Not evaluated: {', '.join(left_out)}."
    if beyond := int(thermometer.extrapolates(temperatures_K).sum()):
        yield f"Warning: {beyond} of {len(temperatures_K)} temperatures lie outside the calibrated range."


def pinned_by_first_melt(log: Log, settings: StationSettings, say: Say) -> Thermometer:
    settings = analysis.settings_for(log, analysis.AnalysisOptions(), settings)
    thermometer = Thermometer(settings.photodiode, settings.reference())
    for melt in analysis.analyze_log(log, settings).plateaus:
        if melt.absolute is not None and melt.photodiode_signal is not None:
            say(f"By the ratio to the first POI: {melt.photodiode_signal:.7g} at {melt.absolute.reference_K} K.")
            return thermometer.pinned(melt.photodiode_signal, melt.u_K)
    raise InputError(f"{log.name} holds no whole melt to take the ratio to. Pass --poi-signal, or calibrate first.")


def curve_rows(thermometer: Thermometer, log: Log, ambient_K: float | None, say: Say) -> Iterator[tuple[float, ...]]:
    """Each sample's time, signal, temperature and its uncertainty."""
    samples, ambient = log.channels["photodiode"].usable(), log.channels.get("ambient")
    room_K = np.full(len(samples), np.nan if ambient_K is None else ambient_K)
    if ambient_K is None and ambient is not None and len(ambient := ambient.usable()):
        room_K = np.interp(samples.time_s, ambient.time_s, ambient.value)
    value_K = thermometer.temperature_K(samples.value, room_K)
    lit = np.flatnonzero(np.isfinite(value_K))
    if not len(lit):
        raise InputError(f"The signal in {log.name} is at or below dark throughout. Check --column and the dark value.")
    if len(lit) < len(samples):
        say(f"Warning: {len(samples) - len(lit)} signals are at or below dark, and have no temperature.")
    rising = lit[np.argsort(value_K[lit])]
    # Evenly by rank and by temperature: the first is dense on a plateau, and the second on the ramps.
    by_value = np.searchsorted(value_K[rising], np.linspace(value_K[lit].min(), value_K[lit].max(), _BUDGETS // 2))
    nodes = rising[np.union1d(by_value, np.linspace(0, len(lit) - 1, _BUDGETS // 2).astype(int))]
    budgets = [thermometer.budget(float(samples.value[row]), float(room_K[row])) for row in nodes]
    u_K = np.interp(value_K, value_K[nodes], np.array([total_K(lines) for lines in budgets], float))
    say(*caveats(thermometer, value_K[lit], budgets[0]))
    columns = samples.time_s, samples.value, value_K.round(4), u_K.round(5)
    return zip(*(column.tolist() for column in columns), strict=True)
