"""From the lamp's irradiance and its budget to the rows of a result: as measured, on a grid, and as light."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from meltwatch.errors import InputError
from meltwatch.model.samples import Floats
from meltwatch.model.transfer import IrradiancePoint, Photometry, Transfer
from meltwatch.radiometry import photometry, remarks
from meltwatch.radiometry.faults import Mask
from meltwatch.radiometry.interpolation import interpolate
from meltwatch.radiometry.irradiance_budget import Line

Flags = dict[float, tuple[str, ...]]  # by wavelength in nm


class Spectrum(NamedTuple):
    """The lamp at the wavelengths that have a value."""

    wavelength_nm: Floats
    irradiance: Floats
    lines: Sequence[Line]
    cavity_K: Floats
    readings: Floats
    has_u: Mask


def points_of(lamp: Spectrum, flags: Flags) -> tuple[IrradiancePoint, ...]:
    """Return a point for each wavelength in `flags`, whether it has a value or not."""
    lines = [line for line in lamp.lines if line.evaluated]
    names = [line.name for line in lines]
    parts = np.array([line.at_each() for line in lines])
    total = np.sqrt(np.square(parts).sum(axis=0))
    columns = (lamp.wavelength_nm, lamp.irradiance, total, lamp.has_u, lamp.cavity_K, lamp.readings, parts.T)
    found = {
        at_nm: IrradiancePoint(
            wavelength_nm=at_nm,
            irradiance_W_m2_nm=irradiance,
            u_relative=u if has_u else None,
            temperature_K=cavity_K,
            readings=int(readings),
            flags=flags[at_nm],
            budget=dict(zip(names, budget, strict=True)),
        )
        for at_nm, irradiance, u, has_u, cavity_K, readings, budget in zip(
            *(column.tolist() for column in columns), strict=True
        )
        if irradiance > 0
    }
    return tuple(found.get(at_nm) or IrradiancePoint(wavelength_nm=at_nm, flags=flags[at_nm]) for at_nm in flags)


def on_grid(result: Transfer, lamp: Spectrum, grid_nm: Floats) -> Transfer:
    """Return the result with its spectrum fitted and given at these wavelengths."""
    noise = np.sqrt(sum(line.separate**2 for line in lamp.lines if line.separate is not None))
    fit = interpolate(lamp.wavelength_nm, lamp.irradiance, grid_nm, noise)
    if not fit.fits:
        span = f"{lamp.wavelength_nm[0]:g} to {lamp.wavelength_nm[-1]:g} nm"
        raise InputError(
            f"--grid needs three measured wavelengths about it. The lamp has {len(lamp.irradiance)}, {span}. "
            "Choose a grid within that range, or read more wavelengths."
        )
    fitted = Spectrum(
        wavelength_nm=grid_nm,
        irradiance=fit.irradiance,
        lines=[*(line.through(fit.slopes) for line in lamp.lines), Line("fit to the grid", (), fit.misfit)],
        cavity_K=np.interp(grid_nm, lamp.wavelength_nm, lamp.cavity_K),
        readings=np.zeros(len(grid_nm)),
        has_u=np.abs(fit.slopes) @ ~lamp.has_u == 0,
    )
    flags = _flags_on_grid(result.spectrum, grid_nm, fit.irradiance)
    residuals = {
        nm: off for nm, off in zip(lamp.wavelength_nm, fit.residuals.tolist(), strict=True) if not math.isnan(off)
    }
    return replace(
        result,
        spectrum=points_of(fitted, flags),
        measured=tuple(replace(one, residual_relative=residuals.get(one.wavelength_nm)) for one in result.spectrum),
        fits=fit.fits,
        warnings=(*result.warnings, *remarks.about_grid(flags, fit.fits)),
    )


def _flags_on_grid(measured: Sequence[IrradiancePoint], grid_nm: Floats, fitted: Floats) -> Flags:
    read_nm = np.array([point.wavelength_nm for point in measured])
    flags: Flags = {}
    for at_nm, irradiance in zip(grid_nm.tolist(), fitted, strict=True):
        nearest = measured[int(np.abs(read_nm - at_nm).argmin())]
        if not irradiance > 0:
            flags[at_nm] = ("not_fitted",)
        elif nearest.irradiance_W_m2_nm is None:
            flags[at_nm] = ("bridged",)
        else:
            flags[at_nm] = nearest.flags
    return flags


def photometry_of(lamp: Spectrum) -> Photometry | None:
    """Return the illuminance and the colour temperature, if the spectrum covers the visible."""
    if not photometry.covers_the_visible(lamp.wavelength_nm):
        return None
    colour = photometry.colour_of(lamp.wavelength_nm, lamp.irradiance)
    lines = [line for line in lamp.lines if line.evaluated]
    lux = {line.name: line.of_sum(colour.illuminance_slopes) for line in lines}
    kelvin = {line.name: line.of_sum(colour.cct_slopes) for line in lines if colour.cct_K}
    is_known = lamp.has_u.all()
    return Photometry(
        illuminance_lx=colour.illuminance_lx,
        illuminance_u_lx=math.hypot(*lux.values()) if is_known else None,
        cct_K=colour.cct_K,
        cct_u_K=math.hypot(*kelvin.values()) if is_known and kelvin else None,
        duv=colour.duv,
        illuminance_budget_lx=lux,
        cct_budget_K=kelvin,
    )
