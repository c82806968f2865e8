"""A station's photodiode as a thermometer, before and after a melt has pinned its scale."""

import math

import numpy as np
from msgspec.structs import replace

from meltwatch.errors import MeltwatchError
from meltwatch.model import Cubic, LeastSlope, PhotodiodeReading, Plateau, State
from meltwatch.model.samples import Floats
from meltwatch.radiometry.corrections import corrected
from meltwatch.radiometry.thermometer import Thermometer, total_K
from meltwatch.settings.station import StationSettings

SELF_REFERENCED = "self_referenced"


class PhotodiodeScale:
    """Where the scale needs a pin, the analysis runs on a shape: right in kelvin per kelvin, off by a constant.

    The methods `shown` move its results by that constant, so that the POI stands at the reference value.
    """

    def __init__(self, settings: StationSettings) -> None:
        self.problem: str | None = None  # why there are no temperatures
        self._reference = settings.reference()
        self._unpinned: Thermometer | None = None
        self._origin: float | None = None  # the corrected signal at which the shape equals the reference value
        try:
            self._unpinned = Thermometer(settings.photodiode, self._reference)
        except MeltwatchError as error:
            self.problem = str(error)
        self.needs_pin = self._unpinned is not None and self._unpinned.needs_pin
        self.thermometer = None if self.needs_pin else self._unpinned
        self.label = None if self._unpinned is None else self._unpinned.label

    def pin(self, signal: float | None) -> None:
        """That signal is the reference temperature. A calibrated photodiode keeps its own scale, as a check."""
        if self.needs_pin and self._unpinned is not None:
            lit = signal is not None and np.isfinite(self._unpinned.shape_K(signal))
            self.thermometer = self._unpinned.pinned(signal) if signal is not None and lit else None

    def temperature_K(self, signal: Floats, ambient_K: float | Floats | None = None) -> Floats:
        """NaN until the scale is known, and at or below dark."""
        if self.thermometer is None:
            return np.full(len(signal), np.nan)
        return self.thermometer.temperature_K(signal, ambient_K)

    def analysed_K(self, signal: Floats, ambient_K: float | Floats | None = None) -> Floats:
        if not self.needs_pin or self._unpinned is None:
            return self.temperature_K(signal, ambient_K)
        if self._origin is None:
            # The analysis scales its thresholds by the level, so that must not hang on the amplifier's gain.
            # A whole decade, so that a station which starts again elsewhere in the stream finds the same one.
            linear = corrected(signal, self._unpinned.settings)
            lit = linear[np.isfinite(linear)]
            self._origin = 10.0 ** round(math.log10(lit[0])) if len(lit) else None
        return self._unpinned.shape_K(signal, self._origin or 1.0)

    def with_reading(self, plateau: Plateau, ambient_K: Floats | None) -> Plateau:
        """Adds what the calibration makes of the POI's signal, so that the result outlives that calibration."""
        signal, room_K = plateau.photodiode_signal, None if ambient_K is None else float(ambient_K[0])
        if self.needs_pin or self.thermometer is None or signal is None:
            return plateau
        temperature_K = float(self.thermometer.temperature_K(signal, room_K))
        if not np.isfinite(temperature_K):
            return plateau
        budget = self.thermometer.budget(signal, room_K)
        reading = PhotodiodeReading(
            route=self.thermometer.settings.route,
            scale=self.thermometer.settings.scale,
            calibration=self.label,
            temperature_K=temperature_K,
            u_K=total_K(budget),
            budget=budget,
            extrapolated=bool(self.thermometer.extrapolates(temperature_K)),
        )
        return replace(plateau, photodiode=reading)

    def analysed(self, plateau: Plateau) -> Plateau:
        """The inverse of `shown`, for the analysis to learn from."""
        if SELF_REFERENCED not in plateau.flags or plateau.photodiode_signal is None or plateau.temperature_K is None:
            return plateau
        shape_K = float(self.analysed_K(np.array([plateau.photodiode_signal]))[0])
        return _moved(plateau, shape_K - plateau.temperature_K) if np.isfinite(shape_K) else plateau

    def shown(self, plateau: Plateau) -> Plateau:
        if self._unpinned is None or self._reference is None or not self.needs_pin or plateau.temperature_K is None:
            return plateau
        signal = self._unpinned.signal_of_shape(plateau.temperature_K, self._origin or 1.0)
        plateau = replace(plateau, photodiode_signal=signal)
        if plateau.kind == "melt":
            moved = _moved(plateau, self._reference[0] - (plateau.temperature_K or 0.0))
            return replace(moved, temperature_K=self._reference[0], flags=(*plateau.flags, SELF_REFERENCED))
        if self.thermometer is None:
            return replace(plateau, temperature_K=None, methods_K={}, liquidus_K=None, cubic=None)
        return _moved(plateau, float(self.thermometer.temperature_K(signal)) - (plateau.temperature_K or 0.0))

    def shown_state(self, state: State) -> State:
        if self._unpinned is None or self._reference is None or not self.needs_pin:
            return state
        temperature_K = None
        if self.thermometer is not None and state.temperature_K is not None:
            signal = self._unpinned.signal_of_shape(state.temperature_K, self._origin or 1.0)
            temperature_K = float(self.thermometer.temperature_K(signal))
        if state.poi_K is None:
            return replace(state, temperature_K=temperature_K, cubic=None, least_slope=None)
        return replace(
            state,
            temperature_K=temperature_K,
            poi_K=self._reference[0],
            least_slope=_moved_point(state.least_slope, self._reference[0] - state.poi_K),
            cubic=_moved_cubic(state.cubic, self._reference[0] - state.poi_K) if self.thermometer else None,
            flags=tuple(dict.fromkeys((*state.flags, SELF_REFERENCED))),
        )


def _moved_cubic(cubic: Cubic | None, by_K: float) -> Cubic | None:
    if cubic is None:
        return None
    a, b, c, d = cubic.coefficients
    return replace(cubic, coefficients=(a, b, c, d + by_K))


def _moved_point(point: LeastSlope | None, by_K: float) -> LeastSlope | None:
    return None if point is None else replace(point, temperature_K=point.temperature_K + by_K)


def _moved(plateau: Plateau, by_K: float) -> Plateau:
    liquidus_K = plateau.liquidus_K
    return replace(
        plateau,
        temperature_K=None if plateau.temperature_K is None else plateau.temperature_K + by_K,
        methods_K={name: None if value_K is None else value_K + by_K for name, value_K in plateau.methods_K.items()},
        liquidus_K=None if liquidus_K is None else (liquidus_K[0] + by_K, liquidus_K[1] + by_K),
        cubic=_moved_cubic(plateau.cubic, by_K),
        least_slope=_moved_point(plateau.least_slope, by_K),
    )
