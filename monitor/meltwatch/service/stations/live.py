"""One station as the running monitor holds it: its channels, its latest analysis, and whether it is live."""

import math
import time
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from msgspec.structs import replace

from meltwatch.alarms.catalogue import KINDS, Condition, names_of
from meltwatch.alarms.conditions import of_faults
from meltwatch.alarms.sensors import SensorLimit
from meltwatch.alarms.watching import unwatched
from meltwatch.health import Fault
from meltwatch.model import State
from meltwatch.model.samples import Channel, Flag, Refusal, Samples, primary_of, sensor_channel, sensor_name, spoken
from meltwatch.model.view import ChannelHealth, PoiPoint, SensorReading, StationStatus
from meltwatch.plateau import furnace_is_far, state_at
from meltwatch.service.changes import Changes
from meltwatch.service.stations.analysis import Report
from meltwatch.service.stations.feed import Feed
from meltwatch.service.stations.scheduler import AnalysisScheduler
from meltwatch.service.stations.silence import Silence, main_channel, patience_s
from meltwatch.service.stations.wishes import Wishes
from meltwatch.station.timeline import JUMP_S
from meltwatch.store.reader import as_samples
from meltwatch.store.writer import Stored

_SILENT_S = 5.0
_SILENT_FOR_GOOD_S = 600.0
_SENDING_TOGETHER_S = 300.0  # a channel that stopped longer before the main one is no longer in use
_HEATING_S = 60.0  # after so long a furnace on standby is on again
_JUDGED_S = 30.0
_IN_VIEW_S = 1800.0
_MELT_IN_VIEW_S = 3 * 3600.0
_BEFORE_ONSET_S = 300.0
_TRAIL = 1000
_WARNING_SHOWN_S = 150.0
_REPORT_SHOWN_S = 75.0  # a bridge repeats its report every 30 s
_MOST_REPORTS = 40


class LiveStation:
    def __init__(self, name: str, scheduler: AnalysisScheduler, overrides: dict[str, object], notifies: bool) -> None:
        self.name, self.scheduler, self.overrides, self._notifies = name, scheduler, overrides, notifies
        self.feeds: dict[Channel, Feed] = {}
        self.silence, self.wishes = Silence(self.feeds), Wishes(name)
        self.refused = 0
        self.refused_in: Counter[str] = Counter()  # by channel, since the monitor started
        self.report: Report | None = None
        self.outside: dict[str, Condition] = {}  # conditions that the analysis does not judge
        self.broker_problems: Sequence[str] = ()
        self.trail: list[PoiPoint] = []
        self.only_imported = False  # until a first message comes, nothing is expected of it
        self.standby = self.archived = False
        self.revision = self.marks_revision = 0
        self.changes = Changes()
        self._limits: dict[Channel, SensorLimit] = {
            sensor_channel(sensor): SensorLimit(sensor, limits) for sensor, limits in scheduler.settings.sensors.items()
        }
        self.scans_revision = 0
        self._heating_since_s = self._far_since_s = math.inf
        self._silent_for_good: bool | None = None
        self._warnings: dict[str, float] = {}
        self._bridge_reports: dict[str, tuple[Sequence[str], float]] = {}

    @property
    def primary(self) -> Channel:
        return primary_of(self.feeds)

    @property
    def state(self) -> State:
        state = self.report.state if self.report else State()
        return replace(state, alarms=names_of([*state.alarms, *self.outside])) if self.outside else state

    @property
    def newest_s(self) -> float | None:
        """The newest stamp, also of a station that has nothing to analyse."""
        newest = self._main_feed().newest
        return self.state.time_s or (newest[0] if newest else None)

    def resume(self, feeds: Mapping[Channel, Feed]) -> None:
        """With the channels as they are stored."""
        self.feeds |= feeds
        newest_s = {channel: feed.stored_until_s for channel, feed in feeds.items() if feed.stored_until_s is not None}
        main_s = newest_s.get(main_channel(feeds), math.inf)
        self.silence.expect(channel for channel, at_s in newest_s.items() if at_s > main_s - _SENDING_TOGETHER_S)
        for channel, limit in self._limits.items():
            if (feed := feeds.get(channel)) and feed.newest and feed.newest[1] is not None:
                limit.add(np.array(feed.newest[1:]), feed.unit)

    def add(self, stored: Stored, retained: bool, now_s: float) -> dict[str, Condition]:
        """Returns the conditions that these samples made true, however briefly."""
        channel, passing = stored.channel, {}
        feed = self.feeds.get(channel) or self.feeds.setdefault(channel, Feed(channel))
        newest_s = feed.newest[0] if feed.newest else -math.inf
        feed.add(stored, retained, now_s)
        if not retained:
            self.silence.expect([channel])
        if len(stored.block) and sensor_name(channel) is None:
            self.scheduler.add(channel, stored.block)
            self._silent_for_good = None
        if channel == "spectrum":
            self.scans_revision += 1
        if limit := self._limits.get(channel):
            usable, before = as_samples(stored.block).usable(), limit.condition
            if condition := limit.add(usable.value[np.argsort(usable.time_s, kind="stable")], feed.unit):
                passing[f"sensor_limit:{channel}"] = condition
            if len(usable) and 0 < newest_s - usable.time_s.max() < JUMP_S:  # late ones say nothing of the present
                limit.condition = before
        wished: Channel = "pyrometer" if channel == self.primary else channel
        if self.wishes.wants(wished):
            usable = as_samples(stored.block).usable()
            usable = self._believed(usable) if channel == "furnace" else usable
            self.wishes.read(wished, usable if wished == channel else self.in_kelvin(usable))
        return passing

    def _believed(self, furnace: Samples) -> Samples:
        """A dead sensor must not say that the furnace is cold. One that is far off waits until it has been judged."""
        cavity_K = self.state.temperature_K
        if not len(furnace) or cavity_K is None or not furnace_is_far(furnace.value, np.array(cavity_K)).any():
            self._far_since_s = math.inf
        else:
            self._far_since_s = min(self._far_since_s, float(furnace.time_s[-1]))
            furnace = furnace[furnace.time_s > self._far_since_s + _JUDGED_S]
        return furnace[:0] if self.report and "sensor_fault:furnace" in self.report.conditions else furnace

    def set_standby(self, standby: bool) -> None:
        if standby != self.standby:
            self.standby, self._heating_since_s = standby, math.inf
            self.silence.begin_anew()

    def is_back(self, channel: Channel, now_s: float) -> bool:
        """Whether readings have just come again. Those of a furnace that is cooling down may never have stopped."""
        feed = self.feeds[channel]
        if channel != main_channel(self.feeds) or feed.fresh_at_s != now_s:
            return False
        phase, at_s = self.state.phase, self.state.time_s or 0.0
        self._heating_since_s = min(self._heating_since_s, at_s) if phase == "heating" else math.inf
        return at_s - self._heating_since_s > _HEATING_S or feed.has_resumed

    def refuse(self, refusal: Refusal) -> None:
        self.refused += 1
        self.refused_in[refusal.channel] += 1

    def warn(self, warning: Refusal, now_s: float) -> None:
        self._warnings = {text: at_s for text, at_s in self._warnings.items() if now_s - at_s < _WARNING_SHOWN_S}
        if len(self._warnings) < 10:
            self._warnings[f"{warning.channel}: {warning.reason}"] = now_s

    def hear_bridge(self, channel: str, troubles: Sequence[str], now_s: float) -> None:
        fresh = [item for item in self._bridge_reports.items() if now_s - item[1][1] < _REPORT_SHOWN_S]
        self._bridge_reports = dict(fresh[-_MOST_REPORTS:]) | {channel: (troubles, now_s)}

    def take(self, report: Report | None) -> None:
        before, self.report = self.state, report
        self.revision += report is None or report.revised or report.stepped
        state = self.state
        self.wishes.follow(state, list(report.new_melts) if report else [])
        if state.time_s is None or (self.trail and state.time_s < self.trail[-1].time_s):
            self.trail = []
        if self.trail and state.limits_s and (state.limits_s.start_s or -math.inf) > self.trail[-1].time_s:
            self.trail = []
        settled = before.provisional and not state.provisional
        if state.time_s is not None and state.poi_K is not None and (state.provisional or settled):
            kept = self.trail[::2] if len(self.trail) >= _TRAIL else self.trail
            earlier = [point for point in kept if point.time_s < state.time_s]
            self.trail = [*earlier, PoiPoint(state.time_s, state.poi_K, state.poi_u_K)]

    def is_sending(self, now_s: float) -> bool:
        return any(now_s - feed.stored_at_s < _SILENT_S for feed in self.feeds.values())

    def notice_silence(self, now_s: float, listening_at_s: float) -> None:
        """A log that stops just after a melt still gets its result."""
        feed = self.feeds.get(self.primary)
        if feed is None or self.report is None:
            return
        quiet_s = now_s - max(feed.stored_at_s, listening_at_s, self.silence.since_at_s)
        for_good = quiet_s > _SILENT_FOR_GOOD_S
        if quiet_s > max(_SILENT_S, 3 * feed.cadence_s) and self._silent_for_good is not for_good:
            self._silent_for_good = for_good
            self.scheduler.fall_silent(for_good)

    def conditions(self, now_s: float, listening_at_s: float, silent: Collection[str]) -> dict[str, Condition]:
        """Those that the analysis does not judge. `silent` are the subjects for which `no_data` is raised."""
        found = of_faults(self._faults())
        found |= {f"sensor_limit:{channel}": one.condition for channel, one in self._limits.items() if one.condition}
        is_new = self.only_imported and not self.refused and all(f.fresh_at_s == -math.inf for f in self.feeds.values())
        if not (self.standby or is_new):
            found |= self.silence.conditions(self.scheduler.settings, now_s, listening_at_s, silent)
        if self.scheduler.failure is not None:
            found["analysis_failed"] = Condition(self.scheduler.failure)
        return found

    def now_in_samples_s(self) -> float:
        """The present moment on the sender's clock, while that is known."""
        feed = self._main_feed()
        age_s = feed.age_s(time.monotonic())
        if feed.newest is None or age_s is None or not self._is_fresh(feed, age_s):
            return time.time()
        return feed.newest[0] + age_s

    def in_kelvin(self, signal: Samples) -> Samples:
        """The photodiode's samples as temperatures, where its scale is known."""
        if self.report is None:
            return signal[:0]
        ambient = self.feeds.get("ambient")
        value_K = self.report.diode.temperature_K(
            signal.value, ambient.newest[1] if ambient and ambient.newest else None
        )
        return Samples(signal.time_s, value_K, signal.flag)[np.isfinite(value_K)]

    def status(self) -> StationStatus:
        now_s, main, settings = time.monotonic(), self._main_feed(), self.scheduler.settings
        state, age_s, measurement = self._newest_state(), main.age_s(now_s), self.scheduler.measurement
        reference_K, reference_u_K = settings.reference() or (None, None)
        left_s = None
        if measurement is not None and measurement.stop_s is None and state.time_s is not None:
            left_s = measurement.start_s + measurement.planned_s - max(state.time_s, measurement.start_s)
        compares = bool(self.report and self.report.diode.thermometer) and {"pyrometer", "photodiode"} <= {*self.feeds}
        off = unwatched(settings, self.feeds, standby=self.standby, compares=compares, notifies=self._notifies)
        off = dict.fromkeys(KINDS, "The station is archived.") if self.archived else off
        sensors = {name for name in map(sensor_name, self.feeds) if name is not None} | settings.sensors.keys()
        conditions = [*self.outside, *(self.report.conditions if self.report else ())]
        return StationStatus(
            name=self.name,
            state=state,
            primary=self.primary,
            live=self._is_fresh(main, age_s),
            age_s=age_s,
            samples={channel: feed.samples for channel, feed in self.feeds.items()},
            refused=self.refused,
            units={channel: feed.unit for channel, feed in self.feeds.items()},
            notices=self._notices(now_s),
            cell=settings.cell,
            reference_K=reference_K,
            reference_u_K=reference_u_K,
            required_s=settings.required_s,
            identity=settings.identity(),
            measurement=measurement,
            measurement_left_s=left_s,
            view_from_s=_view_from_s(state, state.time_s or self.newest_s),
            revision=self.revision,
            marks_revision=self.marks_revision,
            scans_revision=self.scans_revision,
            lamp=settings.transfer.lamp,
            furnace=self._reading("furnace", now_s) if "furnace" in self.feeds else None,
            sensors={name: self._reading(sensor_channel(name), now_s) for name in sorted(sensors)},
            faulty=tuple(key.partition(":")[2] for key in conditions if key.startswith("sensor_fault:")),
            standby=self.standby,
            archived=self.archived,
            watching=tuple(name for name in KINDS if name not in off),
            unwatched={name: off[name] for name in KINDS if name in off},
        )

    def channels(self) -> list[ChannelHealth]:
        now_s, found = time.monotonic(), []
        feeds: dict[str, Feed] = {str(channel): feed for channel, feed in self.feeds.items()}
        for channel in sorted({*feeds, *filter(None, self.refused_in)}):
            feed = feeds.get(channel) or Feed()
            age_s = feed.age_s(now_s)
            found.append(
                ChannelHealth(
                    station=self.name,
                    channel=channel,
                    samples=feed.samples,
                    rate_Hz=feed.rate_Hz if self._is_fresh(feed, age_s) else None,
                    age_s=age_s,
                    clock_offset_s=None if feed.flags & int(Flag.ARRIVAL_TIME) else feed.clock_offset_s,
                    refused=self.refused_in[channel],
                )
            )
        return found

    def _main_feed(self) -> Feed:
        return self.feeds.get(main_channel(self.feeds)) or Feed()

    def _is_fresh(self, feed: Feed, age_s: float | None) -> bool:
        return age_s is not None and age_s <= patience_s(feed, self.scheduler.settings)

    def _reading(self, channel: Channel, now_s: float) -> SensorReading:
        feed, settings = self.feeds.get(channel) or Feed(), self.scheduler.settings
        limits, age_s = settings.sensors.get(sensor_name(channel) or ""), feed.age_s(now_s)
        return SensorReading(
            value=feed.newest[1] if feed.newest else None,
            unit=feed.unit or (limits and limits.unit) or "",
            age_s=age_s,
            fresh=age_s is not None and age_s <= self.silence.patience_s(channel, settings),
            min=limits.min if limits else None,
            max=limits.max if limits else None,
            beyond_limit=f"sensor_limit:{channel}" in self.outside,
        )

    def _newest_state(self) -> State:
        """The analysis runs a few times a second; the reading on the page need not wait for it."""
        state, feed = self.state, self.feeds.get("pyrometer")
        if feed is None or feed.newest is None:
            return state
        time_s, reading_K = feed.newest
        if reading_K is None or (state.time_s is not None and not 0 < time_s - state.time_s <= JUMP_S):
            return state
        calibrated_K = None
        if state.calibrated_K is not None and state.temperature_K is not None:
            calibrated_K = state.calibrated_K + reading_K - state.temperature_K
        state = state_at(state, time_s, self.scheduler.settings.required_s)
        state = replace(state, temperature_K=reading_K, calibrated_K=calibrated_K)
        diode = self.feeds.get("photodiode")
        if state.photodiode_K is None or diode is None or diode.newest is None or diode.newest[1] is None:
            return state
        diode_K = self.in_kelvin(Samples.of([diode.newest[0]], [diode.newest[1]])).value
        return replace(state, photodiode_K=float(diode_K[0]) if len(diode_K) else None)

    def _faults(self) -> list[Fault]:
        found = [fault for feed in self.feeds.values() for fault in feed.health.faults(time.time())]
        for channel, feed in self.feeds.items():
            if sensor_name(channel) is not None and feed.flags & int(Flag.OVER_RANGE | Flag.IMPLAUSIBLE):
                found.append(Fault(channel, f"The reading of {spoken(channel)} is over range, or implausible."))
            if (limit := self._limits.get(channel)) and (text := limit.wrong_unit(feed.unit)):
                found.append(Fault(channel, text))
        return found

    def _notices(self, now_s: float) -> tuple[str, ...]:
        notices = [
            f"The bridge says: {trouble}"
            for troubles, at_s in self._bridge_reports.values()
            for trouble in troubles
            if now_s - at_s < _REPORT_SHOWN_S
        ]
        notices += [*(fault.text for fault in self._faults()), *(self.report.notices if self.report else ())]
        for channel, feed in self.feeds.items():
            if feed.flags & int(Flag.UNIT_ASSUMED) and feed.unit == "K":
                notices.append(f"{channel}: unit assumed. Its messages name none, and are taken as kelvin.")
        notices += [text for text, at_s in self._warnings.items() if now_s - at_s < _WARNING_SHOWN_S]
        return (*notices, *self.broker_problems)


def _view_from_s(state: State, now_s: float | None) -> float | None:
    if now_s is None:
        return None
    from_s = now_s - _IN_VIEW_S
    onset_s = state.limits_s.start_s if state.limits_s else None
    if onset_s is not None and (state.phase == "melting" or now_s - onset_s < _MELT_IN_VIEW_S):
        from_s = min(from_s, onset_s - _BEFORE_ONSET_S)
    return from_s // _BEFORE_ONSET_S * _BEFORE_ONSET_S  # in steps, so that the curve is not cut anew at each sample
