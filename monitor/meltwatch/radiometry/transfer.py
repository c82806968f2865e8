"""A lamp's spectral irradiance by comparison with the melting blackbody (Xie et al. 2021, eq. 1 and 2)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from meltwatch.errors import ConfigError, InputError
from meltwatch.model.scans import Floats, Scan
from meltwatch.model.transfer import Transfer
from meltwatch.radiometry import agreement, comparable, planck, remarks
from meltwatch.radiometry.clipping import clipped
from meltwatch.radiometry.dark_doubts import about_darks
from meltwatch.radiometry.darks import with_darks
from meltwatch.radiometry.faults import Fault, Faults, Mask, flags_of, marked
from meltwatch.radiometry.irradiance_budget import bench_lines, run_to_run, temperature_lines
from meltwatch.radiometry.matching import Grid, grid_of
from meltwatch.radiometry.pairing import Melt, Pairing, pair
from meltwatch.radiometry.ratios import Mean, Sources, mean_of, ratios_of
from meltwatch.radiometry.sheets import Prepared, sheet_of
from meltwatch.radiometry.signals import column_sums
from meltwatch.radiometry.single_readings import SingleReadings
from meltwatch.radiometry.spectrum import Flags, Spectrum, on_grid, photometry_of, points_of
from meltwatch.settings.radiometry import TransferSettings
from meltwatch.version import __version__


class Outcome(NamedTuple):
    result: Transfer
    readings: SingleReadings
    lamp_scans_differ: bool


class _Paired(NamedTuple):
    """The blackbody's readings, each with the temperature of its moment."""

    time_s: Floats  # the distinct moments
    moment: NDArray[np.intp]  # of each reading, among those
    pairing: Pairing
    cavity_K: Floats  # of each reading. A stand-in where there is none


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
    runs: Sequence[Sequence[Scan]],
    melts: Sequence[Melt],
    settings: TransferSettings,
    use_outside: bool = False,
    grid_nm: Floats | None = None,
) -> Outcome:
    """Return E_lamp = E_BB(λ, T(t)) S_lamp / S_BB in W m⁻² nm⁻¹, where the blackbody was read, or else on the grid.

    Repeats are averaged within each run on the bench, and then the runs are. A wavelength with no usable pair has
    flags and no value.
    """
    geometry_sr = geometry_of(settings)
    scans = [scan for run in runs for scan in run]
    comparable.check_size(len(scans), sum(map(len, scans)))
    lamp_name = comparable.only_lamp([scan.about.lamp for scan in scans if scan.source == "lamp"])
    comparable.check_comparable(scans)

    grid = grid_of(scans, settings.wavelength_match_nm)
    prepared = _prepared(runs, settings)
    blackbody = sheet_of([one for one in prepared if one.scan.source == "blackbody"], grid, settings)
    lamp = sheet_of([one for one in prepared if one.scan.source == "lamp"], grid, settings)
    paired = _paired(blackbody.time_s, melts, settings, use_outside)
    faults = (blackbody.faults | paired.pairing.faults[paired.moment]) * blackbody.is_read
    sources = Sources(
        wavelength_nm=grid.wavelength_nm,
        blackbody=blackbody,
        blackbody_usable=blackbody.has_signal & np.isfinite(paired.pairing.cavity_K)[paired.moment],
        blackbody_irradiance=blackbody_irradiance(blackbody.wavelength_nm, paired.cavity_K, settings),
        lamp=lamp,
        lamp_usable=lamp.has_signal,
    )
    warnings = [*remarks.flagged(sources, faults), *grid.mismatches()]

    ratios = ratios_of(sources, len(runs), settings)
    if not ratios:
        raise InputError(_why_nothing(paired, melts, warnings))
    mean = mean_of(ratios)
    weights = _weights(mean, blackbody.net.shape)
    readings, held = _single_readings(sources, faults, paired, weights > 0)
    held_melts = [melts[index] for index in held]
    spectrum = _spectrum(sources, mean, weights, paired, {index: melts[index] for index in held}, settings)

    used_scans = [row.readings for row in mean.used_rows]
    about_lamp = list(agreement.about_lamp(mean, is_named=lamp_name is not None))
    warnings += remarks.about_melts(held_melts)
    warnings += about_darks(sources, mean, scans, settings)
    warnings += agreement.about_blackbody(mean)
    warnings += about_lamp
    if lamp_name is None:
        warnings += agreement.about_splices(sources, mean)
    warnings += remarks.about_runs(mean, runs, grid.wavelength_nm)
    warnings += comparable.doubts(used_scans)
    warnings += remarks.of_scans(scans)
    not_evaluated = tuple(line.name for line in spectrum.lines if not line.evaluated)
    readings_used = int(spectrum.readings.sum())
    result = Transfer(
        spectrum=points_of(spectrum, _flags(grid, faults, lamp.faults, mean)),
        photometry=photometry_of(spectrum),
        not_evaluated=not_evaluated,
        partial=bool(not_evaluated),
        warnings=tuple(dict.fromkeys(warnings)),
        assumed=tuple(remarks.assumed(used_scans, held_melts, settings)),
        melts=tuple(melt.plateau for melt in held_melts),
        geometry_sr=geometry_sr,
        settings=settings.model_dump(mode="json") | {"lamp": lamp_name or settings.lamp},
        version=__version__,
        lamp=lamp_name or settings.lamp,
        scans=_ids_of(prepared),
        runs=sum(ratio.run is not None for ratio in ratios) or 1,
        readings_used=readings_used,
        readings_not_used=int(np.count_nonzero(blackbody.is_read)) - readings_used,
    )
    if grid_nm is not None:
        result = on_grid(result, spectrum, grid_nm)
    return Outcome(result, readings, bool(about_lamp))


def _prepared(runs: Sequence[Sequence[Scan]], settings: TransferSettings) -> list[Prepared]:
    prepared = []
    for number, run in enumerate(runs):
        darkened = with_darks(run, settings.wavelength_match_nm)
        each_clipped = clipped([scan for scan, _ in darkened], settings.full_scale)
        for (scan, served_by), is_clipped in zip(darkened, each_clipped, strict=True):
            prepared.append(Prepared(scan, number, is_clipped, served_by))
    return prepared


def _ids_of(prepared: Sequence[Prepared]) -> tuple[int, ...]:
    """Return the ids of the stored scans of both sources, and of the darks that served them."""
    serving = {series for one in prepared for series in one.served_by}
    scans = [one.scan for one in prepared] + [dark for series in serving for dark in series.scans]
    return tuple(sorted({scan.id for scan in scans if scan.id is not None}))


def _paired(time_s: Floats, melts: Sequence[Melt], settings: TransferSettings, use_outside: bool) -> _Paired:
    moments_s, moment = np.unique(time_s, return_inverse=True)
    moment = moment.reshape(time_s.shape)
    pairing = pair(moments_s, melts, settings, use_outside)
    # A reading without a temperature is not used. Any number keeps NaN out of the sums.
    return _Paired(moments_s, moment, pairing, np.nan_to_num(pairing.cavity_K, nan=3000.0)[moment])


def _weights(mean: Mean, shape: tuple[int, ...]) -> Floats:
    """Return each blackbody reading's share in the result at its wavelength."""
    weights = np.zeros(shape)
    for ratio, share in zip(mean.ratios, mean.shares, strict=True):
        of_one = np.zeros(shape[1])
        of_one[mean.columns] = share / np.maximum(ratio.response.readings[mean.columns], 1)
        np.copyto(weights[ratio.blackbody_rows], of_one, where=ratio.response.used)
    return weights


def _single_readings(sources: Sources, faults: Faults, paired: _Paired, used: Mask) -> tuple[SingleReadings, list[int]]:
    """Return the readings, and the places of the melts that hold used ones."""
    is_used = used.any(axis=1, keepdims=True) if paired.moment.shape[1] == 1 else used
    held = np.unique(paired.pairing.melt[paired.moment[is_used]])
    melt = np.where(np.isin(paired.pairing.melt, held), held.searchsorted(paired.pairing.melt), -1)
    rows = sources.blackbody.rows
    return SingleReadings(
        rows, used, faults, paired.moment, paired.time_s, paired.pairing.cavity_K, melt
    ), held.tolist()


def _spectrum(
    sources: Sources, mean: Mean, weights: Floats, paired: _Paired, melts: dict[int, Melt], settings: TransferSettings
) -> Spectrum:
    def over_readings(sheet: Floats, at_each_moment: Floats) -> Floats:
        return column_sums(sheet, np.nan_to_num(at_each_moment)[paired.moment])[mean.columns]

    wavelength_nm = sources.wavelength_nm[mean.columns]
    cavity_K = over_readings(weights, paired.pairing.cavity_K)
    readings = np.sum([ratio.response.readings[mean.columns] for ratio in mean.ratios], axis=0)
    lacks_u = np.isin(paired.pairing.melt, [index for index, melt in melts.items() if melt.plateau.u_K is None])

    own_nm = sources.blackbody.wavelength_nm
    per_K = planck.sensitivity_per_K(own_nm, paired.cavity_K, air_index(own_nm, settings))
    per_K *= weights
    at_one_temperature = blackbody_irradiance(wavelength_nm, float(np.average(cavity_K, weights=readings)), settings)
    lines = [
        *temperature_lines(melts, paired.pairing, settings, lambda error_K: over_readings(per_K, error_K)),
        *bench_lines(wavelength_nm, mean.irradiance / at_one_temperature, mean, settings),
    ]
    lines += run_to_run(mean, lines)
    has_u = over_readings(weights, lacks_u.astype(float)) == 0
    return Spectrum(wavelength_nm, mean.irradiance, lines, cavity_K, readings, has_u)


def _flags(grid: Grid, blackbody: Faults, lamp: Faults, mean: Mean) -> Flags:
    """Return the flags at each wavelength at which the blackbody was read."""
    of_blackbody = np.bitwise_or.reduce(blackbody)
    of_lamp = np.bitwise_or.reduce(lamp) & ~of_blackbody
    of_lamp |= marked(~grid.has_lamp, Fault.NO_LAMP_READING)
    for ratio in mean.ratios:
        if ratio.run is None:
            of_lamp |= marked(ratio.has_value, Fault.OTHER_RUN)
    columns = (column[grid.has_blackbody].tolist() for column in (grid.wavelength_nm, of_blackbody, of_lamp))
    return {at_nm: flags_of(first) + flags_of(second) for at_nm, first, second in zip(*columns, strict=True)}


def _why_nothing(paired: _Paired, melts: Sequence[Melt], warnings: list[str]) -> str:
    spans = ", ".join("{:.0f} to {:.0f} s".format(*melt.plateau.limits_s.widened()) for melt in melts[-5:])
    why = (
        f"No wavelength has a usable reading of both sources. {' '.join(warnings)} The blackbody was read from "
        f"{paired.time_s[0]:.0f} to {paired.time_s[-1]:.0f} s; "
    )
    why += f"melts lie at {spans}." if melts else "no melt has ended."
    if np.isnan(paired.pairing.cavity_K).all():
        why += " Wait for the melt to end, or check that the two instruments' times agree."
    return why
