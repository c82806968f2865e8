"""A lamp's spectral irradiance by comparison with the melting blackbody (Xie et al. 2021, eq. 1 and 2)."""

import math
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from meltwatch.errors import ConfigError, InputError
from meltwatch.model.samples import Floats, SpectrumReading
from meltwatch.model.transfer import IrradiancePoint, PairedReading, Photometry, Transfer
from meltwatch.radiometry import photometry, planck, remarks, signals
from meltwatch.radiometry.interpolation import interpolate
from meltwatch.radiometry.irradiance_budget import Line, bench_lines, temperature_lines
from meltwatch.radiometry.matching import match
from meltwatch.radiometry.pairing import Melt, Pairing, pair
from meltwatch.radiometry.signals import mean_by
from meltwatch.settings.radiometry import TransferSettings
from meltwatch.version import __version__


class _Lamp(NamedTuple):
    """At the wavelengths that have a value."""

    wavelength_nm: Floats
    irradiance: Floats
    lines: Sequence[Line]
    cavity_K: Floats
    readings: Floats
    has_u: Floats  # 1 or 0

    def points(self) -> dict[float, IrradiancePoint]:
        parts = {line.name: line.at_each() for line in self.lines if line.evaluated}
        total = np.sqrt(np.square(list(parts.values())).sum(axis=0))
        return {
            at_nm: IrradiancePoint(
                wavelength_nm=at_nm,
                irradiance_W_m2_nm=float(self.irradiance[row]),
                u_relative=float(total[row]) if self.has_u[row] else None,
                temperature_K=float(self.cavity_K[row]),
                readings=int(self.readings[row]),
                budget={name: float(u[row]) for name, u in parts.items()},
            )
            for row, at_nm in enumerate(self.wavelength_nm.tolist())
            if self.irradiance[row] > 0
        }


def geometry_of(settings: TransferSettings) -> float:
    if settings.aperture_diameter_mm is not None and settings.distance_mm is not None:
        return planck.geometry_sr(settings.aperture_diameter_mm, settings.distance_mm, settings.receiver_diameter_mm)
    if settings.geometry_sr is None:
        raise ConfigError(
            "The transfer lacks the geometric factor. Set geometry_sr, or aperture_diameter_mm and distance_mm, under "
            "[stations.NAME.transfer]; on the command line, pass --geometry-sr."
        )
    return settings.geometry_sr


def air_index(wavelength_nm: planck.Values, settings: TransferSettings) -> planck.Values:
    """At a wavelength in air."""
    if settings.air_index is not None:
        return settings.air_index
    air = settings.air_temperature_K, settings.air_pressure_Pa, settings.air_vapour_Pa
    return planck.edlen_index(wavelength_nm * planck.edlen_index(wavelength_nm, *air), *air)


def blackbody_irradiance(wavelength_nm: planck.Values, cavity_K: planck.Values, settings: TransferSettings) -> Floats:
    """E_BB in W m⁻² nm⁻¹, with the thermodynamic c1 and c2 (eq. 1).

    >>> round(float(blackbody_irradiance(500, 3000, TransferSettings(geometry_sr=1e-3, air_index=1))), 5)
    0.26027
    """
    radiance = planck.radiance(wavelength_nm, cavity_K, air_index(wavelength_nm, settings))
    return geometry_of(settings) * settings.emissivity * radiance


def transfer(
    blackbody: Sequence[SpectrumReading],
    lamp: Sequence[SpectrumReading],
    melts: Sequence[Melt],
    settings: TransferSettings,
    use_outside: bool = False,
    grid_nm: Floats | None = None,
) -> Transfer:
    """E_lamp = E_BB(λ, T(t)) S_lamp / S_BB in W m⁻² nm⁻¹, where the blackbody was read, or else on the grid.

    Repeats are averaged, whichever melt they fall in. A wavelength with no usable pair has flags and no value.
    """
    geometry_sr = geometry_of(settings)
    _check(blackbody, lamp)
    pairing = pair(blackbody, melts, settings, use_outside)
    pairs = match(blackbody, pairing, lamp, settings)
    if not len(pairs.wavelength_nm):
        raise InputError(_why_nothing(blackbody, melts, pairing, pairs.warnings))
    pairing.used[:] = pairs.blackbody_used
    used, at, held = pairing.used, pairs.blackbody_at, np.unique(pairing.melt[pairing.used]).tolist()
    held_melts = [melts[index] for index in held]
    read, lamp_read = list(compress(blackbody, used)), list(compress(lamp, pairs.lamp_used))
    warnings = [*pairs.warnings, *remarks.about_melts(held_melts), *remarks.about_darks(read + lamp_read, settings)]

    own_nm, cavity_K = np.array([one.wavelength_nm for one in read]), pairing.cavity_K[used]
    response = signals.averaged(read, at, settings, blackbody_irradiance(own_nm, cavity_K, settings))
    lamp_signals = signals.averaged(lamp_read, pairs.lamp_at, settings)
    irradiance = lamp_signals.mean / response.mean
    warnings += remarks.disagreeing(blackbody=response, lamp=lamp_signals)

    per_K = planck.sensitivity_per_K(own_nm, cavity_K, air_index(own_nm, settings))
    ratio = irradiance / blackbody_irradiance(pairs.wavelength_nm, float(cavity_K.mean()), settings)
    lines = [
        *temperature_lines(melts, pairing, settings, lambda error_K: mean_by(per_K * error_K[used], at)),
        *bench_lines(pairs.wavelength_nm, ratio, response, lamp_signals, settings),
    ]
    has_u = np.floor(mean_by(np.array([melts[index].plateau.u_K is not None for index in pairing.melt[used]]), at))
    found = _Lamp(pairs.wavelength_nm, irradiance, lines, mean_by(cavity_K, at), response.readings, has_u)
    not_evaluated = tuple(line.name for line in lines if not line.evaluated)
    result = Transfer(
        spectrum=_spectrum(found, pairs.flags),
        photometry=_photometry(found),
        not_evaluated=not_evaluated,
        partial=bool(not_evaluated),
        warnings=tuple(warnings),
        assumed=tuple(remarks.assumed(read + lamp_read, held_melts, settings)),
        readings=_paired(blackbody, pairing, held),
        melts=tuple(melt.plateau for melt in held_melts),
        geometry_sr=geometry_sr,
        settings=settings.model_dump(mode="json"),
        version=__version__,
    )
    return result if grid_nm is None else _on_grid(result, found, grid_nm)


def _check(blackbody: Sequence[SpectrumReading], lamp: Sequence[SpectrumReading]) -> None:
    for source, readings in (("blackbody", blackbody), ("lamp", lamp)):
        if not readings:
            raise InputError(f"There is no reading of the {source}. A transfer needs both sources at each wavelength.")
        for reading in readings:
            if not 100 <= reading.wavelength_nm <= 100_000:
                raise InputError(f"The {source} has a reading at {reading.wavelength_nm:g} nm. Give wavelengths in nm.")
    lacking = [one.source for one in (*blackbody, *lamp) if one.integration_time_ms is None]
    if 0 < len(lacking) < len(blackbody) + len(lamp):
        raise InputError(
            f"Some readings state their exposure, and {len(lacking)} of the {' and the '.join(dict.fromkeys(lacking))} "
            "do not, so they cannot be compared. Give integration_time_ms for every reading, or for none."
        )


def _why_nothing(blackbody: Sequence[SpectrumReading], melts: Sequence[Melt], pairing: Pairing, said: list[str]) -> str:
    spans = ", ".join("{:.0f} to {:.0f} s".format(*melt.plateau.limits_s.widened()) for melt in melts[-5:])
    times_s = [reading.time_s for reading in blackbody]
    return (
        f"No wavelength has a usable reading of both sources. {' '.join(said)} The blackbody was read from "
        f"{min(times_s):.0f} to {max(times_s):.0f} s; "
        + (f"melts lie at {spans}." if melts else "no melt has ended.")
        + " Wait for the melt to end, or check that the two instruments' times agree."
        * bool(np.isnan(pairing.cavity_K).all())
    )


def _spectrum(lamp: _Lamp, flags: dict[float, tuple[str, ...]]) -> tuple[IrradiancePoint, ...]:
    points = lamp.points()
    return tuple(replace(points.get(nm) or IrradiancePoint(wavelength_nm=nm), flags=own) for nm, own in flags.items())


def _on_grid(result: Transfer, lamp: _Lamp, grid_nm: Floats) -> Transfer:
    noise = np.sqrt(sum(line.separate**2 for line in lamp.lines if line.separate is not None))
    fit = interpolate(lamp.wavelength_nm, lamp.irradiance, grid_nm, noise)
    if not fit.fits:
        span = f"{lamp.wavelength_nm[0]:g} to {lamp.wavelength_nm[-1]:g} nm"
        raise InputError(
            f"--grid needs three measured wavelengths about it. The lamp has {len(lamp.irradiance)}, {span}. "
            "Choose a grid within that range, or read more wavelengths."
        )
    lines = [*(line.through(fit.slopes) for line in lamp.lines), Line("fit to the grid", (), fit.misfit)]
    cavity_K, has_u = np.interp(grid_nm, lamp.wavelength_nm, lamp.cavity_K), np.abs(fit.slopes) @ (1 - lamp.has_u) == 0
    on_grid = _Lamp(grid_nm, fit.irradiance, lines, cavity_K, np.zeros(len(grid_nm)), has_u)
    read_nm = np.array([point.wavelength_nm for point in result.spectrum])
    nearest = [result.spectrum[int(np.abs(read_nm - nm).argmin())] for nm in grid_nm]
    flags = {
        nm: ("not_fitted",) if not value > 0 else near.flags if near.irradiance_W_m2_nm else ("bridged",)
        for nm, value, near in zip(grid_nm.tolist(), fit.irradiance, nearest, strict=True)
    }
    residuals = {
        nm: off for nm, off in zip(lamp.wavelength_nm, fit.residuals.tolist(), strict=True) if not math.isnan(off)
    }
    return replace(
        result,
        spectrum=_spectrum(on_grid, flags),
        measured=tuple(replace(one, residual_relative=residuals.get(one.wavelength_nm)) for one in result.spectrum),
        fits=fit.fits,
        warnings=(*result.warnings, *remarks.about_grid(flags, fit.fits)),
    )


def _photometry(lamp: _Lamp) -> Photometry | None:
    wavelength_nm, irradiance, lines, known = *lamp[:3], lamp.has_u.all()
    if not photometry.covers_the_visible(wavelength_nm):
        return None
    colour = photometry.colour_of(wavelength_nm, irradiance)
    lux = {line.name: line.of_sum(colour.illuminance_slopes) for line in lines if line.evaluated}
    kelvin = {line.name: line.of_sum(colour.cct_slopes) for line in lines if line.evaluated and colour.cct_K}
    return Photometry(
        illuminance_lx=colour.illuminance_lx,
        illuminance_u_lx=math.hypot(*lux.values()) if known else None,
        cct_K=colour.cct_K,
        cct_u_K=math.hypot(*kelvin.values()) if known and kelvin else None,
        duv=colour.duv,
        illuminance_budget_lx=lux,
        cct_budget_K=kelvin,
    )


def _paired(readings: Sequence[SpectrumReading], pairing: Pairing, held: list[int]) -> tuple[PairedReading, ...]:
    return tuple(
        PairedReading(
            float(reading.time_s),
            float(reading.wavelength_nm),
            float(reading.signal),
            None if math.isnan(cavity_K) else float(cavity_K),
            held.index(melt) if melt in held else None,
            bool(used),
            flags,
        )
        for reading, cavity_K, melt, used, flags in zip(
            readings, pairing.cavity_K, pairing.melt, pairing.used, pairing.flags, strict=True
        )
    )
