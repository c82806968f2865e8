"""Whether scans can be set against each other: one lamp, one unit, and exposures that can be divided out."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from meltwatch.errors import InputError, SeveralLampsError
from meltwatch.model.scans import COUNTS, FEWEST_COUNTS, WAVELENGTHS_NM, Scan, compact
from meltwatch.radiometry.clipping import is_flat

# Eighteen times a plain transfer with an array. A reading takes about 90 bytes of memory.
MOST_READINGS = 20_000_000
MOST_SCANS = 20_000
_UNLIKE_PEAKS = 30.0  # nobody reads two sources so unlike at one exposure


def check_size(scans: int, readings: int) -> None:
    """Refuse a transfer that is too large to work out."""
    if scans > MOST_SCANS or readings > MOST_READINGS:
        raise InputError(
            f"A transfer takes up to {MOST_SCANS:,} scans and {MOST_READINGS:,} readings, and this one has {scans:,} "
            f"and {readings:,}. Narrow the time span, or have the spectrometer average its scans."
        )


def only_lamp(names: Collection[str | None]) -> str | None:
    """Return the one name among those of the lamp's scans. Scans without a name count as a lamp of their own."""
    distinct = list(dict.fromkeys(names))
    if len(distinct) > 1:
        raise SeveralLampsError(distinct)
    return distinct[0] if distinct else None


def check_comparable(scans: Sequence[Scan]) -> None:
    """Refuse scans whose ratio would be wrong."""
    for source in ("blackbody", "lamp"):
        if not any(scan.source == source for scan in scans):
            raise InputError(f"There is no reading of the {source}. A transfer needs both sources at each wavelength.")
    shortest_nm, longest_nm = WAVELENGTHS_NM
    for scan in scans:
        for end_nm in (scan.wavelength_nm.min(), scan.wavelength_nm.max()):
            if not shortest_nm <= end_nm <= longest_nm:
                raise InputError(f"The {scan.source} has a reading at {end_nm:g} nm. Give wavelengths in nm.")
    _check_units(scans)
    _check_exposures([scan for scan in scans if scan.source != "dark"])


def _check_units(scans: Sequence[Scan]) -> None:
    units = {scan.about.unit: scan.source for scan in scans if scan.about.unit}
    if len(units) > 1:
        named = " and ".join(f"{unit} ({source})" for unit, source in sorted(units.items()))
        raise InputError(f"The scans are in different units: {named}. Give all signals in one unit.")


def _check_exposures(scans: Sequence[Scan]) -> None:
    rates = [scan for scan in scans if scan.about.values_are == "rate"]
    others = [scan for scan in scans if scan.about.values_are != "rate"]
    grow_with_exposure = [scan for scan in others if scan.about.values_are or scan.integration_time_ms is not None]
    if rates and grow_with_exposure:
        raise InputError(
            f"The scans are in different units: the {rates[0].source}'s values are per unit of time, and the "
            f"{grow_with_exposure[0].source}'s grow with their exposure. Give all signals in one form."
        )
    if any(scan.integration_time_ms is not None for scan in others):
        lacking = [(scan.source, int(np.isnan(scan.column("integration_time_ms")).sum())) for scan in others]
        if total := sum(count for _, count in lacking):
            sources = " and the ".join(dict.fromkeys(source for source, count in lacking if count))
            raise InputError(
                f"Some readings state their exposure, and {total} of the {sources} do not, so they cannot be "
                "compared. Give integration_time_ms for every reading, or for none."
            )
    in_doubt = [scan for scan in others if scan.about.may_be_rate]
    if exposures_differ(others) and any(np.nanmax(scan.value) < FEWEST_COUNTS for scan in in_doubt):
        raise InputError(
            "An Ocean scan has values too small for counts, and the exposures differ. Counts must be divided by their "
            f"exposure, and an irradiance must not. {_SAY_WHICH}"
        )


_SAY_WHICH = "Say which they are: `values_are` is raw, net or rate (on the command line, --values-are)."


def exposures_differ(scans: Sequence[Scan]) -> bool:
    stated = [compact(scan.integration_time_ms) for scan in scans if scan.integration_time_ms is not None]
    return bool(stated) and len(compact(np.concatenate(stated))) > 1


def doubts(scans: Sequence[Scan]) -> Iterator[str]:
    """Yield a warning for each thing about the values of lamp and blackbody that had to be guessed."""
    unit = next((scan.about.unit for scan in scans if scan.about.unit), "")
    if unit not in ("", COUNTS) and (unnamed := [scan for scan in scans if not scan.about.unit]):
        yield f"A scan of the {unnamed[0].source} names no unit, and is taken to be in {unit}, as the others are."
    divided = [scan for scan in scans if scan.about.values_are != "rate"]
    if exposures_differ(divided):
        if any(scan.about.may_be_rate for scan in divided):
            yield (
                "The files do not say whether they hold counts or an irradiance, and the exposures differ. They were "
                f"taken for counts and divided by their exposures, which is wrong for an irradiance. {_SAY_WHICH}"
            )
        elif unit not in ("", COUNTS) and any(scan.about.values_are is None for scan in divided):
            yield (
                f"The values in {unit} were divided by their exposures, which differ. That is wrong for a meter that "
                f"averages over its exposure. {_SAY_WHICH}"
            )
    elif _may_be_of_two_kinds(divided):
        yield (
            "The files do not say whether they hold counts, a ratio or an irradiance, and one source's values are "
            f"over {_UNLIKE_PEAKS:g} times the other's. Check that both were saved in the same mode. {_SAY_WHICH}"
        )
    for source in dict.fromkeys(scan.source for scan in scans if is_flat(scan)):
        yield f"A scan of the {source} has nearly one value at every wavelength. The detector may be saturated."


def _may_be_of_two_kinds(scans: Sequence[Scan]) -> bool:
    if not any(scan.about.may_be_rate for scan in scans):
        return False
    peaks = {scan.source: float(np.nanmax(scan.value)) for scan in scans}
    return max(peaks.values()) > _UNLIKE_PEAKS * min(peaks.values())
