"""Which readings of the lamp and of the blackbody belong to one wavelength."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from meltwatch.errors import InputError
from meltwatch.model.scans import Floats, Scan, are_equal
from meltwatch.radiometry.faults import Mask
from meltwatch.radiometry.wording import listed

_ROUNDING_NM = 1e-9


@dataclass(frozen=True)
class Grid:
    """The wavelengths at which either source was read, in rising order."""

    wavelength_nm: Floats
    has_blackbody: Mask
    has_lamp: Mask
    read_nm: dict[str, Floats]  # by source: its distinct wavelengths
    places: dict[str, NDArray[np.intp]]  # and the place of each on the grid

    def places_of(self, scan: Scan) -> NDArray[np.intp]:
        """Return the place of each reading on the grid."""
        read_nm = self.read_nm[scan.source]
        if np.array_equal(read_nm, scan.wavelength_nm):
            return self.places[scan.source]
        return self.places[scan.source][read_nm.searchsorted(scan.wavelength_nm)]

    def mismatches(self) -> Iterator[str]:
        """Yield a warning for each source that lacks some of the other's wavelengths."""
        for source, is_read, other in (("lamp", self.has_lamp, "blackbody"), ("blackbody", self.has_blackbody, "lamp")):
            if not is_read.all():
                missed = listed(self.wavelength_nm[~is_read], self.wavelength_nm[self.places[other]])
                yield f"The wavelengths do not match: the {source} was not read at {missed}."


def grid_of(scans: Sequence[Scan], within_nm: float) -> Grid:
    """Return the blackbody's wavelengths, merged where they lie that close, and the lamp's that match none of them."""
    blackbody_nm = _distinct_nm(scans, "blackbody")
    lamp_nm = _distinct_nm(scans, "lamp")
    merged_nm = _merged(blackbody_nm, within_nm)
    nearest_nm = merged_nm[np.searchsorted((merged_nm[1:] + merged_nm[:-1]) / 2, lamp_nm)]
    is_matched = np.abs(nearest_nm - lamp_nm) <= within_nm + _ROUNDING_NM
    if not is_matched.any():
        raise InputError(
            f"The wavelengths do not match: the blackbody was read at {listed(blackbody_nm)}, and the lamp at "
            f"{listed(lamp_nm)}. Read both at the same wavelengths, or raise wavelength_match_nm."
        )
    taken_as_nm = {
        "blackbody": merged_nm[merged_nm.searchsorted(blackbody_nm, "right") - 1],
        "lamp": np.where(is_matched, nearest_nm, lamp_nm),
    }
    wavelength_nm = np.union1d(merged_nm, taken_as_nm["lamp"])
    return Grid(
        wavelength_nm=wavelength_nm,
        has_blackbody=np.isin(wavelength_nm, merged_nm),
        has_lamp=np.isin(wavelength_nm, taken_as_nm["lamp"]),
        read_nm={"blackbody": blackbody_nm, "lamp": lamp_nm},
        places={source: wavelength_nm.searchsorted(own_nm) for source, own_nm in taken_as_nm.items()},
    )


def _distinct_nm(scans: Sequence[Scan], source: str) -> Floats:
    axes: list[Floats] = []
    for scan in scans:
        # An array's scans share one axis, and a million wavelengths are slow to sort.
        if scan.source == source and not (axes and are_equal(axes[-1], scan.wavelength_nm)):
            axes.append(scan.wavelength_nm)
    return np.unique(np.concatenate(axes))


def _merged(distinct_nm: Floats, within_nm: float) -> Floats:
    """Return the first of each group of wavelengths that lie within that distance of it."""
    firsts_nm = [-np.inf]
    for value_nm in distinct_nm.tolist():
        if value_nm - firsts_nm[-1] > within_nm + _ROUNDING_NM:
            firsts_nm.append(value_nm)
    return np.array(firsts_nm[1:])
