"""One furnace: samples in, plateaus and states out. It has no clock, socket or database."""

from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np
from msgspec.structs import replace

from meltwatch.alarms import instruments, melts
from meltwatch.alarms.catalogue import Condition
from meltwatch.buffer import Buffer
from meltwatch.diode import Diode
from meltwatch.model import Limits, Measurement, Plateau, State
from meltwatch.pinning import Pinning
from meltwatch.plateau import Tracker, analyze_limits, smooth_at
from meltwatch.samples import Channel, Flag, Floats, Samples
from meltwatch.settings.station import StationSettings
from meltwatch.version import __version__

Primary: TypeAlias = Literal["pyrometer", "photodiode"]

# The others go first, so that a plateau finds them there when it ends.
FEEDING_ORDER: tuple[Channel, ...] = ("ambient", "furnace", "photodiode", "pyrometer")

_KEPT_S = 3600.0
HISTORY = 200
_FRESH_S = 60.0  # another channel's reading counts as present for this long


def overlap(a: Plateau, b: Plateau) -> bool:
    """Whether two results describe the same stretch of the curve."""
    return a.limits_s[0] < b.limits_s[3] and b.limits_s[0] < a.limits_s[3]


class Station:
    """The pyrometer is analysed, or the photodiode for as long as it is alone."""

    def __init__(
        self, settings: StationSettings, history: Sequence[Plateau] = (), primary: Primary | None = None
    ) -> None:
        self.settings = settings
        self.measurement: Measurement | None = None
        self.diode = Diode(settings)
        self.primary = primary
        self._history: list[Plateau] = []
        self._pinning = Pinning(settings)
        self._plateau_settings = {
            "pyrometer": settings.for_plateaus(),
            "photodiode": replace(settings.for_plateaus(), shape_only=self.diode.needs_pin),
        }
        self._trackers = {channel: Tracker(rules) for channel, rules in self._plateau_settings.items()}
        self._recent: dict[Channel, Buffer] = {"pyrometer": Buffer(), "photodiode": Buffer(), "ambient": Buffer()}
        self._unstamped: list[tuple[float, float]] = []
        self._newest_s: float | None = None
        self._reading_is_good = self._diode_is_lit = True
        self._over_range, self._over_temperature = instruments.OverRange(), instruments.OverTemperature(settings)
        self._rate_limit, self._disagreement = instruments.RateLimit(settings), instruments.Disagreement(settings)
        self._overrun = melts.Overrun()
        self._passing: dict[str, Condition] = {}
        self.conditions: dict[str, Condition] = {}  # as of the last `state()`
        self.set_history(history)

    @property
    def resume_s(self) -> float | None:
        """A new station, given the finished plateaus and the samples from here on, goes on as this one would."""
        return self._tracker.resume_s

    @property
    def last_melt(self) -> Plateau | None:
        return next((plateau for plateau in reversed(self._history) if plateau.kind == "melt"), None)

    @property
    def notices(self) -> list[str]:
        if not len(self._recent["photodiode"]):
            return []
        if self.diode.problem is not None:
            wanted = self.primary == "photodiode" or bool(self.settings.photodiode.model_fields_set)
            return [f"The photodiode gives no temperature. {self.diode.problem}"] if wanted else []
        return [] if self._diode_is_lit else ["The photodiode's signal is at or below dark, so it has no temperature."]

    def set_history(self, plateaus: Sequence[Plateau]) -> None:
        """The finished plateaus, oldest first, as they stand after storing, correcting or dismissing."""
        self._history = [plateau for plateau in plateaus if not plateau.dismissed][-HISTORY:]
        own = [plateau for plateau in self._history if plateau.channel == self._channel]
        self._tracker.set_history([self.diode.analysed(plateau) for plateau in own])
        self._repin()

    def add(self, channel: Channel, samples: Samples) -> list[Plateau]:
        """Returns the plateaus that these samples finished or revised."""
        if not len(samples) or channel == "spectrum":
            return []
        self._note("over_range", self._over_range.add(channel, samples))
        good = samples.usable() if samples.flag.any() else samples
        if channel == "pyrometer" or (channel == "photodiode" and self.primary is None):
            self._choose(channel)
        if channel in self._recent:
            self._recent[channel].add(good.time_s, good.value)
        if channel == "pyrometer" and len(good) > 1:  # `state` sees only a reading that is still frozen
            recent = self._recent["pyrometer"], self._recent["photodiode"]
            self._note("stuck_sensor", instruments.was_stuck(*recent, self.settings, len(good)))
        if channel in ("pyrometer", "furnace"):
            self._note("over_temperature", self._over_temperature.add(channel, good.value))
        if channel == "furnace" and len(good):
            self._trackers["pyrometer"].add_furnace(good.time_s, good.value)
            if self.primary != "pyrometer" and not self.diode.needs_pin:
                self._trackers["photodiode"].add_furnace(good.time_s, good.value)
        if channel == self.primary:
            found = self._analyse(channel, samples, good)
        else:
            found = self._fill_in_signal() if channel == "photodiode" else []
        self._forget(channel)
        return found

    def finish(self) -> list[Plateau]:
        """No more samples will come."""
        return self._take(self._tracker.finish())

    def with_limits(self, samples: Samples, limits_s: Limits) -> Plateau:
        """The melt within given limits, from the primary channel's samples. Other channels are added beforehand."""
        good = samples.usable()
        self._note_unstamped(good)
        time_s, temperature_K = self._temperatures(self._channel, good)
        return self._complete(analyze_limits(time_s, temperature_K, limits_s, self._plateau_settings[self._channel]))

    def take_outliers(self) -> Floats:
        return self._tracker.take_outliers()

    def take_passing(self) -> dict[str, Condition]:
        """Conditions that were true at some sample since the last call, though perhaps not at the newest."""
        passing, self._passing = self._passing, {}
        return passing

    def state(self) -> State:
        state = self._tracker.state()
        if self.primary == "photodiode":
            state = self.diode.shown_state(state)
        if not self._reading_is_good:
            state = replace(state, temperature_K=None, rate_K_per_s=None)
        state = self._calibrated(replace(state, time_s=self._newest_s))
        found = {
            "over_range": self._over_range.condition(),
            "over_temperature": self._over_temperature.condition(),
            "rate_limit": self._rate_limit.condition(state.rate_K_per_s),
            "stuck_sensor": instruments.stuck(self._recent["pyrometer"], self._recent["photodiode"], self.settings),
            "channels_disagree": self._compare_channels(),
            "measurement_overrun": self._overrun.condition(state, self.measurement),
        }
        self.conditions = melts.of_state(state, self.last_melt, self.settings.required_s)
        self.conditions |= {name: condition for name, condition in found.items() if condition is not None}
        return replace(state, alarms=tuple(self.conditions))

    @property
    def _channel(self) -> Primary:
        return self.primary or "pyrometer"

    @property
    def _tracker(self) -> Tracker:
        return self._trackers[self._channel]

    def _choose(self, primary: Primary) -> None:
        if primary != self.primary:
            self.primary, self._newest_s = primary, None
            self.set_history(self._history)

    def _analyse(self, channel: Channel, samples: Samples, good: Samples) -> list[Plateau]:
        newest = len(samples) - 1 - int(np.argmax(samples.time_s[::-1]))
        if self._newest_s is None or samples.time_s[newest] >= self._newest_s:
            self._newest_s = float(samples.time_s[newest])
            self._reading_is_good = len(good) > 0 and good.time_s.max() == self._newest_s
        self._note_unstamped(good)
        time_s, temperature_K = self._temperatures(channel, good)
        if channel == "photodiode" and len(good):
            self._reading_is_good &= len(time_s) > 0 and time_s.max() == self._newest_s
        return self._take(self._tracker.add(time_s, temperature_K)) if len(time_s) else []

    def _note_unstamped(self, good: Samples) -> None:
        unstamped_s = good.time_s[good.flag & int(Flag.ARRIVAL_TIME) != 0]
        if len(unstamped_s):
            from_s, to_s = float(unstamped_s.min()), float(unstamped_s.max())
            if self._unstamped and from_s - self._unstamped[-1][1] < _FRESH_S:
                from_s = min(from_s, self._unstamped.pop()[0])
            self._unstamped = [*self._unstamped[-100:], (from_s, to_s)]

    def _temperatures(self, channel: Channel, good: Samples) -> tuple[Floats, Floats]:
        if channel == "pyrometer":
            return good.time_s, good.value
        temperature_K = self.diode.analysed_K(good.value, self._ambient_K(good.time_s))
        lit = np.isfinite(temperature_K)
        return good.time_s[lit], temperature_K[lit]

    def _ambient_K(self, time_s: Floats) -> Floats | None:
        ambient = self._recent["ambient"]
        if not len(ambient):
            return None
        # The reading before each sample, not one after it: a live station could not have known that.
        return ambient.value[np.maximum(np.searchsorted(ambient.time_s, time_s, "right") - 1, 0)]

    def _take(self, found: list[Plateau]) -> list[Plateau]:
        done = []
        for plateau in found:
            done.append(self._complete(plateau))
            self._remember(done[-1])
        return done

    def _remember(self, plateau: Plateau) -> None:
        if self._history and overlap(self._history[-1], plateau):
            self._history.pop()
        self._history = [*self._history[1 - HISTORY :], plateau]
        self._repin()

    def _complete(self, plateau: Plateau) -> Plateau:
        """Add what the station knows and the plateau analysis does not."""
        plateau = replace(plateau, version=__version__, channel=self._channel)
        if self.primary == "photodiode":
            plateau = replace(self.diode.shown(plateau), calibration=self.diode.label)
        if plateau.photodiode_signal is None:
            plateau = replace(plateau, photodiode_signal=self._signal_at(plateau))
        if any(from_s <= plateau.limits_s[3] and plateau.limits_s[0] <= to_s for from_s, to_s in self._unstamped):
            plateau = replace(plateau, flags=(*plateau.flags, "arrival_times"))
        return self._with_reading(replace(plateau, absolute=self._pinning.absolute(plateau)))

    def _with_reading(self, plateau: Plateau) -> Plateau:
        return self.diode.with_reading(plateau, self._ambient_K(np.array([plateau.time_s or 0.0])))

    def _signal_at(self, plateau: Plateau) -> float | None:
        """The photodiode's signal at the POI, once its samples span the plateau."""
        at_s, (start_s, _, _, end_s) = plateau.time_s, plateau.limits_s
        time_s, signal = self._recent["photodiode"].between(start_s, end_s)
        if at_s is None or len(time_s) < 8 or time_s[0] > at_s or self._recent["photodiode"].time_s[-1] < end_s:
            return None
        return float(smooth_at(time_s, signal, np.array([at_s]))[0][0])

    def _fill_in_signal(self) -> list[Plateau]:
        """The photodiode's samples may come after the pyrometer's have finished a melt."""
        melt = self.last_melt
        if melt is None or melt.photodiode_signal is not None:
            return []
        signal = self._signal_at(melt)
        if signal is None:
            return []
        filled = self._with_reading(replace(melt, photodiode_signal=signal))
        self._history = [filled if plateau is melt else plateau for plateau in self._history]
        self._repin()
        return [filled]

    def _repin(self) -> None:
        self._pinning.follow(self._history, self._channel)
        self.diode.pin(self._pinning.photodiode_signal)

    def _calibrated(self, state: State) -> State:
        diode = self._recent["photodiode"]
        if len(diode) and state.time_s is not None and abs(diode.time_s[-1] - state.time_s) < _FRESH_S:
            self._diode_is_lit = bool(np.isfinite(self.diode.analysed_K(diode.value[-1:])[0]))
            diode_K = float(self.diode.temperature_K(diode.value[-1:], self._ambient_K(diode.time_s[-1:]))[0])
            state = replace(state, photodiode_K=diode_K if np.isfinite(diode_K) else None)
        if state.temperature_K is None or state.time_s is None:
            return state
        calibrated_K, u_K = self._pinning.reading(state.temperature_K, state.time_s)
        return replace(state, calibrated_K=calibrated_K, calibrated_u_K=u_K)

    def _compare_channels(self) -> Condition | None:
        span_s = self._disagreement.span_s(self._recent["pyrometer"], self._recent["photodiode"])
        if span_s is None or self.diode.thermometer is None:
            return None
        time_s, reading_K = self._recent["pyrometer"].between(*span_s)
        diode_s, signal = self._recent["photodiode"].between(*span_s)
        pinned_K = self._pinning.calibrated_K(reading_K, span_s[1])
        diode_K = self.diode.temperature_K(signal, self._ambient_K(diode_s))
        return self._disagreement.condition((time_s, reading_K if pinned_K is None else pinned_K), (diode_s, diode_K))

    def _note(self, name: str, condition: Condition | None) -> None:
        if condition is not None:
            self._passing[name] = condition

    def _forget(self, channel: Channel) -> None:
        for name, buffer in self._recent.items():
            if channel in (name, self.primary):
                # A channel that runs ahead is kept until the analysed one has caught up.
                kept_s = _KEPT_S if name != "pyrometer" else 5 * self.settings.alarms.stuck_s
                from_s = -np.inf if self._newest_s is None else self._newest_s - kept_s
                buffer.forget_before(min(from_s, buffer.time_s[-1]) if len(buffer) else from_s)
