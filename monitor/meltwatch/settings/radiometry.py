"""How a station's signals become temperatures, and its spectra an irradiance.

`_u` marks a standard uncertainty. One that is left out adds nothing, and budgets list it as not evaluated.
"""

import datetime
from itertools import pairwise
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import AfterValidator, Field, NonNegativeFloat, PositiveFloat, field_validator, model_validator

from meltwatch.settings.base import Section

AIR_INDEX = 1.00027  # laboratory air in the visible
TRANSFER_LINES = (
    *("reference value", "point of inflection", "pyrometer noise", "pyrometer stability", "timing", "temperature drop"),
    *("geometry", "emissivity", "blackbody signal", "lamp signal", "dark signal", "wavelength"),
    *("melt-to-melt shift", "fit to the grid"),
)

Route: TypeAlias = Literal["ratio", "sakuma-hattori", "responsivity"]
Scale: TypeAlias = Literal["its-90", "thermodynamic"]
Pairs: TypeAlias = tuple[tuple[float, float], ...]


def _rising(rows: Pairs) -> Pairs:
    if len(rows) == 1 or any(before[0] >= after[0] for before, after in pairwise(rows)):
        raise ValueError("give two or more pairs, in rising order of their first number")
    return rows


# The bounds catch a value in the wrong unit, such as µm or per cent.
Wavelength = Annotated[float, Field(ge=100, le=100_000)]
Emissivity = Annotated[float, Field(gt=0, le=1)]
AirIndex = Annotated[float, Field(ge=1, le=1.001)]
Relative = Annotated[float, Field(ge=0, lt=1)]
Factors = Annotated[tuple[tuple[PositiveFloat, PositiveFloat], ...], AfterValidator(_rising)]
Spectrum = Annotated[tuple[tuple[Wavelength, NonNegativeFloat], ...], AfterValidator(_rising)]


class ThermometerSettings(Section):
    """[stations.NAME.pyrometer] or [stations.NAME.photodiode]. Signals are in the channel's unit, A or V."""

    route: Route = "ratio"
    wavelength_nm: Wavelength | None = None
    wavelength_u_nm: NonNegativeFloat | None = None
    air_index: AirIndex = AIR_INDEX  # 1 for wavelengths in vacuum
    scale: Scale = "its-90"  # which value c2 has
    signal_u_relative: Relative | None = None
    stability_u_K: NonNegativeFloat | None = None  # of the instrument, over one plateau

    calibration: str | None = None
    calibration_date: datetime.date | None = None
    calibration_u_K: NonNegativeFloat | None = None  # Sakuma–Hattori: the residuals; G: the known temperatures
    calibration_range_K: tuple[PositiveFloat, PositiveFloat] | None = None

    # For each input that is the calibration's alone, how far one standard uncertainty moves A, B and ln C.
    # An empty list stands for one that was not evaluated.
    coefficient_shifts: dict[str, tuple[float, float, float] | tuple[()]] = Field(default_factory=dict)
    # The same for a unit of each input whose uncertainty is a key here, so that the key can be given afterwards.
    coefficient_slopes: dict[str, tuple[float, float, float]] = Field(default_factory=dict)

    # ratio
    spectral_responsivity: Spectrum = ()  # (nm, relative response)
    reference_signal: PositiveFloat | None = None  # corrected. Without it, each melt's POI is the reference
    reference_signal_u_relative: Relative | None = None
    reference_K: PositiveFloat | None = None  # where `reference_signal` was taken
    reference_u_K: NonNegativeFloat | None = None

    # sakuma-hattori
    a_nm: Wavelength | None = None
    b_nm_K: float | None = None
    c: PositiveFloat | None = None
    bandwidth_nm: NonNegativeFloat | None = None  # the band's standard deviation
    bandwidth_u_nm: NonNegativeFloat | None = None

    # responsivity
    g: PositiveFloat | None = None
    g_u_relative: Relative | None = None
    gain_ohm: PositiveFloat | None = None
    gain_u_relative: Relative | None = None
    responsivity_A_per_W: PositiveFloat | None = None
    responsivity_u_relative: Relative | None = None
    source_diameter_mm: PositiveFloat | None = None
    source_diameter_u_mm: NonNegativeFloat | None = None
    transmission: Factors = ()  # (ambient K, transmission of the lenses)
    transmission_u_relative: Relative | None = None
    calibration_ambient_K: PositiveFloat | None = None
    ambient_u_K: NonNegativeFloat | None = None

    # Corrections, for every route.
    dark: float = 0.0
    dark_u: NonNegativeFloat | None = None
    gain_ratio: float = 1.0  # the gain in use over that at calibration; negative for an inverting amplifier
    gain_ratio_u_relative: Relative | None = None
    nonlinearity: Factors = ()  # (signal, factor that makes it linear)
    nonlinearity_u_relative: Relative | None = None
    size_of_source: PositiveFloat = 1.0  # signal from this source over that from one of the calibration's size
    size_of_source_u_relative: Relative | None = None
    emissivity: Emissivity = 1.0
    emissivity_u: Relative | None = None
    temperature_drop_K: float = 0.0  # the ingot less the cavity bottom
    temperature_drop_u_K: NonNegativeFloat | None = None

    @field_validator("gain_ratio")
    @classmethod
    def _not_zero(cls, ratio: float) -> float:
        if ratio == 0:
            raise ValueError("a gain ratio cannot be zero; 1 means no change")
        return ratio

    @field_validator("spectral_responsivity")
    @classmethod
    def _responds(cls, rows: Pairs) -> Pairs:
        if rows and not any(response for _, response in rows):
            raise ValueError("the response is zero at every wavelength")
        return rows

    @field_validator("transmission")
    @classmethod
    def _in_kelvin(cls, rows: Pairs) -> Pairs:
        if rows and rows[0][0] < 200:
            raise ValueError("give the ambient temperatures in kelvin, such as 293.15")
        return rows


class TransferTerm(Section):
    """A line that the lab adds to the irradiance budget: one figure, or (nm, figure) pairs to interpolate."""

    name: str = Field(min_length=1)
    u_relative: Relative | Annotated[Spectrum, Field(min_length=2)]
    correlated: bool = True  # between wavelengths


class TransferSettings(Section):
    """[stations.NAME.transfer]. The geometry is `geometry_sr`, or the aperture and its distance."""

    lamp: str | None = None
    geometry_sr: Annotated[float, Field(gt=0, le=3.1416)] | None = None
    aperture_diameter_mm: PositiveFloat | None = None
    distance_mm: PositiveFloat | None = None
    receiver_diameter_mm: NonNegativeFloat = 0.0
    geometry_u_relative: Relative | None = None
    emissivity: Emissivity = 1.0
    emissivity_u: Relative | None = None
    air_index: AirIndex | None = None  # None: by Edlén's equation, from the next three
    air_temperature_K: float = Field(293.15, ge=233, le=373)
    air_pressure_Pa: float = Field(101_325.0, ge=10_000, le=140_000)
    air_vapour_Pa: float = Field(0.0, ge=0, le=10_000)
    temperature_drop_K: float = 0.0
    temperature_drop_u_K: NonNegativeFloat | None = None
    timing_u_s: NonNegativeFloat | None = None  # between the clocks of the pyrometer and the spectroradiometer
    dark: float = 0.0  # of the spectroradiometer, for readings that bring none
    dark_u: NonNegativeFloat | None = None
    full_scale: PositiveFloat | None = None  # a raw reading this high is clipped
    signal_u_relative: Relative | None = None  # of one reading
    wavelength_u_nm: NonNegativeFloat | None = None
    wavelength_match_nm: NonNegativeFloat = 0.005  # readings this close are at the same wavelength
    terms: tuple[TransferTerm, ...] = ()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.aperture_diameter_mm is None) != (self.distance_mm is None):
            raise ValueError("aperture_diameter_mm and distance_mm go together")
        if self.geometry_sr is not None and self.distance_mm is not None:
            raise ValueError("give geometry_sr, or the aperture and its distance, but not both")
        names = [*TRANSFER_LINES, *(term.name.casefold() for term in self.terms)]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise ValueError(f"the budget already has a line named {twice!r}; give the term another name")
        return self


class ReportSettings(Section):
    """[stations.NAME.report]: what a laboratory's record carries beside the result."""

    laboratory: str | None = None
    number: str | None = None
    method: str | None = None
    reference_source: str | None = None
    measured_on: datetime.date | None = None
    issued_on: datetime.date | None = None
