"""The absolute plateau curve: the instrument gives the shape, and the POI pins it to the cell's value."""

import math
from collections.abc import Iterator, Sequence
from typing import overload

import numpy as np

from meltwatch.model import Absolute, BudgetLine, Plateau, combined_K
from meltwatch.model.samples import Floats
from meltwatch.radiometry.planck import Values
from meltwatch.radiometry.response import SakumaHattori
from meltwatch.radiometry.thermometer import c2_of
from meltwatch.settings.radiometry import ThermometerSettings
from meltwatch.settings.station import StationSettings

USUAL_WAVELENGTH_NM = 650.0
PIN_HOLDS_S = 86_400.0  # an instrument drifts, so yesterday's melt calibrates nothing


def working_wavelength_nm(settings: ThermometerSettings) -> float:
    """The one wavelength that stands for the instrument. Near the POI the pin hardly depends on it."""
    if settings.wavelength_nm is None and settings.spectral_responsivity:
        at_nm, response = np.array(settings.spectral_responsivity).T
        return float(np.trapezoid(at_nm * response, at_nm) / np.trapezoid(response, at_nm))
    return settings.wavelength_nm or settings.a_nm or USUAL_WAVELENGTH_NM


@overload
def pin_K(reading_K: float, poi_K: float, reference_K: float, settings: ThermometerSettings) -> float: ...
@overload
def pin_K(reading_K: Floats, poi_K: float, reference_K: float, settings: ThermometerSettings) -> Floats: ...
def pin_K(reading_K: Values, poi_K: float, reference_K: float, settings: ThermometerSettings) -> Values:
    """A reading in K, its radiance scaled so that the POI as read becomes the reference value (Xie et al. 2021).

    >>> round(pin_K(3031.85, 3021.85, 3020.85, ThermometerSettings(wavelength_nm=650)), 3)
    3030.843
    """
    line = SakumaHattori(settings.air_index * working_wavelength_nm(settings), 0.0, c2_of(settings))
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        scale = line.signal(reference_K) / line.signal(poi_K)
        pinned_K = line.temperature_K(scale * line.signal(np.asarray(reading_K, float)))
    return pinned_K if np.ndim(reading_K) else float(pinned_K)


def absolute(plateau: Plateau, reference: tuple[float, float | None], settings: ThermometerSettings) -> Absolute:
    """The uncertainty, in K, of the pinned curve within this plateau.

    The instrument's calibration, emissivity and size-of-source effect cancel in the ratio to the POI. There is no
    total while the reference value or the POI has no uncertainty: it would look far too good.
    """
    reference_K, reference_u_K = reference
    terms = (
        ("reference value", reference_u_K, f"{reference_K:.10g} K"),
        ("point of inflection", plateau.u_K, "fit and shape of this melt"),
        ("stability", settings.stability_u_K, "of the instrument over the plateau"),
    )
    budget = tuple(BudgetLine(name, u_K, "not evaluated" if u_K is None else basis) for name, u_K, basis in terms)
    u_K = None if reference_u_K is None or plateau.u_K is None else combined_K(budget)
    return Absolute(reference_K=reference_K, reference_u_K=reference_u_K, u_K=u_K, budget=budget)


def shift_u_K(melt: Plateau, before: Plateau | None) -> float | None:
    """The POI's shift from the melt before, as a rectangular distribution; None if there is none to go by.

    Either the instrument has moved, or one melt was hurried and read low. We cannot tell which.
    """
    if before is None or before.poi != melt.poi or abs(melt.limits_s.end_s - before.limits_s.end_s) >= PIN_HOLDS_S:
        return None
    return abs((melt.temperature_K or 0.0) - (before.temperature_K or 0.0)) / math.sqrt(3)


def restated(
    plateaus: Sequence[Plateau], reference_K: float, settings: StationSettings
) -> Iterator[tuple[int | None, str, float, float, float]]:
    """For each temperature of that cell's plateaus: the id, what it is, and its reading, old and new value in K.

    A freeze is pinned by the melt before it. The old value is NaN where that melt was pinned to nothing.
    """
    melt = None
    for plateau in plateaus:
        read_K = plateau.temperature_K
        if read_K is None or abs(read_K - reference_K) > settings.cell_window_K or "unfinished" in plateau.flags:
            continue
        melt = plateau if plateau.kind == "melt" else melt
        if melt is None or melt.temperature_K is None or melt.channel != plateau.channel:
            continue
        if abs(plateau.limits_s.start_s - melt.limits_s.start_s) > PIN_HOLDS_S:
            continue
        readings = {"poi" if plateau.kind == "melt" else "freeze": read_K}
        readings.update(zip(("liquidus_low", "liquidus_high"), plateau.liquidus_K or (), strict=False))
        old_K, instrument = melt.absolute.reference_K if melt.absolute else math.nan, getattr(settings, melt.channel)
        for name, reading_K in readings.items():
            before_K, after_K = (
                pin_K(reading_K, melt.temperature_K, at_K, instrument) for at_K in (old_K, reference_K)
            )
            yield plateau.id, name, reading_K, before_K, after_K
