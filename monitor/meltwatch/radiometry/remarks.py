"""What a transfer has to say about its inputs: warnings, and what stood in for values that were not given."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from meltwatch.errors import ConfigError
from meltwatch.model.flags import doubts
from meltwatch.model.scans import Floats, Scan
from meltwatch.model.transfer import LampFit
from meltwatch.radiometry import runs as bench
from meltwatch.radiometry.absolute import USUAL_WAVELENGTH_NM
from meltwatch.radiometry.faults import Fault, Faults, flags_of, has
from meltwatch.radiometry.pairing import Melt
from meltwatch.radiometry.ratios import Mean, Sources
from meltwatch.radiometry.wording import listed, named
from meltwatch.settings.radiometry import TransferSettings

_CAUSES = {
    Fault.OUTSIDE_PLATEAU: "taken outside every finished melt",
    Fault.NO_POI: "taken in a melt that has no final POI",
    Fault.NO_TEMPERATURE: "taken in a gap of the temperature record",
    Fault.ON_RAMP: "taken on the steep entry or exit of a melt, where the two clocks must agree well",
    Fault.UNFINISHED_MELT: "taken in a melt whose end was not recorded",
    Fault.AT_OR_BELOW_DARK: "at or below dark",
    Fault.CLIPPED: "clipped at the detector's full scale",
    Fault.BAD_READING: "over range or otherwise flagged on arrival",
    Fault.BAD_DARK: "given a fill value for a dark",
    Fault.ARRIVAL_TIMES: "sent without a time stamp, and paired by arrival time",
}
_FITS_WELL = 0.01  # a standard lamp departs from the fit by less


def flagged(sources: Sources, blackbody_faults: Faults) -> Iterator[str]:
    """Yield, for each source and flag, how many readings have it and whether they could be used."""
    for source, sheet, faults, is_usable in (
        ("blackbody", sources.blackbody, blackbody_faults, sources.blackbody_usable),
        ("lamp", sources.lamp, sources.lamp.faults, sources.lamp_usable),
    ):
        present = Fault(int(np.bitwise_or.reduce(faults, axis=None)))
        for fault in filter(present.__contains__, _CAUSES):
            has_it = has(faults, fault)
            for which, fate in ((has_it & ~is_usable, "not used"), (has_it & is_usable, "used")):
                if count := np.count_nonzero(which):
                    subject = f"1 {source} reading was" if count == 1 else f"{count} {source} readings were"
                    read_nm = sources.wavelength_nm[sheet.is_read.any(axis=0)]
                    where = listed(sources.wavelength_nm[which.any(axis=0)], read_nm)
                    yield f"{subject} {_CAUSES[fault]} ({flags_of(fault)[0]}; {fate}): {where}."


def of_scans(scans: Sequence[Scan]) -> Iterator[str]:
    """Yield each warning that the scans came with, once. Stored scans are named."""
    warned: dict[str, list[Scan]] = defaultdict(list)
    for scan in scans:
        for warning in scan.about.warnings:
            warned[warning].append(scan)
    for warning, alike in warned.items():
        is_stored = alike[0].id is not None
        yield f"{named(alike).capitalize()}: {warning}" if is_stored else warning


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


def about_runs(mean: Mean, runs: Sequence[Sequence[Scan]], grid_nm: Floats) -> Iterator[str]:
    paired = {ratio.run: ratio for ratio in mean.ratios}
    if pooled := paired.get(None):
        yield (
            f"No run on the bench has both sources at {listed(grid_nm[pooled.has_value], grid_nm)}, so scans of "
            "different runs were paired (other_run). A change of the spectroradiometer's gain does not cancel there."
        )
    for number, run in enumerate(runs):
        lit = [scan for scan in run if scan.source != "dark"]
        if number in paired:
            parts = bench.split_at_pauses(lit, bench.PAUSE_S)
            if len(parts) > 1 and all(scan.id is not None for scan in lit):
                longest_h = max(bench.pause_s(*both) for both in pairwise(parts)) / 3600
                yield f"Scans {longest_h:.0f} hours apart were paired. A change of gain in that time does not cancel."
        elif lit and pooled is None:
            which = named(lit) or f"{len(lit)} scans"
            yield f"A run on the bench ({which}) is not used, for it has no usable reading of both sources."


def assumed(scans: Sequence[Scan], melts: Sequence[Melt], settings: TransferSettings) -> Iterator[str]:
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
    if "dark" not in given and all(scan.dark is None and scan.about.values_are in (None, "rate") for scan in scans):
        yield "No dark is given, so the signals are taken to have theirs subtracted."
    if any(scan.about.may_be_rate and scan.dark is not None for scan in scans):
        yield "Files that do not say whether their dark was subtracted are taken as raw, since a dark is given."
    if all(scan.integration_time_ms is None and scan.about.values_are != "rate" for scan in scans):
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
