"""What a spectrometer records in a transfer, and the truth that it should give."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

from meltwatch_simulator.parameters import Floats

Source: TypeAlias = Literal["blackbody", "lamp"]


class Reading(NamedTuple):
    """A monochromator's reading at one wavelength."""

    time_s: float
    wavelength_nm: float
    signal: float
    source: Source


@dataclass(frozen=True, kw_only=True)
class Series:
    """An array's scans of one source, with the dark scans that came just before them at the same exposure.

    The counts are raw. They have a row for each scan and a column for each pixel.
    """

    source: Source
    lamp: str | None
    integration_time_ms: float
    full_scale: int
    time_s: Floats
    counts: Floats
    dark_time_s: Floats
    dark_counts: Floats


@dataclass(frozen=True, kw_only=True)
class Spectra:
    """A transfer's record, in time order. A monochromator fills `readings`, and an array fills `series`."""

    measurements_s: tuple[tuple[float, float], ...]  # start and stop
    wavelength_nm: Floats
    truth_by_lamp_W_m2_nm: Mapping[str, Floats]
    readings: tuple[Reading, ...] = ()
    readings_by_lamp: Mapping[str, tuple[Reading, ...]] = field(default_factory=dict)
    series: tuple[Series, ...] = ()

    @property
    def true_W_m2_nm(self) -> Floats:
        """The true spectral irradiance of the first lamp."""
        return next(iter(self.truth_by_lamp_W_m2_nm.values()))


def plain_counts(counts: Floats) -> list[float]:
    """Return a scan's counts as a list. Whole counts become integers, which are written without a decimal point."""
    whole = counts.astype(int)
    listed: list[float] = whole.tolist() if (whole == counts).all() else counts.tolist()
    return listed
