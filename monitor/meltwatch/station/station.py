"""One furnace: samples in, plateaus and states out. It has no clock, socket or database."""

from collections.abc import Iterable

from msgspec.structs import replace

from meltwatch.alarms.catalogue import Condition, names_of
from meltwatch.alarms.conditions import Conditions, of_faults
from meltwatch.health import Fault
from meltwatch.health.readings import ReadingHealth
from meltwatch.model import Candidate, Limits, Measurement, Plateau, State
from meltwatch.model.samples import Channel, Floats, Primary, Samples
from meltwatch.plateau import Tracker, accepted, analyze_limits, state_at
from meltwatch.settings.station import StationSettings
from meltwatch.station.history import History
from meltwatch.station.readings import Readings
from meltwatch.station.scales import Scales
from meltwatch.version import __version__

# The others go first, so that a plateau finds them there when it ends.
FEEDING_ORDER: tuple[Channel, ...] = ("ambient", "furnace", "photodiode", "pyrometer")


class Station:
    """It adds its results to `history`, which its owner may change too. `channels` are those known beforehand."""

    def __init__(
        self, settings: StationSettings, history: History | None = None, channels: Iterable[Channel] = ()
    ) -> None:
        self.history = history or History()
        self._identity = settings.identity()
        self.measurement: Measurement | None = None
        self.conditions: dict[str, Condition] = {}  # as of the last `state()`
        self.faults: list[Fault] = []  # likewise
        self._readings = Readings(channels, settings.alarms.stuck_s)
        self._health = ReadingHealth(self._readings.recent, settings.required_s, settings.alarms.stuck_s)
        self.scales = Scales(settings, self._readings, self.history)
        self._alarms = Conditions(settings, self._readings.pyrometer, self._readings.photodiode)
        self._trackers = {
            "pyrometer": Tracker(settings.for_plateaus()),
            "photodiode": Tracker(replace(settings.for_plateaus(), shape_only=self.scales.diode.needs_pin)),
        }

    def add(self, channel: Channel, samples: Samples) -> list[Plateau]:
        """Returns the plateaus that these samples finished or revised."""
        if not len(samples) or channel == "spectrum":
            return []
        usable = self._readings.add(channel, samples)
        self._health.add(channel, samples, self.primary)
        found = self._find_plateaus(channel, usable)
        results = self._calibrate(found) + self._fill_in_signal(channel)
        self._alarms.add(channel, samples, usable)
        self._readings.forget(channel)
        return results

    def finish(self) -> list[Plateau]:
        """No more samples will come."""
        return self._calibrate(self._tracker.finish(self._earlier()))

    def fit(self, samples: Samples, given: Limits | Candidate) -> Plateau:
        """The melt within those limits, or that candidate's plateau. The other channels are added beforehand."""
        usable = self._readings.add(self.primary, samples) if len(samples) else samples
        if len(samples):
            self._health.add(self.primary, samples, self.primary)
        curve, settings = self.scales.analysed_K(usable), self._tracker.settings
        found = (
            analyze_limits(*curve, given, settings) if isinstance(given, Limits) else accepted(*curve, given, settings)
        )
        return self._calibrate([found])[0]

    def state(self) -> State:
        state = self.scales.shown(self._tracker.state(self._earlier()))
        state = state_at(state, self._readings.newest_s, self._tracker.settings.required_s)  # even an unusable one
        self.conditions = self._alarms.now(state, self.history.last_melt, self.measurement, self.scales.compared())
        now_s, stuck_at_K = state.time_s or 0.0, self._tracker.furnace_stuck_at_K
        self.faults = [*self._health.faults(self.primary, now_s), *self._health.stuck_furnace(stuck_at_K)]
        self.conditions |= of_faults(self.faults)
        if state.phase == "melting" and state.limits_s and self._health.clock_stood(state.limits_s.start_s, now_s):
            state = replace(state, flags=tuple(dict.fromkeys([*state.flags, "gap", "clock_stood"])))
        return replace(state, alarms=names_of(self.conditions))

    def take_outliers(self) -> Floats:
        return self._tracker.take_outliers()

    def take_candidates(self) -> list[Candidate]:
        return [replace(one, channel=self.primary) for one in self._tracker.take_candidates()]

    def take_passing(self) -> dict[str, Condition]:
        return self._alarms.take_passing() | of_faults(self._health.take_passing())

    @property
    def primary(self) -> Primary:
        return self._readings.primary

    @property
    def resume_s(self) -> float | None:
        """A new station, given the finished plateaus and the samples from here on, goes on as this one would."""
        return self._tracker.resume_s(self._earlier())

    @property
    def _tracker(self) -> Tracker:
        return self._trackers[self.primary]

    def _earlier(self) -> tuple[Plateau, ...]:
        self.scales.pin()
        return self.scales.analysed_history

    def _find_plateaus(self, channel: Channel, usable: Samples) -> list[Plateau]:
        if channel == "furnace" and len(usable):
            self._trackers["pyrometer"].add_furnace(usable.time_s, usable.value)
            # A photodiode's scale with an unknown offset cannot be set beside the furnace's.
            if "pyrometer" not in self._readings.channels and not self.scales.diode.needs_pin:
                self._trackers["photodiode"].add_furnace(usable.time_s, usable.value)
        if channel != self.primary:
            return []
        earlier = self._earlier()
        return self._tracker.add(*self.scales.analysed_K(usable), earlier)

    def _calibrate(self, found: list[Plateau]) -> list[Plateau]:
        """One by one into the history, for a melt pins the scale of the freeze after it."""
        results = []
        for plateau in found:
            self.scales.pin()
            result = self.scales.calibrated(
                replace(plateau, version=__version__, channel=self.primary, identity=self._identity)
            )
            flags = [*result.flags, *self._health.flags(self.primary, result.limits_s)]
            flags += ["arrival_times"] * self._readings.has_unstamped(result.limits_s)
            result = replace(result, flags=tuple(dict.fromkeys(flags)))
            if "clock_stood" in flags and result.too_short:  # it lasted longer than its stamps say
                result = replace(result, too_short=None, advised_step_K=None)
            self.history.add(result)
            results.append(result)
        return results

    def _fill_in_signal(self, channel: Channel) -> list[Plateau]:
        """The photodiode's samples may come after the pyrometer's have finished a melt."""
        melt = self.history.last_melt if channel == "photodiode" != self.primary else None
        if melt is None or melt.photodiode_signal is not None or (filled := self.scales.with_signal(melt)) is melt:
            return []
        self.history.revise(melt, filled)
        return [filled]
