"""From a log and the user's options to settings, plateaus and the JSON result."""

import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError

from meltwatch.errors import InputError
from meltwatch.ingest.logs import Log
from meltwatch.model import Limits, Plateau
from meltwatch.model.samples import Samples
from meltwatch.plateau import Variation, robustness
from meltwatch.radiometry.cautions import cautions
from meltwatch.radiometry.diode import PhotodiodeScale
from meltwatch.settings.base import first_mistake
from meltwatch.settings.station import StationSettings
from meltwatch.station import runs


class AnalysisOptions(NamedTuple):
    """Each is the command-line option of that name, and None leaves the station's setting."""

    cell: str | None = None
    threshold: float | None = None
    required_s: float | None = None
    wavelength_nm: float | None = None  # of the analysed channel
    poi: str | None = None


def parse_limits(text: str) -> Limits:
    try:
        start_s, knee_s, exit_s, end_s = map(float, re.split(r"[,;\s]+", text.strip(" []()")))
    except ValueError:
        raise InputError("--limits takes four times in seconds from the first sample: TS,TMS,TME,TE.") from None
    if not -math.inf < start_s <= knee_s < exit_s <= end_s < math.inf:
        raise InputError(f"--limits {text[:80]} are not in order. They must rise: TS ≤ TMS < TME ≤ TE.")
    return Limits(start_s, knee_s, exit_s, end_s)


def settings_for(log: Log, options: AnalysisOptions, station: StationSettings | None = None) -> StationSettings:
    """The options, over a configured station's settings, or else over those that an export carries."""
    settings = (station or _exported(log)).with_reference(options.cell)
    settings = settings.with_flags(threshold=options.threshold, poi=options.poi).with_flags(
        "--required", required_s=options.required_s
    )
    instrument = getattr(settings, log.primary).with_flags(wavelength_nm=options.wavelength_nm)
    inverted = log.primary == "photodiode" and (log.channels["photodiode"].usable().value < 0).mean() > 0.9
    if inverted and "gain_ratio" not in instrument.model_fields_set:  # by its amplifier
        instrument = instrument.with_flags(gain_ratio=-1.0)
    settings = settings.model_copy(update={log.primary: instrument})
    if log.primary == "photodiode":
        _check_photodiode(log, settings)
    return settings


def _exported(log: Log) -> StationSettings:
    try:
        return StationSettings.model_validate(log.settings or {})
    except ValidationError as error:
        key = ".".join(first_mistake(error)[0])
        raise InputError(f"The setting {key[:80]} in {log.name} is not valid. Delete it, or pass --config.") from None


def _check_photodiode(log: Log, settings: StationSettings) -> None:
    diode = PhotodiodeScale(settings)
    if diode.problem is not None:
        photodiode = settings.photodiode
        needs = ["--wavelength-nm"] * (photodiode.wavelength_nm is None and not photodiode.spectral_responsivity)
        needs += ["--cell"] * (settings.reference() is None)
        if photodiode.route != "ratio" or not needs:
            raise InputError(diode.problem)
        raise InputError(
            f"{log.name} is read as a photodiode's signal, by the ratio to its POI. Pass {' and '.join(needs)}."
        )
    if not np.isfinite(diode.analysed_K(log.channels["photodiode"].usable().value)).any():
        raise InputError(f"The signal in {log.name} is at or below dark throughout. Check --column and the dark value.")


def analyze_log(
    log: Log, settings: StationSettings, limits: Limits | None = None, progress: Callable[[float], None] | None = None
) -> runs.Found:
    end_s = float(log.channels[log.primary].time_s[-1])
    if limits is not None and (limits.inner_start_s < 0 or limits.inner_end_s > end_s):
        raise InputError(f"--limits lie outside {log.name}, whose samples run from 0 to {end_s:.6g} s.")
    if limits is None:
        return runs.run(log.channels, settings, progress)
    return runs.Found([runs.fit(log.channels, settings, limits)], [])


def result(log: Log, found: runs.Found, settings: StationSettings) -> dict[str, Any]:
    """What `analyze --json` prints."""
    return {
        "samples": log.samples,
        "skipped": log.skipped,
        "plateaus": found.plateaus,
        "candidates": found.candidates,
        "remarks": [
            f"Melt {number}: {one.poi_remark}" for number, one in enumerate(found.plateaus, 1) if one.poi_remark
        ],
        "chosen": log.chosen.lines(),
        "warnings": [*log.chosen.warnings, *cautions(settings)],
    }


def temperatures(log: Log, settings: StationSettings, plateau: Plateau | None) -> Samples:
    """The analysed channel in kelvin, on that plateau's scale. A photodiode has none without a melt."""
    return runs.temperatures(log.primary, log.channels[log.primary], settings, plateau)


def first_melt(plateaus: list[Plateau]) -> Plateau | None:
    return next((one for one in plateaus if one.kind == "melt" and one.temperature_K is not None), None)


def varied(log: Log, settings: StationSettings, plateaus: list[Plateau]) -> list[list[Variation] | None]:
    """The robustness tables of each plateau. A freeze, or a melt with no POI, has none."""
    tables = []
    for plateau in plateaus:
        curve = temperatures(log, settings, plateau)
        tables.append(robustness(curve.time_s, curve.value, plateau) if first_melt([plateau]) else None)
    return tables
