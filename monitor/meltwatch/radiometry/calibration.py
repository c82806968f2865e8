"""A thermometer's constants from its signals at known temperatures, and how far each input moves them."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from meltwatch.errors import ConfigError, InputError
from meltwatch.model.samples import Floats
from meltwatch.radiometry.absolute import working_wavelength_nm
from meltwatch.radiometry.constants import constants
from meltwatch.radiometry.corrections import uncorrected
from meltwatch.radiometry.planck import sensitivity_per_K
from meltwatch.radiometry.points import Point
from meltwatch.radiometry.thermometer import BENCH_KEYS, Thermometer, held_in_fit, total_K
from meltwatch.settings.radiometry import ThermometerSettings

# What a calibration finds. A new one replaces all of them, so that none is left over from another route.
FITTED_KEYS = (
    *("calibration", "calibration_date", "calibration_u_K", "calibration_range_K"),
    *("reference_signal", "reference_signal_u_relative", "reference_K", "reference_u_K"),
    *("a_nm", "b_nm_K", "c", "g", "g_u_relative", "coefficient_shifts", "coefficient_slopes"),
)
_SAME_POINT_K = 1.0
_STEP = 0.1  # of a standard uncertainty, for the central differences
_SMALL = 1e-4  # of a key's value, likewise

Coefficients = Callable[[Sequence[Point], ThermometerSettings], Floats]


class Calibration(NamedTuple):
    """`settings` are the given ones with the constants filled in. A residual is the reading less the known value."""

    settings: ThermometerSettings
    points: tuple[Point, ...]
    residuals_K: tuple[float, ...]
    u_K: tuple[float | None, ...]  # of a later reading of each point's cavity
    is_weighted: bool = False

    def signal_in_use(self, point: Point) -> float:
        return uncorrected(point.ideal_signal(self.settings), self.settings)


class _Input(NamedTuple):
    """An error that belongs to these points alone."""

    name: str
    rows: list[int]
    key: str
    u: float | None


def calibrate(points: Sequence[Point], settings: ThermometerSettings) -> Calibration:
    """Fit the constants of `settings.route`, after applying the corrections in `settings`.

    >>> band = ThermometerSettings(route="sakuma-hattori", wavelength_nm=650, bandwidth_nm=6.5, air_index=1)
    >>> fit = calibrate([Point("Cu", 1357.77, 0.04, 2.7e-10)], band)
    >>> round(fit.settings.a_nm, 2), f"{fit.settings.c:.3e}"
    (649.61, '3.236e-03')
    """
    kept = settings.model_dump(exclude=set(FITTED_KEYS), exclude_unset=True) | {"scale": settings.scale}
    settings = ThermometerSettings(**kept)
    _check(points, settings)
    points = [_with_signal_u(point, settings) for point in points]
    weight = _weights(points, settings)

    def coefficients(moved: Sequence[Point], given: ThermometerSettings) -> Floats:
        return Thermometer(given.model_copy(update=constants(moved, weight, given))).coefficients()

    found = constants(points, weight, settings)
    found |= _uncertainties(points, settings, found, coefficients)
    known_K = [point.temperature_K for point in points]
    if _distinct(points) > 1:
        found["calibration_range_K"] = min(known_K), max(known_K)
    fit = Calibration(ThermometerSettings(**kept | found), tuple(points), (), (), bool(np.ptp(weight)))
    thermometer, readings = Thermometer(fit.settings), [(fit.signal_in_use(one), one.ambient_K) for one in points]
    read_K = np.array([thermometer.temperature_K(*one) for one in readings]) - settings.temperature_drop_K
    return fit._replace(
        residuals_K=tuple((read_K - [point.cavity_K(settings) for point in points]).tolist()),
        u_K=tuple(total_K(thermometer.budget(*one)) for one in readings),
    )


def ranked(calibrations: Sequence[Calibration]) -> list[Calibration]:
    """Best first, by the largest uncertainty over each one's points."""
    return sorted(calibrations, key=lambda fit: max(math.inf if u is None else u for u in fit.u_K))


def _distinct(points: Sequence[Point]) -> int:
    return 1 + int((np.diff(sorted(point.temperature_K for point in points)) > _SAME_POINT_K).sum())


def _check(points: Sequence[Point], settings: ThermometerSettings) -> None:
    if not points:
        raise InputError("There is no point to calibrate with.")
    distinct, free = _distinct(points), 3 - len(held_in_fit(settings))
    if settings.route == "ratio" and np.ptp([point.cavity_K(settings) for point in points]) > 1e-6:
        raise InputError("The ratio route has one reference temperature. Choose one with --point, or another --route.")
    if settings.route == "sakuma-hattori" and distinct < free:
        raise InputError(
            f"{distinct} temperature{'s' * (distinct > 1)} cannot fix {free} coefficients. Give the band's standard "
            "deviation with --bandwidth-nm, and for a single temperature its mean with --wavelength-nm."
        )
    if settings.route != "responsivity":
        return
    if missing := [key for key in BENCH_KEYS if getattr(settings, key) is None]:
        options = ", ".join("--" + key.replace("_", "-") for key in missing)
        raise ConfigError(f"G cannot be found without {', '.join(missing)}. Pass {options}, or name a --config.")
    if distinct < 2:
        raise InputError("G needs two or more temperatures, since its uncertainty is their largest deviation.")
    has_ambient = settings.calibration_ambient_K is not None or any(point.ambient_K for point in points)
    if settings.transmission and not has_ambient:
        raise ConfigError("`transmission` needs the ambient temperature: add an ambient_K column to the table.")


def _with_signal_u(point: Point, settings: ThermometerSettings) -> Point:
    own = point.signal_u_relative
    return point._replace(signal_u_relative=settings.signal_u_relative if own is None else own)


def _weights(points: Sequence[Point], settings: ThermometerSettings) -> Floats:
    """1/u of each point's own errors, as a temperature. All are equal unless every point has such a u."""
    u_K = []
    for point in points:
        net = abs(point.signal - point.correction("dark", settings)) or math.inf
        relative = math.hypot(point.signal_u_relative or 0.0, (point.dark_u or 0.0) / net, point.emissivity_u or 0.0)
        per_K = float(sensitivity_per_K(working_wavelength_nm(settings), point.temperature_K))
        u_K.append(math.hypot(point.u_K or 0.0, point.temperature_drop_u_K or 0.0, relative / per_K))
    is_known = settings.route == "sakuma-hattori" and min(u_K) > 0 and all(one.u_K is not None for one in points)
    return min(u_K) / np.array(u_K) if is_known else np.ones(len(points))


def _uncertainties(
    points: Sequence[Point], settings: ThermometerSettings, found: dict[str, Any], coefficients: Coefficients
) -> dict[str, Any]:
    """The keys that carry the calibration's part of every later budget."""

    def shift(key: str, u: dict[int, float]) -> tuple[float, ...]:
        high, low = (
            [_moved(point, key, step * u[row], settings) if row in u else point for row, point in enumerate(points)]
            for step in (_STEP, -_STEP)
        )
        return tuple(((coefficients(high, settings) - coefficients(low, settings)) / (2 * _STEP)).tolist())

    keys: dict[str, Any] = {}
    slopes, own = dict(_slopes(points, settings, coefficients)), list(_own_inputs(points))
    known_u_K = [point.u_K for point in points if point.u_K is not None]
    largest_K = max(known_u_K) if len(known_u_K) == len(points) else None
    if settings.route == "ratio":  # it has lines of its own for these two
        supplied = [point.signal_u_relative for point in points]
        given = None if None in supplied else float(np.linalg.norm(np.array(supplied))) / len(points)
        either = [u for u in (given, found["reference_signal_u_relative"]) if u is not None]
        keys = {"reference_u_K": largest_K, "reference_signal_u_relative": max(either, default=None)}
        own = [one for one in own if one.key not in ("temperature_K", "signal")]
    elif settings.route == "responsivity":  # one reference thermometer gives all its temperatures
        keys, own = {"calibration_u_K": largest_K}, [one for one in own if one.key != "temperature_K"]
        shares = {row: (point.u_K or 0.0) / largest_K if largest_K else 1.0 for row, point in enumerate(points)}
        slopes["known temperatures"] = shift("temperature_K", shares)
    shifts = {one.name: () if one.u is None else shift(one.key, dict.fromkeys(one.rows, one.u)) for one in own}
    return keys | {"coefficient_slopes": slopes} | ({"coefficient_shifts": shifts} if shifts else {})


def _moved(point: Point, key: str, by: float, settings: ThermometerSettings) -> Point:
    changed: dict[str, Any] = {key: getattr(point, key) + by}
    if key == "signal":  # its uncertainty is relative to what lies above dark
        changed[key] = point.signal + by * (point.signal - point.correction("dark", settings))
    return point._replace(**changed)


def _own_inputs(points: Sequence[Point]) -> Iterator[_Input]:
    cavities = list(dict.fromkeys(point[:2] for point in points))
    for place, (name, known_K) in enumerate(cavities):
        rows = [row for row, point in enumerate(points) if point[:2] == (name, known_K)]
        which = f", {known_K:.10g} K" if any(other == name for other, _ in cavities[:place]) else ""
        for label, key, u_key in (
            ("temperature", "temperature_K", "u_K"),
            ("temperature drop", "temperature_drop_K", "temperature_drop_u_K"),
            ("emissivity", "emissivity", "emissivity_u"),
        ):
            if mine := [row for row in rows if getattr(points[row], key) is not None]:
                given = [getattr(points[row], u_key) for row in mine]
                yield _Input(f"{name} {label}{which}", mine, key, None if None in given else max(given))
    for row, point in enumerate(points):
        if point.dark is not None:
            yield _Input(f"{point.name} dark, point {row + 1}", [row], "dark", point.dark_u)
        if point.signal_u_relative is not None:
            yield _Input(f"{point.name} signal, point {row + 1}", [row], "signal", point.signal_u_relative)
    if any(point.signal_u_relative is None for point in points):
        yield _Input("signals", [], "signal", None)


def _slopes(
    points: Sequence[Point], settings: ThermometerSettings, coefficients: Coefficients
) -> Iterator[tuple[str, tuple[float, ...]]]:
    """For each key that the fit rests on, by its budget line. A line's unit is that in which it takes its u."""
    faintest = min(abs(point.signal - point.correction("dark", settings)) for point in points)
    inputs = [("dark signal", "dark", _SMALL * faintest, 1.0), ("temperature drop", "temperature_drop_K", 0.01, 1.0)]
    factors = ["emissivity", *["gain_ratio", "size_of_source"] * any(point.in_use for point in points)]
    inputs += [(key.replace("_", " "), key, _SMALL, getattr(settings, key)) for key in factors]
    if settings.route == "sakuma-hattori":
        inputs += [(f"calibration: {name}", f"{name}_nm", 0.01, 1.0) for name in held_in_fit(settings)]
    for line, key, step, unit in inputs:
        high, low = (settings.model_copy(update={key: getattr(settings, key) + by * unit}) for by in (step, -step))
        yield line, tuple(((coefficients(points, high) - coefficients(points, low)) / (2 * step)).tolist())
