"""What a transfer has to say about its inputs: warnings, and what stood in for values that were not given."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from meltwatch.errors import ConfigError
from meltwatch.model.flags import doubts
from meltwatch.model.samples import Floats, SpectrumReading
from meltwatch.model.transfer import LampFit
from meltwatch.radiometry.absolute import USUAL_WAVELENGTH_NM
from meltwatch.radiometry.pairing import Melt
from meltwatch.radiometry.signals import Signals
from meltwatch.settings.radiometry import TransferSettings

_CAUSES = {
    "outside_plateau": "taken outside every finished melt",
    "no_poi": "taken in a melt that has no final POI",
    "no_temperature": "taken in a gap of the temperature record",
    "on_ramp": "taken on the steep entry or exit of a melt, where the two clocks must agree well",
    "unfinished_melt": "taken in a melt whose end was not recorded",
    "at_or_below_dark": "at or below dark",
    "clipped": "clipped at the detector's full scale",
    "bad_reading": "over range or otherwise flagged on arrival",
    "arrival_times": "sent without a time stamp, and paired by arrival time",
}
_REPEATS_AGREE = 0.005  # a standard lamp drifts by less in a day
_FITS_WELL = 0.01  # and departs from the fit by less


def listed(wavelength_nm: Sequence[float] | Floats, among_nm: Floats | None = None) -> str:
    """Each one if they are few; else as runs of neighbours among all the wavelengths."""
    distinct = np.unique(wavelength_nm)
    if len(distinct) <= 6:
        return ", ".join(f"{value:.10g}" for value in distinct) + " nm"
    places = np.searchsorted(distinct if among_nm is None else np.unique(among_nm), distinct)
    runs = np.split(distinct, np.flatnonzero(np.diff(places) > 1) + 1)
    spans = [" to ".join(f"{end:.10g}" for end in dict.fromkeys(run[[0, -1]])) for run in runs]
    where = " and ".join(spans) if len(runs) <= 3 else f"between {distinct[0]:.10g} and {distinct[-1]:.10g}"
    return f"{len(distinct)} wavelengths, {where} nm"


def flagged(
    source: str, readings: Sequence[SpectrumReading], flags: Sequence[tuple[str, ...]], used: NDArray[np.bool_]
) -> Iterator[str]:
    all_nm = np.array([reading.wavelength_nm for reading in readings])
    for flag, cause in _CAUSES.items():
        for kept, fate in ((False, "not used"), (True, "used")):
            at_nm = [r.wavelength_nm for r, f, u in zip(readings, flags, used, strict=True) if flag in f and u == kept]
            if at_nm:
                subject = f"1 {source} reading was" if len(at_nm) == 1 else f"{len(at_nm)} {source} readings were"
                yield f"{subject} {cause} ({flag}; {fate}): {listed(at_nm, all_nm)}."


def about_melts(melts: Sequence[Melt]) -> Iterator[str]:
    for number, plateau in enumerate((melt.plateau for melt in melts), 1):
        assert plateau.absolute is not None
        if plateau.absolute.reference_u_K is None:
            raise ConfigError(
                f"The reference value {plateau.absolute.reference_K:.10g} K has no uncertainty. Set the station's "
                "reference_u_K; on the command line, pass --reference-u-K."
            )
        if flags := doubts(plateau.flags):
            yield f"Melt {number} is flagged {', '.join(flags)}: look at its fit before trusting its POI."
        if plateau.u_K is None:
            yield f"The POI of melt {number} has no uncertainty, so neither has the irradiance found in it."
    pins = [melt.plateau.absolute for melt in melts if melt.plateau.absolute]
    if len(values := sorted({pin.reference_K for pin in pins})) > 1:
        yield f"The melts are pinned to different reference values: {', '.join(f'{t:.10g} K' for t in values)}."
    if any(pin.reference_u_K == 0 for pin in pins):
        yield "The reference value is taken as exact. A defined ITS-90 value is not exact as a thermodynamic one."


def disagreeing(**sources: Signals) -> Iterator[str]:
    for source, signals in sources.items():
        scatter = signals.scatter[np.isfinite(signals.scatter)]
        if len(scatter) and (typical := float(np.median(scatter))) > _REPEATS_AGREE:
            yield (
                f"Repeated {source} readings scatter by {typical:.2%}. They were averaged: if they belong to different "
                "transfers, narrow the time span."
            )


def about_darks(readings: Sequence[SpectrumReading], settings: TransferSettings) -> Iterator[str]:
    lacking = [one.source for one in readings if one.dark is None]
    if not lacking and settings.dark:
        yield "transfer.dark is not used, and can be removed: every reading has a dark of its own."
    elif 0 < len(lacking) < len(readings):
        yield (
            f"Some readings have a dark, and {len(lacking)} of the {' and the '.join(dict.fromkeys(lacking))} have "
            f"none. For those it is taken as {settings.dark:g}."
        )
    elif settings.dark and len({one.integration_time_ms for one in readings}) > 1:
        yield "One transfer.dark serves for unequal exposures, though a dark grows with them. Give each scan its own."


def assumed(readings: Sequence[SpectrumReading], melts: Sequence[Melt], settings: TransferSettings) -> Iterator[str]:
    given = settings.model_fields_set
    if "emissivity" not in given:
        yield "Using the default emissivity, 1. --emissivity sets it."
    if settings.air_index is None:
        air = f"{settings.air_temperature_K:g} K, {settings.air_pressure_Pa:g} Pa and {settings.air_vapour_Pa:g} Pa"
        yield f"Using the default air index, by Edlén's equation for {air} of vapour. --air-index sets another."
    if not all(melt.instrument.model_fields_set & {"wavelength_nm", "a_nm", "spectral_responsivity"} for melt in melts):
        yield f"Using the default pyrometer wavelength, {USUAL_WAVELENGTH_NM:g} nm. --pyrometer-nm sets it."
    if "temperature_drop_K" not in given:
        yield "No temperature drop is given, so the cavity is taken to be at the cell's value."
    if "dark" not in given and all(one.dark is None for one in readings):
        yield "No dark is given, so the signals are taken to have theirs subtracted."
    if all(one.integration_time_ms is None for one in readings):
        yield "No exposure is given, so the signals of both sources are compared as they are."
    if alone := [str(number) for number, melt in enumerate(melts, 1) if melt.shift_u_K is None]:
        yield (
            f"No melt came within a day before melt {', '.join(alone)}, so the budget allows for no shift of its POI "
            "from melt to melt."
        )


def about_grid(flags: dict[float, tuple[str, ...]], fits: Sequence[LampFit]) -> Iterator[str]:
    grid_nm = np.array(list(flags))
    if at_nm := [nm for nm, own in flags.items() if "not_fitted" in own]:
        yield f"The grid has no value at {listed(at_nm, grid_nm)}: too few wavelengths were read about it (not_fitted)."
    if at_nm := [nm for nm, own in flags.items() if "bridged" in own]:
        yield (
            f"The readings nearest to {listed(at_nm, grid_nm)} were not used, so the values there rest on the fit "
            "to other wavelengths (bridged)."
        )
    for fit in fits:
        if fit.rms_residual_relative > _FITS_WELL:
            yield (
                f"From {fit.from_nm:g} to {fit.to_nm:g} nm the readings scatter by {fit.rms_residual_relative:.1%} "
                "about the fit. It suits a smooth, incandescent lamp: look at its residuals."
            )
