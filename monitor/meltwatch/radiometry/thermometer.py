"""A photodiode's signal as a temperature, by one of three routes, with its GUM budget."""

import copy
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from meltwatch.errors import ConfigError, InputError
from meltwatch.model import BudgetLine, combined_K
from meltwatch.model.samples import Floats
from meltwatch.radiometry.corrections import corrected, transmission_ratio, uncorrected
from meltwatch.radiometry.planck import C2_ITS90_NM_K, C2_NM_K, Values
from meltwatch.radiometry.response import Band, SakumaHattori, bench_signal_V, from_band, shifted_band
from meltwatch.settings.radiometry import ThermometerSettings

# How far each input stands from its estimate. Value and budget come from one equation, so they cannot part ways.
Errors: TypeAlias = defaultdict[str, float]
Term: TypeAlias = tuple[str, float | None, str]  # an input's name, its standard uncertainty, and the unit of that

BENCH_KEYS = ("wavelength_nm", "gain_ohm", "responsivity_A_per_W", "source_diameter_mm")
_STEP = 0.1  # of a standard uncertainty, for the central differences
_BEYOND_K = 50.0  # a furnace's steps about the hottest or coldest point do not count
_SETS_THE_SCALE = ("reference value", "calibration", "system responsivity G")
_CANCELLING = ("gain ratio", "size of source", "emissivity")


def c2_of(settings: ThermometerSettings) -> float:
    return C2_ITS90_NM_K if settings.scale == "its-90" else C2_NM_K


def _missing(settings: ThermometerSettings) -> list[str]:
    s = settings
    needed: list[str] = []
    if s.route == "responsivity":
        needed = [*BENCH_KEYS, "g", *(["calibration_ambient_K"] if s.transmission else [])]
    elif s.route == "sakuma-hattori":
        fitted = s.a_nm is not None or s.b_nm_K is not None or s.bandwidth_nm is None
        needed = ["a_nm", "b_nm_K", "c"] if fitted else ["wavelength_nm"]
    elif not s.spectral_responsivity:
        needed = ["wavelength_nm"]
    if s.reference_signal is not None and not _has_constant(s):
        needed.append("reference_K")
    return [key for key in needed if getattr(s, key) is None]


def _has_constant(settings: ThermometerSettings) -> bool:
    return settings.route == "responsivity" or (settings.route == "sakuma-hattori" and settings.c is not None)


def is_calibrated(settings: ThermometerSettings) -> bool:
    return settings.reference_signal is not None or _has_constant(settings)


def held_in_fit(settings: ThermometerSettings) -> tuple[str, ...]:
    """What a Sakuma–Hattori fit takes as known: the band's width if that is given, and then its mean too."""
    if settings.bandwidth_nm is None:
        return ()
    return ("bandwidth",) if settings.wavelength_nm is None else ("wavelength", "bandwidth")


class Thermometer:
    """Turns raw signals (A or V) into kelvin. `reference` is the cell's value and its standard uncertainty.

    The routes are the ratio to a fixed point (Mielenz et al. 1990, eq. 4), the Sakuma–Hattori equation, and the
    system responsivity G (Abbane et al. 2017, eq. 9).

    >>> diode = Thermometer(ThermometerSettings(wavelength_nm=650, air_index=1), (1337.33, 0.1)).pinned(1e-9)
    >>> round(float(diode.temperature_K(8e-9)), 2)
    1529.48
    >>> line = diode.budget(8e-9)[0]
    >>> line.name, round(line.u_K, 3)
    ('reference value', 0.131)
    """

    def __init__(self, settings: ThermometerSettings, reference: tuple[float, float | None] | None = None) -> None:
        if missing := _missing(settings):
            remedy = "Set it" if len(missing) == 1 else "Set them"
            other = "" if missing == ["wavelength_nm"] else ", or run `meltwatch calibrate`"
            raise ConfigError(
                f"The {settings.route} route lacks {', '.join(missing)}. {remedy} for this channel{other}."
            )
        self.settings = settings
        self._cell = reference
        self._pin: float | None = None
        self._pin_u_K: float | None = None
        if self.needs_pin:
            self._reference()

    @property
    def needs_pin(self) -> bool:
        """No constant sets the scale, so a melt's POI must."""
        return self._pin is None and not is_calibrated(self.settings)

    @property
    def label(self) -> str | None:
        """The name and date of the calibration in use."""
        name, date = self.settings.calibration, self.settings.calibration_date
        return f"{name} ({date})" if name and date else name or (str(date) if date else None)

    def pinned(self, signal: float, u_K: float | None = None) -> Self:
        """A thermometer for which this raw signal is the cell's reference temperature. `u_K` is the POI's own."""
        self._require_light(signal)
        pinned = copy.copy(self)
        pinned._pin, pinned._pin_u_K = float(signal), u_K
        pinned._reference()
        return pinned

    def temperature_K(self, signal: Values, ambient_K: Values | None = None) -> Floats:
        """NaN where the signal is at or below dark."""
        return self._evaluate(signal, ambient_K, defaultdict(float))

    def budget(self, signal: float, ambient_K: float | None = None) -> tuple[BudgetLine, ...]:
        """Each input's contribution in K (GUM 5.1.3). The lines are independent, so they add in quadrature."""
        self._require_light(signal)
        lines = []
        for name, u, unit in self._terms(ambient_K):
            if self._pin is not None and name in _CANCELLING:
                lines.append(BudgetLine(name, 0.0, "cancels in the ratio to the POI"))
            elif u is None:
                lines.append(BudgetLine(name, None, "not evaluated"))
            else:
                high, low = (
                    float(self._evaluate(signal, ambient_K, defaultdict(float, {name: step * u})))
                    for step in (_STEP, -_STEP)
                )
                basis = "from the calibration" if unit == "fit" else f"u = {u:.3g} {unit}".strip()
                lines.append(BudgetLine(name, abs(high - low) / (2 * _STEP), basis))
        return tuple(lines)

    def signal_at(self, temperature_K: float) -> float:
        """The raw signal that reads as that temperature."""
        errors: Errors = defaultdict(float)
        response, cavity_K = self._response(errors), temperature_K - self.settings.temperature_drop_K
        return uncorrected(float(self._constant(response, None, errors) * response.signal(cavity_K)), self.settings)

    def coefficients(self) -> Floats:
        """A in nm, B in nm K, and ln C. Only a Sakuma–Hattori fit finds the first two."""
        errors: Errors = defaultdict(float)
        constant = self._constant(self._response(errors), None, errors)
        return np.array([self.settings.a_nm or 0.0, self.settings.b_nm_K or 0.0, np.log(constant)])

    def extrapolates(self, temperature_K: Values) -> NDArray[np.bool_]:
        """Whether a temperature lies well outside the points of the calibration."""
        low_K, high_K = self.settings.calibration_range_K or (0, math.inf)
        return np.asarray((temperature_K < low_K - _BEYOND_K) | (temperature_K > high_K + _BEYOND_K))

    def shape_K(self, signal: Values, origin: float = 1e-6) -> Floats:
        """T_ref + (dT / d ln S) ln(S / origin): before the pin is known, right in scale at the plateau.

        The offset is arbitrary; it is least for an `origin` near the plateau's corrected signal.
        """
        return np.asarray(self._reference()[0] + self._slope_K() * np.log(corrected(signal, self.settings) / origin))

    def signal_of_shape(self, shape_K: float, origin: float = 1e-6) -> float:
        return uncorrected(origin * math.exp((shape_K - self._reference()[0]) / self._slope_K()), self.settings)

    def _slope_K(self) -> float:
        response, cavity_K = self._response(defaultdict(float)), self._reference()[0] - self.settings.temperature_drop_K
        return 0.2 / math.log(response.signal(cavity_K + 0.1) / response.signal(cavity_K - 0.1))

    def _require_light(self, signal: float) -> None:
        if np.isnan(corrected(signal, self.settings)):
            raise InputError(
                f"The signal {signal:.6g} is at or below dark ({self.settings.dark:.6g}), so it has no temperature. "
                "Check the shutter and `dark`; for an inverting amplifier set gain_ratio = -1."
            )

    def _reference(self) -> tuple[float, float | None]:
        s = self.settings
        if self._pin is None and s.reference_signal is not None and s.reference_K is not None:
            return s.reference_K, s.reference_u_K
        if self._cell is None:
            raise ConfigError(
                "The ratio to a fixed point needs that point's temperature. Set the station's cell or reference_K."
            )
        return self._cell

    def _response(self, errors: Errors) -> SakumaHattori | Band:
        s, c2_nm_K = self.settings, c2_of(self.settings)
        if s.route == "ratio" and s.spectral_responsivity:
            return shifted_band(s.spectral_responsivity, errors["wavelength"], s.air_index, c2_nm_K)
        if s.route == "sakuma-hattori" and s.a_nm is not None and s.b_nm_K is not None:
            a_nm, b_nm_K, _ = self._coefficient_errors(errors)
            return SakumaHattori(s.a_nm + a_nm, s.b_nm_K + b_nm_K, c2_nm_K)
        assert s.wavelength_nm is not None
        wavelength_nm = s.wavelength_nm + errors["wavelength"]
        if s.route == "responsivity":  # the paper's equation has no index of air
            return SakumaHattori(wavelength_nm, 0.0, c2_nm_K)
        bandwidth_nm = (s.bandwidth_nm or 0.0) + errors["bandwidth"] if s.route == "sakuma-hattori" else 0.0
        return from_band(s.air_index * wavelength_nm, s.air_index * bandwidth_nm, c2_nm_K)

    def _coefficient_errors(self, errors: Errors) -> tuple[float, float, float]:
        """An input that the calibration shares with this reading moves both, so its two effects can cancel."""
        moves = {f"calibration: {name}": shift for name, shift in self.settings.coefficient_shifts.items() if shift}
        moves |= self.settings.coefficient_slopes
        a, b, c = (sum(errors[name] * move[i] for name, move in moves.items()) for i in range(3))
        return a, b, c

    def _constant(self, response: SakumaHattori | Band, ambient_K: Values | None, errors: Errors) -> Values:
        """The corrected signal at which the response is 1."""
        s = self.settings
        if self._pin is not None:
            cavity_K = self._reference()[0] + errors["reference value"] + errors["point of inflection"]
            cavity_K -= s.temperature_drop_K + errors["temperature drop"]
            return corrected(self._pin - errors["dark signal"], s) / response.signal(cavity_K)
        return self._calibrated(response, ambient_K, errors) * math.exp(self._coefficient_errors(errors)[2])

    def _calibrated(self, response: SakumaHattori | Band, ambient_K: Values | None, errors: Errors) -> Values:
        s = self.settings
        if s.route == "responsivity":
            assert s.g and s.wavelength_nm and s.gain_ohm and s.responsivity_A_per_W and s.source_diameter_mm
            bench_V = bench_signal_V(
                s.wavelength_nm + errors["wavelength"],
                s.gain_ohm * (1 + errors["gain resistor"]),
                s.responsivity_A_per_W * (1 + errors["detector responsivity"]),
                s.source_diameter_mm + errors["source diameter"],
            )
            lenses = transmission_ratio(None if ambient_K is None else ambient_K + errors["ambient temperature"], s)
            return bench_V * s.g * (1 + errors["system responsivity G"]) * lenses * (1 + errors["lens transmission"])
        if s.route == "sakuma-hattori" and s.c is not None:
            return s.c
        if s.reference_signal is None:
            raise ConfigError("There is no reference signal yet. Wait for a melt to end, or set reference_signal.")
        reference_K = self._reference()[0] + errors["reference value"]
        return s.reference_signal * (1 + errors["reference signal"]) / response.signal(reference_K)

    def _evaluate(self, signal: Values, ambient_K: Values | None, errors: Errors) -> Floats:
        s, response = self.settings, self._response(errors)
        factor = (1 + errors["signal"]) * (1 + errors["non-linearity"])
        factor /= (1 + errors["gain ratio"]) * (1 + errors["size of source"]) * (1 + errors["emissivity"])
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            linear = corrected(np.asarray(signal, float) - errors["dark signal"], s) * factor
            cavity_K = response.temperature_K(linear / self._constant(response, ambient_K, errors))
        offset_K = s.temperature_drop_K + errors["temperature drop"] + errors["stability"]
        offset_K += errors["fit residuals"]
        offset_K += 0.0 if "known temperatures" in s.coefficient_slopes else errors["known temperatures"]
        return np.where(np.isfinite(cavity_K) & (cavity_K > 0), cavity_K + offset_K, np.nan)

    def _terms(self, ambient_K: float | None) -> Iterator[Term]:
        s = self.settings
        if self._pin is not None:
            yield "reference value", self._reference()[1], "K"
            yield "point of inflection", self._pin_u_K, "K"
        elif not _has_constant(s):
            yield "reference value", self._reference()[1], "K"
            yield "reference signal", s.reference_signal_u_relative, "relative"
        elif s.route == "responsivity":
            yield "system responsivity G", s.g_u_relative, "relative"
            yield "known temperatures", s.calibration_u_K, "K"
            yield "gain resistor", s.gain_u_relative, "relative"
            yield "detector responsivity", s.responsivity_u_relative, "relative"
            yield "source diameter", s.source_diameter_u_mm, "mm"
            yield "lens transmission", s.transmission_u_relative, "relative"
            read = ambient_K is not None and math.isfinite(ambient_K) and s.transmission
            yield "ambient temperature", s.ambient_u_K if read else None, "K"
        is_fitted = s.route == "sakuma-hattori" and s.a_nm is not None
        if is_fitted or self._pin is None:
            for name, shift in s.coefficient_shifts.items():
                yield f"calibration: {name}", 1.0 if shift else None, "fit"
        if is_fitted:
            if not s.coefficient_shifts:
                yield "calibration", None, "fit"
            for name in held_in_fit(s):
                if f"calibration: {name}" in s.coefficient_slopes:
                    yield f"calibration: {name}", getattr(s, f"{name}_u_nm"), "nm"
                elif name not in s.coefficient_shifts:
                    yield f"calibration: {name}", None, "nm"
            yield "fit residuals", s.calibration_u_K if self._pin is None else 0.0, "K"
        else:
            yield "wavelength", s.wavelength_u_nm, "nm"
            if s.route == "sakuma-hattori":
                yield "bandwidth", s.bandwidth_u_nm, "nm"
        yield "signal", s.signal_u_relative, "relative"
        yield "dark signal", s.dark_u, ""
        yield "gain ratio", s.gain_ratio_u_relative, "relative"
        yield "non-linearity", s.nonlinearity_u_relative, "relative"
        yield "size of source", s.size_of_source_u_relative, "relative"
        yield "emissivity", None if s.emissivity_u is None else s.emissivity_u / s.emissivity, "relative"
        yield "temperature drop", s.temperature_drop_u_K, "K"
        yield "stability", s.stability_u_K, "K"


def total_K(budget: tuple[BudgetLine, ...]) -> float | None:
    """`combined_K`, but None while the line that sets the scale is missing: the rest would look far too good.

    >>> total_K((BudgetLine("reference value", None), BudgetLine("signal", 0.004))) is None
    True
    """
    unknown = (line.name for line in budget if line.u_K is None)
    return None if any(name in _SETS_THE_SCALE for name in unknown) else combined_K(budget)
