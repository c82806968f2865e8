"""The result of an irradiance transfer. Its JSON form is public: fields are added, never renamed."""

import re
from typing import Any

from msgspec import Struct

from meltwatch.model.results import Plateau


def budget_column(line: str) -> str:
    return "u_" + re.sub(r"\W+", "_", line.casefold()).strip("_")


class IrradiancePoint(Struct, frozen=True, kw_only=True):
    """The lamp at one wavelength. `budget` holds the evaluated lines, as relative standard uncertainties."""

    wavelength_nm: float
    irradiance_W_m2_nm: float | None = None
    u_relative: float | None = None
    temperature_K: float | None = None  # of the cavity: the mean over the readings used
    readings: int = 0
    flags: tuple[str, ...] = ()
    budget: dict[str, float] = {}
    residual_relative: float | None = None  # measured over fitted, less 1, if a grid was asked for
    ratio: float | None = None  # to the other result, if one was named
    En: float | None = None


class LampFit(Struct, frozen=True, kw_only=True):
    """E = P(λ) λ⁻⁵ exp(a + b/λ) over one range, with λ in nm."""

    from_nm: float
    to_nm: float
    a: float
    b_nm: float
    degree: int  # of P
    rms_residual_relative: float
    largest_residual_relative: float


class Comparison(Struct, frozen=True, kw_only=True):
    name: str  # of the other result's file
    shared: tuple[str, ...]  # the budget lines that both results are taken to share


class PairedReading(Struct, frozen=True):
    """A blackbody reading, with the absolute temperature at its moment. `melt` is an index into `Transfer.melts`."""

    time_s: float
    wavelength_nm: float
    signal: float
    temperature_K: float | None
    melt: int | None
    used: bool
    flags: tuple[str, ...]


class Photometry(Struct, frozen=True, kw_only=True):
    illuminance_lx: float
    illuminance_u_lx: float | None
    cct_K: float | None
    cct_u_K: float | None
    duv: float | None
    illuminance_budget_lx: dict[str, float]
    cct_budget_K: dict[str, float]


class Transfer(Struct, frozen=True, kw_only=True):
    spectrum: tuple[IrradiancePoint, ...]
    photometry: Photometry | None
    not_evaluated: tuple[str, ...]
    warnings: tuple[str, ...]
    readings: tuple[PairedReading, ...] = ()  # an array has a million, so they are listed only on request
    melts: tuple[Plateau, ...]  # those that hold readings, with the reference that was used under `absolute`
    geometry_sr: float
    settings: dict[str, Any]
    version: str
    partial: bool = False  # every uncertainty lacks the lines in `not_evaluated`
    assumed: tuple[str, ...] = ()  # what stood in for each value that was not given
    measured: tuple[IrradiancePoint, ...] = ()  # with a grid: the wavelengths that were read; `spectrum` is the grid
    fits: tuple[LampFit, ...] = ()
    comparison: Comparison | None = None
    lamp: str | None = None
    scans: tuple[int, ...] = ()  # the ids of the stored scans that it was made from
    runs: int = 1  # on the bench, each with its own pairing of lamp and blackbody
    readings_used: int = 0  # of the blackbody
    readings_not_used: int = 0
