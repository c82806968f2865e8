"""The fixed points that Meltwatch knows by name."""

import math
from dataclasses import dataclass

from meltwatch.errors import InputError


@dataclass(frozen=True)
class FixedPoint:
    """`u_K` is a standard uncertainty: zero where ITS-90 defines the value, None where none is confirmed."""

    name: str
    temperature_K: float
    u_K: float | None
    source: str

    @property
    def scale(self) -> str | None:
        return {"ITS-90": "its-90", _WOOLLIAMS: "thermodynamic", _SECOND_HAND: "thermodynamic"}.get(self.source)


_WOOLLIAMS = "Woolliams et al., Phil. Trans. R. Soc. A 374, 20150044 (2016)"
_SECOND_HAND = "MultiFixRadSoft 1.0.1, not confirmed"

FIXED_POINTS = (
    FixedPoint("Hg", 234.3156, 0.0, "ITS-90"),
    FixedPoint("H2O", 273.15, None, "The ice point, and not the triple point of 273.16 K"),
    FixedPoint("Ga", 302.9146, 0.0, "ITS-90"),
    FixedPoint("In", 429.7485, 0.0, "ITS-90"),
    FixedPoint("Sn", 505.078, 0.0, "ITS-90"),
    FixedPoint("Zn", 692.677, 0.0, "ITS-90"),
    FixedPoint("Al", 933.473, 0.0, "ITS-90"),
    FixedPoint("Ag", 1234.93, 0.0, "ITS-90"),
    FixedPoint("Au", 1337.33, 0.0, "ITS-90"),
    FixedPoint("Cu", 1357.77, 0.0, "ITS-90"),
    FixedPoint("Fe-C", 1426.92, None, _SECOND_HAND),
    FixedPoint("Co-C", 1597.39, 0.13 / 2, _WOOLLIAMS),
    FixedPoint("Pd-C", 1765.05, None, _SECOND_HAND),
    FixedPoint("Pt-C", 2011.43, 0.18 / 2, _WOOLLIAMS),
    FixedPoint("Ru-C", 2226.99, None, _SECOND_HAND),
    FixedPoint("Re-C", 2747.84, 0.35 / 2, _WOOLLIAMS),
    FixedPoint("WC-C", 3020.85, None, _SECOND_HAND),
)
_THERMODYNAMIC_COPPER = FixedPoint("Cu", 1357.80, 0.04, _WOOLLIAMS)
_OTHER_NAMES = {"water": "H2O", "ice": "H2O", "mercury": "Hg"}


def _plain(name: str) -> str:
    return "".join(letter for letter in name.casefold() if letter.isalnum())


def named_cell(name: str) -> FixedPoint | None:
    name = _OTHER_NAMES.get(_plain(name), name)
    return next((point for point in FIXED_POINTS if _plain(point.name) == _plain(name)), None)


def on_scale(point: FixedPoint, scale: str) -> FixedPoint:
    """Its value on that scale. Where we know none, the value that we have."""
    return _THERMODYNAMIC_COPPER if (point.name, scale) == ("Cu", "thermodynamic") else point


def tabled_at(temperature_K: float) -> FixedPoint | None:
    """The point whose tabled value this is, to the millikelvin."""
    tabled = (*FIXED_POINTS, _THERMODYNAMIC_COPPER)
    return next((point for point in tabled if abs(point.temperature_K - temperature_K) < 1e-3), None)


def find_cell(cell: str | float) -> FixedPoint:
    """The fixed point of that name, in any letter case, or one at that temperature in kelvin."""
    if point := named_cell(str(cell)):
        return point
    try:
        temperature_K = float(str(cell).removesuffix("K"))
    except ValueError:
        temperature_K = math.nan
    if not 0 < temperature_K < 10_000:
        names = ", ".join(point.name for point in FIXED_POINTS)
        raise InputError(f"{str(cell)[:40]!r} is not a cell. Give one of {names}, or a temperature in kelvin.")
    return FixedPoint(f"{temperature_K:.10g} K", temperature_K, None, "given")


def nearest_cell(temperature_K: float, within_K: float = 10.0) -> FixedPoint | None:
    """The known point closest to a temperature, if one is within reach."""
    point = min(FIXED_POINTS, key=lambda point: abs(point.temperature_K - temperature_K))
    return point if abs(point.temperature_K - temperature_K) <= within_K else None
