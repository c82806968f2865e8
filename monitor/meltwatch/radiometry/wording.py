"""Wavelengths and scans, as a warning names them."""

from collections.abc import Sequence

import numpy as np

from meltwatch.model.scans import Floats, Scan

_MOST_NAMED = 3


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


def named(scans: Sequence[Scan]) -> str:
    """Return the scans by their ids or their files, or an empty text if they have neither."""
    names = list(dict.fromkeys(scan.about.file if scan.id is None else f"scan {scan.id}" for scan in scans))
    if not all(names):
        return ""
    if len(names) > _MOST_NAMED:
        return f"{', '.join(names[:_MOST_NAMED])} and {len(names) - _MOST_NAMED} more"
    return ", ".join(names)
