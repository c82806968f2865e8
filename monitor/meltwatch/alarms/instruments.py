"""Conditions of the instruments and the furnace, judged on the samples' own times."""

import math
from typing import NamedTuple

import numpy as np

from meltwatch.alarms.catalogue import Condition
from meltwatch.model.buffer import Buffer
from meltwatch.model.samples import Channel, Flag, Floats, Samples
from meltwatch.radiometry.planck import C2_NM_K
from meltwatch.settings.station import StationSettings

_HOLD_S = 10.0  # an over-range reading keeps its alarm up for this long
_ABOVE_CELL_K = 100.0
_HYSTERESIS_K = 2.0
_HYSTERESIS = 0.8
_COOLING_OVER_S, _COOLING_STEP_S = 60.0, 5.0
_ONE_STEP = 0.4  # of the limit: a shutter that closes over two steps stays below it
_IN_A_ROW = 3  # fewer are a spike
_FINE_K = 0.005  # a reading that moved in steps this small does not stand still by itself


class OverRange:
    def __init__(self) -> None:
        self._now: dict[Channel, tuple[float, float]] = {}  # time and value of the last such reading

    def add(self, channel: Channel, samples: Samples) -> Condition | None:
        """The condition, if these samples made it true, however briefly."""
        over = np.flatnonzero(samples.flag & int(Flag.OVER_RANGE))
        if len(over):
            self._now[channel] = float(samples.time_s[over[-1]]), float(samples.value[over[-1]])
        found = self.condition() if len(over) else None
        if channel in self._now and abs(samples.time_s[-1] - self._now[channel][0]) > _HOLD_S:
            del self._now[channel]
        return found

    def condition(self) -> Condition | None:
        said = [f"The {channel} sent {value:g}" for channel, (_, value) in self._now.items()]
        return Condition("; ".join(said) + ": over range, or a status code.") if said else None


def highest_K(settings: StationSettings) -> float | None:
    reference = settings.reference()
    return settings.alarms.max_temperature_K or (reference[0] + _ABOVE_CELL_K if reference else None)


class OverTemperature:
    def __init__(self, settings: StationSettings) -> None:
        self._limit_K = highest_K(settings)
        self._last_K: dict[Channel, Floats] = {}
        self._now: dict[Channel, float] = {}

    def add(self, channel: Channel, temperature_K: Floats) -> Condition | None:
        """The condition, if these samples made it true, however briefly."""
        if not self._limit_K:
            return None
        values_K = np.append(self._last_K.get(channel, []), temperature_K)
        self._last_K[channel] = values_K[1 - _IN_A_ROW :]
        if len(values_K) < _IN_A_ROW or (channel not in self._now and not values_K.max() > self._limit_K):
            return None
        windows_K = np.lib.stride_tricks.sliding_window_view(values_K, _IN_A_ROW)
        above = np.flatnonzero(windows_K.min(axis=1) > self._limit_K)
        below = np.flatnonzero(windows_K.max(axis=1) < self._limit_K - _HYSTERESIS_K)
        if len(above):
            self._now[channel] = max(self._now.get(channel, 0.0), float(windows_K[above].min(axis=1).max()))
        found = self.condition() if len(above) else None
        if len(below) and (not len(above) or below[-1] > above[-1]):
            self._now.pop(channel, None)
        return found

    def condition(self) -> Condition | None:
        said = [f"The {channel} read up to {peak_K:.1f} K" for channel, peak_K in self._now.items()]
        return Condition("; ".join(said) + f", above the limit of {self._limit_K:.1f} K.") if said else None


class RapidCooling:
    """A shutter, a dead sensor and a change of unit take the reading down at one stroke, and a furnace cannot.

    So it goes by one reading every few seconds, and counts no step between two for more than a part of the limit.
    """

    def __init__(self, channel: Channel, limit_K: float) -> None:
        self._channel, self._limit_K = channel, limit_K
        self._time_s = self._value_K = np.empty(0)
        self.condition: Condition | None = None

    def add(self, usable: Samples) -> Condition | None:
        """The condition, if these samples made it true, however briefly."""
        last_slot = self._time_s[-1] // _COOLING_STEP_S if len(self._time_s) else -math.inf
        if not (self._limit_K and len(usable)) or usable.time_s[-1] // _COOLING_STEP_S <= last_slot:
            return None
        new = np.diff(np.maximum.accumulate(np.append(last_slot, usable.time_s // _COOLING_STEP_S))) > 0
        time_s, value_K = np.append(self._time_s, usable.time_s[new]), np.append(self._value_K, usable.value[new])
        most_K = _ONE_STEP * self._limit_K * np.maximum(np.diff(time_s) / _COOLING_STEP_S, 1)
        course_K = np.append(0, np.clip(np.diff(value_K), -most_K, most_K).cumsum())
        lost_K = np.interp(time_s - _COOLING_OVER_S, time_s, course_K) - course_K
        twice_K = np.minimum(lost_K[1:], lost_K[:-1])[max(len(self._time_s) - 1, 0) :]  # once may be a spike
        kept = round(_COOLING_OVER_S / _COOLING_STEP_S) + 2
        self._time_s, self._value_K, found = time_s[-kept:], value_K[-kept:], None
        if (twice_K > self._limit_K).any():
            text = f"The {self._channel} lost {twice_K.max():.0f} K within a minute; the limit is {self._limit_K:g} K."
            found = self.condition = Condition(text)
        if lost_K[-1] < self._limit_K / 2:
            self.condition = None
        return found


class RateLimit:
    def __init__(self, settings: StationSettings) -> None:
        self._limit_K_per_s, self._on = settings.alarms.max_rate_K_per_s, False

    def condition(self, rate_K_per_s: float | None) -> Condition | None:
        if self._limit_K_per_s is None or rate_K_per_s is None:
            return None
        self._on = abs(rate_K_per_s) > self._limit_K_per_s * (_HYSTERESIS if self._on else 1.0)
        text = f"The temperature changes by {rate_K_per_s:+.2f} K/s; the limit is {self._limit_K_per_s:g} K/s."
        return Condition(text) if self._on else None


class Compared(NamedTuple):
    pyrometer_s: Floats
    pyrometer_K: Floats
    photodiode_s: Floats
    photodiode_K: Floats


class Disagreement:
    def __init__(self, settings: StationSettings) -> None:
        self._limit_K, self._on = settings.alarms.disagree_K, False

    def condition(self, both: Compared) -> Condition | None:
        known = np.isfinite(both.photodiode_K)
        if len(both.pyrometer_s) < _IN_A_ROW or known.sum() < _IN_A_ROW:
            return None
        beside_K = np.interp(both.photodiode_s[known], both.pyrometer_s, both.pyrometer_K)
        difference_K = float(np.median(both.photodiode_K[known] - beside_K))
        self._on = abs(difference_K) > self._limit_K * (_HYSTERESIS if self._on else 1.0)
        text = f"The photodiode reads {difference_K:+.2f} K from the pyrometer; the limit is {self._limit_K:g} K."
        return Condition(text) if self._on else None


def was_stuck(
    pyrometer: Buffer, photodiode: Buffer, settings: StationSettings, after_s: float
) -> tuple[Condition, float] | None:
    """The condition and when it ended, if it came and went. Only one that ended after that stamp counts."""
    first = int(np.searchsorted(pyrometer.time_s, after_s - 2 * settings.alarms.stuck_s))
    ends = first + 1 + np.flatnonzero(np.diff(pyrometer.value[first:]))
    held_s = pyrometer.time_s[ends - 1] - pyrometer.time_s[np.append(first, ends[:-1])[: len(ends)]]
    for end in ends[(held_s >= settings.alarms.stuck_s) & (pyrometer.time_s[ends] >= after_s)].tolist():
        if condition := stuck(pyrometer, photodiode, settings, end):
            return condition, float(pyrometer.time_s[end])
    return None


def stuck(pyrometer: Buffer, photodiode: Buffer, settings: StationSettings, end: int | None = None) -> Condition | None:
    """A coarse reading stands still on a true plateau too, so the photodiode or its own earlier noise must speak."""
    if len(pyrometer) < 2 * _IN_A_ROW:
        return None
    time_s, value_K = pyrometer.time_s[:end], pyrometer.value[:end]
    start = int(np.searchsorted(time_s, time_s[-1] - settings.alarms.stuck_s, "right")) - 1
    if start < 0 or value_K[start] != value_K[-1] or (value_K[start:] != value_K[-1]).any():
        return None
    others = np.flatnonzero(value_K != value_K[-1])
    start = int(others[-1]) + 1 if len(others) else 0
    steps_K = np.abs(np.diff(value_K[max(0, start - 200) : start + 1]))
    resolution_K = float(steps_K[steps_K > 0].min()) if start else 0.1
    lively = len(steps_K) >= 20 and resolution_K <= _FINE_K and np.mean(steps_K[-20:] > 0) > 0.7
    if len(time_s) - start < 10 or not (
        lively or moved_K(photodiode, time_s[start], time_s[-1], value_K[-1], settings) > 3 * min(resolution_K, 0.1)
    ):
        return None
    return Condition(f"The pyrometer has repeated {value_K[-1]:.3f} K for {time_s[-1] - time_s[start]:.0f} s.")


def moved_K(photodiode: Buffer, from_s: float, to_s: float, near_K: float, settings: StationSettings) -> float:
    """How far the photodiode surely moved over a span, by Wien's law."""
    _, signal = photodiode.between(from_s, to_s)
    signal = np.abs(signal[signal != 0])
    if len(signal) < 4 * _IN_A_ROW:
        return 0.0
    log_signal, quarter = np.log(signal), len(signal) // 4
    change = abs(float(np.median(log_signal[-quarter:]) - np.median(log_signal[:quarter])))
    noise = float(np.median(np.abs(np.diff(log_signal)))) / math.sqrt(quarter)
    return max(0.0, change - 8 * noise) * near_K**2 * (settings.photodiode.wavelength_nm or 650.0) / C2_NM_K
