"""Each route's constants, from the points of a calibration."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from meltwatch.errors import InputError
from meltwatch.model.samples import Floats
from meltwatch.radiometry.corrections import transmission_ratio
from meltwatch.radiometry.points import Point
from meltwatch.radiometry.response import SakumaHattori, bench_signal_V, from_band
from meltwatch.radiometry.thermometer import BENCH_KEYS, c2_of, held_in_fit
from meltwatch.settings.radiometry import ThermometerSettings


def constants(points: Sequence[Point], weight: Floats, settings: ThermometerSettings) -> dict[str, Any]:
    """As configuration keys, with the uncertainty that the points' own scatter shows."""
    cavity_K, signal = np.array([(point.cavity_K(settings), point.ideal_signal(settings)) for point in points]).T
    if settings.route == "sakuma-hattori":
        return _sakuma_hattori(cavity_K, signal, weight, settings)
    if settings.route == "responsivity":
        return _responsivity(cavity_K, signal, np.array([point.ambient_K for point in points], float), settings)
    scatter = float(signal.std(ddof=1) / signal.mean()) / math.sqrt(len(signal)) if len(signal) > 1 else None
    return {
        "reference_signal": float(signal.mean()),
        "reference_signal_u_relative": scatter,
        "reference_K": float(cavity_K.mean()),
    }


def _responsivity(cavity_K: Floats, signal: Floats, ambient_K: Floats, settings: ThermometerSettings) -> dict[str, Any]:
    """G is the mean of Abbane et al. (2017), eq. 8, and its uncertainty the largest deviation from that mean."""
    found = {} if np.isnan(ambient_K).all() else {"calibration_ambient_K": float(np.nanmean(ambient_K))}
    bench = [getattr(settings, key) for key in BENCH_KEYS]
    g = signal / bench_signal_V(*bench) / SakumaHattori(bench[0], 0.0, c2_of(settings)).signal(cavity_K)
    g = g / transmission_ratio(ambient_K, settings.model_copy(update=found))
    deviation = float(np.abs(g / g.mean() - 1).max())
    if not deviation < 0.5:
        raise InputError(
            f"G differs by {deviation:.0%} between the temperatures. Check the wavelength, and that they are in kelvin."
        )
    return found | {"g": float(g.mean()), "g_u_relative": deviation}


def _sakuma_hattori(cavity_K: Floats, signal: Floats, weight: Floats, settings: ThermometerSettings) -> dict[str, Any]:
    """By least squares in temperature. `weight` multiplies a residual."""
    a_nm, b_nm_K, log_c = _solve(cavity_K, signal, weight, settings).tolist()
    residual_K = SakumaHattori(a_nm, b_nm_K, c2_of(settings)).temperature_K(signal / math.exp(log_c)) - cavity_K
    spare = len(signal) - 3 + len(held_in_fit(settings))
    mean_square = float(np.average(residual_K**2, weights=weight**2))
    scatter_K = math.sqrt(mean_square * len(signal) / spare) if spare else None
    return {"a_nm": a_nm, "b_nm_K": b_nm_K, "c": math.exp(log_c), "calibration_u_K": scatter_K}


def _solve(cavity_K: Floats, signal: Floats, weight: Floats, settings: ThermometerSettings) -> Floats:
    """A, B and ln C. Of the band's mean and standard deviation, whichever is set is held."""
    from scipy.optimize import least_squares

    c2_nm_K, index, bandwidth_nm = c2_of(settings), settings.air_index, settings.bandwidth_nm
    held_nm = None if bandwidth_nm is None else settings.wavelength_nm

    def curve(x: Floats) -> SakumaHattori:
        if bandwidth_nm is None:
            return SakumaHattori(x[1], x[2] * 1000, c2_nm_K)
        return from_band(index * held_nm if held_nm else x[1], index * bandwidth_nm, c2_nm_K)

    # In Wien's approximation, ln S against 1/T is a straight line.
    start_nm = held_nm or -c2_nm_K / min(np.polyfit(1 / cavity_K, np.log(signal), 1)[0], -1e-9)
    if 100 <= start_nm <= 100_000:
        log_c = float(np.mean(np.log(signal / SakumaHattori(start_nm, 0.0, c2_nm_K).signal(cavity_K))))
        start = [log_c, start_nm, 0.0][: 3 if bandwidth_nm is None else 1 if held_nm else 2]
        with np.errstate(all="ignore"):
            fit = least_squares(
                lambda x: weight * (curve(x).temperature_K(signal / np.exp(x[0])) - cavity_K),
                start,
                jac="3-point",
                x_scale="jac",
                xtol=1e-14,
                ftol=1e-14,
                gtol=1e-14,
            )
        if fit.success and 100 <= curve(fit.x).a_nm <= 100_000:
            return np.array([*curve(fit.x)[:2], fit.x[0]])
    raise InputError(
        "These signals do not rise with temperature as a blackbody's do. Check that the columns are not swapped, "
        "that temperatures are in kelvin, and that all signals were taken at one gain."
    )
