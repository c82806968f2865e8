"""The absolute plateau curve: the instrument gives the shape, and the POI pins it to the cell's value."""

from typing import overload

import numpy as np

from meltwatch.model import Absolute, BudgetLine, Plateau
from meltwatch.radiometry.planck import Values
from meltwatch.radiometry.response import SakumaHattori
from meltwatch.radiometry.thermometer import c2_of, combined_K
from meltwatch.samples import Floats
from meltwatch.settings.radiometry import ThermometerSettings

USUAL_WAVELENGTH_NM = 650.0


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
