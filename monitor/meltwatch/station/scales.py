"""A station's radiometry: the photodiode's signal in kelvin, and both instruments pinned by the latest melt."""

import numpy as np
from msgspec.structs import replace

from meltwatch.alarms.instruments import Compared
from meltwatch.model import Plateau, State
from meltwatch.model.samples import Floats, Samples
from meltwatch.plateau import smooth_at
from meltwatch.radiometry.cautions import cautions
from meltwatch.radiometry.diode import PhotodiodeScale
from meltwatch.radiometry.pinning import Pinning
from meltwatch.settings.station import StationSettings
from meltwatch.station.history import History
from meltwatch.station.readings import Readings

_FRESH_S = 60.0  # another channel's reading counts as present for this long
_COMPARED_S = 20.0


class Scales:
    def __init__(self, settings: StationSettings, readings: Readings, history: History) -> None:
        self._settings, self._readings, self._history = settings, readings, history
        self.diode, self._pinning = PhotodiodeScale(settings), Pinning(settings)
        self.analysed_history: tuple[Plateau, ...] = ()  # the primary channel's, on the scale that it is analysed on
        self._pinned_by: tuple[object, object] = (None, None)
        self._diode_is_lit, self._cautions = True, cautions(settings)

    @property
    def notices(self) -> list[str]:
        return [*self._about_diode(), *self._cautions]

    def _about_diode(self) -> list[str]:
        if not len(self._readings.photodiode):
            return []
        if self.diode.problem is not None:
            wanted = self._readings.primary == "photodiode" or bool(self._settings.photodiode.model_fields_set)
            return [f"The photodiode gives no temperature. {self.diode.problem}"] if wanted else []
        return [] if self._diode_is_lit else ["The photodiode's signal is at or below dark, so it has no temperature."]

    def pin(self) -> None:
        """Go by the history as it stands now. This costs nothing unless that, or the primary channel, has changed."""
        plateaus, primary = self._history.plateaus, self._readings.primary
        if plateaus is not self._pinned_by[0] or primary != self._pinned_by[1]:
            self._pinned_by = plateaus, primary
            self.analysed_history = tuple(self.diode.analysed(one) for one in plateaus if one.channel == primary)
            self._pinning.follow(plateaus, primary)
            self.diode.pin(self._pinning.photodiode_signal)

    def analysed_K(self, usable: Samples) -> tuple[Floats, Floats]:
        """The primary channel's times and temperatures. A signal at or below dark has none."""
        if self._readings.primary == "pyrometer":
            return usable.time_s, usable.value
        temperature_K = self.diode.analysed_K(usable.value, self._readings.ambient_K(usable.time_s))
        lit = np.isfinite(temperature_K)
        return usable.time_s[lit], temperature_K[lit]

    def calibrated(self, plateau: Plateau) -> Plateau:
        """With the photodiode's signal and reading at the POI, and the reference value that the POI stands for."""
        if plateau.channel == "photodiode":
            plateau = replace(self.diode.shown(plateau), calibration=self.diode.label)
        plateau = replace(plateau, absolute=self._pinning.absolute(plateau))
        return self._with_reading(plateau) if plateau.photodiode_signal is not None else self.with_signal(plateau)

    def with_signal(self, plateau: Plateau) -> Plateau:
        """With the photodiode's signal at the POI. The very same plateau, until its samples span the limits."""
        at_s, limits_s, photodiode = plateau.time_s, plateau.limits_s, self._readings.photodiode
        time_s, signal = photodiode.between(limits_s.start_s, limits_s.end_s)
        if at_s is None or len(time_s) < 8 or time_s[0] > at_s or photodiode.time_s[-1] < limits_s.end_s:
            return plateau
        if not (np.ptp(signal[time_s <= at_s]) and np.diff(signal[time_s >= at_s]).any()):  # it missed a whole flank
            return plateau
        at_poi = float(smooth_at(time_s, signal, np.array([at_s]))[0][0])
        return self._with_reading(replace(plateau, photodiode_signal=at_poi))

    def shown(self, state: State) -> State:
        """The analysis's state at the newest reading, with the photodiode's and the calibrated temperature."""
        readings, photodiode, now_s = self._readings, self._readings.photodiode, self._readings.newest_s
        diode_K = calibrated_K = u_K = None
        if len(photodiode) and now_s is not None and abs(photodiode.time_s[-1] - now_s) < _FRESH_S:
            self._diode_is_lit = bool(np.isfinite(self.diode.analysed_K(photodiode.value[-1:])[0]))
            newest_K = self.diode.temperature_K(photodiode.value[-1:], readings.ambient_K(photodiode.time_s[-1:]))[0]
            diode_K = float(newest_K) if np.isfinite(newest_K) else None
        if readings.primary == "photodiode":
            state = self.diode.shown_state(state)
        if not readings.newest_is_usable or (readings.primary == "photodiode" and not self._diode_is_lit):
            state = replace(state, temperature_K=None, rate_K_per_s=None)
        if state.temperature_K is not None and now_s is not None:
            calibrated_K, u_K = self._pinning.reading(state.temperature_K, now_s)
        return replace(state, photodiode_K=diode_K, calibrated_K=calibrated_K, calibrated_u_K=u_K)

    def compared(self) -> Compared | None:
        """The latest stretch that both instruments have read."""
        pyrometer, photodiode = self._readings.pyrometer, self._readings.photodiode
        if not len(pyrometer) or not len(photodiode) or self.diode.thermometer is None:
            return None
        to_s, newest_s = sorted((float(pyrometer.time_s[-1]), float(photodiode.time_s[-1])))
        if newest_s - to_s > _FRESH_S:
            return None
        time_s, reading_K = pyrometer.between(to_s - _COMPARED_S, to_s)
        diode_s, signal = photodiode.between(to_s - _COMPARED_S, to_s)
        pinned_K = self._pinning.calibrated_K(reading_K, to_s)
        diode_K = self.diode.temperature_K(signal, self._readings.ambient_K(diode_s))
        return Compared(time_s, reading_K if pinned_K is None else pinned_K, diode_s, diode_K)

    def _with_reading(self, plateau: Plateau) -> Plateau:
        return self.diode.with_reading(plateau, self._readings.ambient_K(np.array([plateau.time_s or 0.0])))
