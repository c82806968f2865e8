"""A transfer against an earlier result or a lamp's certificate."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from meltwatch.errors import InputError
from meltwatch.model.samples import Floats
from meltwatch.model.transfer import Comparison, IrradiancePoint, Transfer, budget_column
from meltwatch.radiometry.interpolation import interpolate

_SAME_CELL_K = 30.0  # between the cavities' mean temperatures; the fixed points lie further apart
_PLAUSIBLE = (0.5, 2.0)


class Certificate(NamedTuple):
    """Irradiances in W m⁻² nm⁻¹ at rising wavelengths. Uncertainties are relative and standard; NaN if not stated."""

    name: str
    wavelength_nm: Floats
    irradiance: Floats
    u: Floats
    lines: dict[str, Floats]  # of its budget, by their columns' names
    cavity_K: float | None = None
    is_partial: bool = False


def normalised_error(ours: float, u_ours: float, theirs: float, u_theirs: float, covariance: float = 0.0) -> float:
    """En = d / 2u(d), from standard uncertainties. NaN if the difference has none.

    >>> round(normalised_error(1.010, 0.003, 1.000, 0.004), 2), round(normalised_error(1.01, 0.003, 1, 0.004, 4e-6), 2)
    (1.0, 1.21)
    """
    variance = u_ours**2 + u_theirs**2 - 2 * covariance
    return (ours - theirs) / (2 * math.sqrt(variance)) if variance > 1e-4 * u_ours**2 else math.nan


def compared(result: Transfer, other: Certificate, shared: Sequence[str] | None, within_nm: float) -> Transfer:
    """Unless `shared` names the lines, two transfers from cells of one kind share the reference value."""
    shared = _shared_lines(result, other, shared)
    at_nm = np.array([point.wavelength_nm for point in result.spectrum])
    nearest = np.searchsorted((other.wavelength_nm[1:] + other.wavelength_nm[:-1]) / 2, at_nm)
    is_stated = np.abs(other.wavelength_nm[nearest] - at_nm) <= within_nm + 1e-9
    between = interpolate(other.wavelength_nm, other.irradiance, at_nm)
    theirs = np.where(is_stated, other.irradiance[nearest], between.irradiance)
    u_theirs = np.hypot(np.interp(at_nm, other.wavelength_nm, other.u), np.where(is_stated, 0.0, between.misfit))
    lines = {name: np.interp(at_nm, other.wavelength_nm, other.lines[budget_column(name)]) for name in shared}

    def with_ratio(row: int, point: IrradiancePoint) -> IrradiancePoint:
        if point.irradiance_W_m2_nm is None or math.isnan(theirs[row]):
            return point
        ratio = point.irradiance_W_m2_nm / float(theirs[row])
        covariance = ratio * sum(point.budget[name] * float(u[row]) for name, u in lines.items())
        u_ours = math.nan if point.u_relative is None else ratio * point.u_relative
        error = normalised_error(ratio, u_ours, 1.0, float(u_theirs[row]), covariance)
        return replace(point, ratio=ratio, En=None if math.isnan(error) else error)

    spectrum = tuple(with_ratio(row, point) for row, point in enumerate(result.spectrum))
    has_ratio = np.array([point.ratio is not None for point in spectrum])
    if not has_ratio.any():
        span = f"{other.wavelength_nm[0]:g} to {other.wavelength_nm[-1]:g} nm"
        raise InputError(f"{other.name} runs from {span}, and has no value at any wavelength of this result.")
    fitted = int((has_ratio & ~is_stated).sum())
    return replace(
        result,
        spectrum=spectrum,
        comparison=Comparison(name=other.name, shared=shared),
        warnings=(*result.warnings, *_warnings(spectrum, other, result.partial)),
        assumed=(*result.assumed, *[f"{other.name} is interpolated at {fitted} wavelengths."] * bool(fitted)),
    )


def _shared_lines(result: Transfer, other: Certificate, named: Sequence[str] | None) -> tuple[str, ...]:
    found = [point for point in result.spectrum if point.budget]
    both = {budget_column(name): name for name in found[0].budget if budget_column(name) in other.lines}
    if named is None:
        cavity_K = float(np.mean([point.temperature_K for point in found if point.temperature_K]))
        is_same_cell = other.cavity_K is not None and abs(other.cavity_K - cavity_K) < _SAME_CELL_K
        return ("reference value",) * (is_same_cell and "reference value" in both.values())
    named = [name for name in named if name != "none"]
    if unknown := [name for name in named if budget_column(name) not in both]:
        raise InputError(
            f"--shared {unknown[0]}: the lines that both budgets hold are: {', '.join(both.values()) or 'none'}."
        )
    return tuple(dict.fromkeys(both[budget_column(name)] for name in named))


def _warnings(spectrum: Sequence[IrradiancePoint], other: Certificate, is_partial: bool) -> Iterator[str]:
    ratios = [point.ratio for point in spectrum if point.ratio is not None]
    errors = [point.En for point in spectrum if point.En is not None]
    if not _PLAUSIBLE[0] < (usual := float(np.median(ratios))) < _PLAUSIBLE[1]:
        yield f"The lamp is {usual:.3g} times as bright as in {other.name}. Check its unit, the lamp and the distance."
    if np.isnan(other.u).all():
        yield f"{other.name} states no uncertainty, so there is no En. --against-u-relative gives one."
    elif len(errors) < len(ratios):
        yield f"There is no En at {len(ratios) - len(errors)} wavelengths, where the difference has no uncertainty."
    if errors and (is_partial or other.is_partial):
        yield "En rests on a partial uncertainty, so it is larger than a whole budget would make it."
    if beyond := sum(abs(error) > 1 for error in errors):
        yield f"|En| exceeds 1 at {beyond} of {len(errors)} wavelengths."
