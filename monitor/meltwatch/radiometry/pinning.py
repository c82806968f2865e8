"""Pins a station's readings to the cell's reference value, by its latest melt."""

import math
from collections.abc import Sequence

import numpy as np

from meltwatch.model import Absolute, Plateau
from meltwatch.model.samples import Floats
from meltwatch.radiometry.absolute import PIN_HOLDS_S, absolute, pin_K, shift_u_K
from meltwatch.radiometry.thermometer import is_calibrated
from meltwatch.settings.station import StationSettings


class Pinning:
    def __init__(self, settings: StationSettings) -> None:
        self._settings, self._reference = settings, settings.reference()
        self._melt: Plateau | None = None
        self._shift_u_K = 0.0
        self.photodiode_signal: float | None = None

    def absolute(self, plateau: Plateau) -> Absolute | None:
        """None unless this is a whole melt of the cell that the lab has set."""
        if (
            self._reference is None
            or plateau.kind != "melt"
            or plateau.identity.cell_serial != self._settings.cell_serial
            or plateau.temperature_K is None
            or abs(plateau.temperature_K - self._reference[0]) > self._settings.cell_window_K
            or "unfinished" in plateau.flags
        ):
            return None
        return absolute(plateau, self._reference, getattr(self._settings, plateau.channel))

    def follow(self, history: Sequence[Plateau], channel: str) -> None:
        history = [one for one in history if "imported" not in one.flags]  # of an instrument as it once was
        melts = (p for p in reversed(history) if p.channel == channel and self.absolute(p))
        melt, before = next(melts, None), next(melts, None)
        self._melt, self._shift_u_K = melt, (shift_u_K(melt, before) if melt else None) or 0.0
        self.photodiode_signal = next(
            (p.photodiode_signal for p in reversed(history) if p.photodiode_signal is not None and self.absolute(p)),
            None,
        )

    def calibrated_K(self, reading_K: Floats, time_s: float) -> Floats | None:
        """For comparison with the photodiode. If the same melt pinned that too, the pin holds however old it is."""
        melt = self._melt
        if melt is None or melt.temperature_K is None or self._reference is None:
            return None
        if self._is_stale(time_s) and is_calibrated(self._settings.photodiode):
            return None
        return pin_K(reading_K, melt.temperature_K, self._reference[0], getattr(self._settings, melt.channel))

    def reading(self, reading_K: float, time_s: float) -> tuple[float | None, float | None]:
        """The calibrated temperature and its standard uncertainty."""
        pinned_K = self.calibrated_K(np.array([reading_K]), time_s)
        pin = None if self._melt is None else self.absolute(self._melt)
        if pinned_K is None or pin is None or self._is_stale(time_s) or not np.isfinite(pinned_K[0]):
            return None, None
        # By Wien's law, an error at the reference grows with the square of the temperature.
        scale = (float(pinned_K[0]) / pin.reference_K) ** 2
        return float(pinned_K[0]), None if pin.u_K is None else math.hypot(pin.u_K, self._shift_u_K) * scale

    def _is_stale(self, time_s: float) -> bool:
        return self._melt is None or abs(time_s - self._melt.limits_s.end_s) > PIN_HOLDS_S
