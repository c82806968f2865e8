"""What every scan must satisfy, whether it comes as a message or as a file, and what its unit says about it."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from meltwatch.errors import InputError
from meltwatch.model.samples import Flag
from meltwatch.model.scans import COUNTS, KINDS_OF_VALUES, SOURCES, WAVELENGTHS_NM, Scan, Source, Values
from meltwatch.model.units import OVERFLOW, find_unit

_LONGEST_UNIT = 40
_SHORTEST_EXPOSURE_MS = 1e-9
_PREFIXES = {"": 1.0, "c": 1e-2, "m": 1e-3, "u": 1e-6, "μ": 1e-6, "n": 1e-9}
_IRRADIANCE = re.compile(r"(?<![A-Za-z])([muμn]?)W(?:att)?([cm]?)m(?:3|2([nuμ])m)")
_COUNTS = r"(?:raw |net )?(?:counts?|cts?|cnts?|adu|dn|lsb|digits?)"
_PER_TIME = r" ?(?:/|per|_per_) ?([mμu]?)s(?:ec(?:ond)?)?| ([mμu]?)s\^?[-−]1"
_SAYS_NOTHING = r"|-|1|a\.? ?u\.?|arb\w*\.?(?: ?u\w*\.?)?|raw|net|none"
_RATIO = r"%|percent|ratio|abs(?:orbance)?|od"
_POWER_OR_LIGHT = r"[kmuμnp]?w(?:atts?)?(?:[\W_].*)?|.*(?:photons?|mol)\W.*|hz"


class SignalUnit(NamedTuple):
    """A value in the sender's unit is `value * factor` in the unit called `name`."""

    name: str = ""
    factor: float = 1.0
    is_rate: bool = False


@lru_cache(maxsize=64)
def signal_unit(spelling: str) -> SignalUnit:
    """Return the unit in one spelling, so that two scans' units can be compared. A ratio is refused.

    >>> [signal_unit(text).name for text in ("nA", "Counts", "cps", "µW/cm²/nm", "a.u.")]
    ['A', 'counts', 'counts/s', '0.01 W/m²/nm', '']
    """
    text = unicodedata.normalize("NFKC", spelling[:_LONGEST_UNIT]).strip(" []")
    lower = text.casefold()
    if unit := find_unit(text):
        # A current is a charge per unit of time. A voltage may stand for either.
        return SignalUnit(unit.base, unit.factor, is_rate=unit.base == "A")
    if re.fullmatch(_SAYS_NOTHING, lower):
        return SignalUnit()
    if re.fullmatch(_RATIO, lower):
        raise InputError(f"A value in {text} is a ratio to a reference. A transfer needs the signal itself.")
    if re.fullmatch(_COUNTS, lower):
        return SignalUnit(COUNTS)
    if lower == "cps":
        return SignalUnit(f"{COUNTS}/s", is_rate=True)
    if per_time := re.fullmatch(f"{_COUNTS}(?:{_PER_TIME})", lower):
        return SignalUnit(f"{COUNTS}/{per_time[1] or per_time[2] or ''}s", is_rate=True)
    if factor := in_W_m2_nm(text):
        return SignalUnit(f"{factor:g} W/m²/nm".removeprefix("1 "), is_rate=True)
    is_rate = re.fullmatch(f"{_POWER_OR_LIGHT}|.*(?:{_PER_TIME})", lower) is not None
    return SignalUnit("".join(filter(str.isprintable, text)), is_rate=is_rate)


def in_W_m2_nm(spelling: str) -> float | None:
    """Return the factor of the unit of spectral irradiance that the text names, or None if it names none.

    >>> [f"{in_W_m2_nm(one):.0e}" for one in ("W/(cm^2 nm)", "E / µW cm⁻² nm⁻¹", "W/cm3", "irradiance_W_m2_nm")]
    ['1e+04', '1e-02', '1e-03', '1e+00']
    """
    text = unicodedata.normalize("NFKC", spelling)
    start = re.search(r"(?<![A-Za-z])[muμn]?W", text)
    found = _IRRADIANCE.match(re.sub(r"per|[\W_1]", "", text[start.start() :])) if start else None
    if found is None:
        return None
    power, length, band = (_PREFIXES[prefix or ""] for prefix in found.groups())
    return power / length**2 * 1e-9 / (band if found[3] else length)


def source_named(text: object) -> Source:
    """Return the source that the text names, in any letter case."""
    for source in SOURCES:
        if str(text).strip().lower() == source:
            return source
    raise InputError('A spectrum\'s reading needs `source`: "blackbody", "lamp" or "dark".')


def values_named(text: object) -> Values | None:
    """Return the kind of values that the text names, or None if there is no text."""
    if text is None or text == "":
        return None
    for kind in KINDS_OF_VALUES:
        if str(text).strip().lower() == kind:
            return kind
    raise InputError('A spectrum\'s `values_are` is "raw", "net" (of dark) or "rate" (per unit of time).')


def impossible(scan: Scan) -> dict[str, NDArray[np.bool_]]:
    """Return, for each reason to refuse a reading, which readings it holds for. Reasons that never do are left out."""
    shortest_nm, longest_nm = WAVELENGTHS_NM
    is_wavelength = (scan.wavelength_nm >= shortest_nm) & (scan.wavelength_nm <= longest_nm)
    found = {f"A spectrum's reading needs `wavelength_nm`, from {shortest_nm:g} to {longest_nm:g} nm.": ~is_wavelength}
    for name, least in (("dark", -OVERFLOW), ("integration_time_ms", _SHORTEST_EXPOSURE_MS), ("std", 0.0)):
        column = getattr(scan, name)
        if column is not None:
            found[f"A spectrum's `{name}` is not a possible number."] = (column < least) | (column >= OVERFLOW)
    return {reason: rows for reason, rows in found.items() if rows.any()}


def overflow_flags(value: NDArray[np.float64]) -> NDArray[np.int64]:
    """Return the flag of each value: a meter sends a huge number where it is over range."""
    return np.where(np.abs(value) >= OVERFLOW, int(Flag.OVER_RANGE), 0)
