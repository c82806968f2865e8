"""Which readings of the lamp and of the blackbody belong to one wavelength, and which of them can be used."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from meltwatch.errors import InputError
from meltwatch.model.samples import Floats, SpectrumReading
from meltwatch.radiometry import signals
from meltwatch.radiometry.pairing import Pairing
from meltwatch.radiometry.remarks import flagged, listed
from meltwatch.radiometry.signals import Rows
from meltwatch.settings.radiometry import TransferSettings


class Pairs(NamedTuple):
    """`wavelength_nm` have a usable reading of both sources. An `_at` gives each used reading's place among them."""

    wavelength_nm: Floats
    blackbody_used: NDArray[np.bool_]
    blackbody_at: Rows
    lamp_used: NDArray[np.bool_]
    lamp_at: Rows
    flags: dict[float, tuple[str, ...]]  # at every wavelength at which the blackbody was read
    warnings: list[str]


def match(
    blackbody: Sequence[SpectrumReading], pairing: Pairing, lamp: Sequence[SpectrumReading], settings: TransferSettings
) -> Pairs:
    lamp_flags = [signals.faults(reading, settings) for reading in lamp]
    lamp_used = np.array([not flags for flags in lamp_flags])
    warnings = [*flagged("blackbody", blackbody, pairing.flags, pairing.used)]
    warnings += flagged("lamp", lamp, lamp_flags, lamp_used)

    own_nm, lamp_nm = (np.array([reading.wavelength_nm for reading in source]) for source in (blackbody, lamp))
    grid_nm, row = _grid(own_nm, settings.wavelength_match_nm)
    lamp_row = np.searchsorted((grid_nm[1:] + grid_nm[:-1]) / 2, lamp_nm)
    matched = abs(grid_nm[lamp_row] - lamp_nm) <= settings.wavelength_match_nm + 1e-9
    if not matched.any():
        raise InputError(
            f"The wavelengths do not match: the blackbody was read at {listed(own_nm)}, and the lamp at "
            f"{listed(lamp_nm)}. Read both at the same wavelengths, or raise wavelength_match_nm."
        )
    flags: list[dict[str, None]] = [{} for _ in grid_nm]
    for index, found in zip(row, pairing.flags, strict=True):
        flags[index] |= dict.fromkeys(found)
    for index in np.flatnonzero(matched):
        flags[lamp_row[index]] |= dict.fromkeys(lamp_flags[index])
    if len(alone := np.setdiff1d(row, lamp_row[matched])):
        warnings.append(f"The wavelengths do not match: the lamp was not read at {listed(grid_nm[alone], grid_nm)}.")
        for index in alone:
            flags[index]["no_lamp_reading"] = None
    if not matched.all():
        missed = listed(lamp_nm[~matched], lamp_nm)
        warnings.append(f"The wavelengths do not match: the blackbody was not read at {missed}.")

    rows = np.intersect1d(row[pairing.used], lamp_row[matched & lamp_used])
    used, lamp_used = pairing.used & np.isin(row, rows), lamp_used & matched & np.isin(lamp_row, rows)
    return Pairs(
        grid_nm[rows],
        used,
        np.searchsorted(rows, row[used]),
        lamp_used,
        np.searchsorted(rows, lamp_row[lamp_used]),
        dict(zip(grid_nm.tolist(), map(tuple, flags), strict=True)),
        warnings,
    )


def _grid(wavelength_nm: Floats, within_nm: float) -> tuple[Floats, Rows]:
    """The distinct wavelengths, and each reading's place among them."""
    distinct = np.unique(wavelength_nm)
    firsts = [distinct[0]]
    for value in distinct[1:]:
        if value - firsts[-1] > within_nm + 1e-9:
            firsts.append(value)
    return np.array(firsts), np.searchsorted(firsts, wavelength_nm, side="right") - 1
