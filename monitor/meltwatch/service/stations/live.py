"""One station as the running monitor holds it: its channels, its latest analysis, and whether it is live."""

import math
import time
from collections import Counter

import numpy as np
from msgspec.structs import replace

from meltwatch.alarms.catalogue import Condition
from meltwatch.model import State
from meltwatch.model.samples import Channel, Flag, Refusal, Samples, primary_of
from meltwatch.model.view import ChannelHealth, PoiPoint, StationStatus
from meltwatch.service.changes import Changes
from meltwatch.service.stations.analysis import Report
from meltwatch.service.stations.feed import Feed
from meltwatch.service.stations.scheduler import AnalysisScheduler
from meltwatch.station.timeline import JUMP_S
from meltwatch.store.writer import Stored

_SILENT_S = 5.0
_SILENT_FOR_GOOD_S = 600.0
_IN_VIEW_S = 1800.0
_MELT_IN_VIEW_S = 3 * 3600.0
_BEFORE_ONSET_S = 300.0
_TRAIL = 1000
_WARNING_SHOWN_S = 150.0


class LiveStation:
    def __init__(self, name: str, scheduler: AnalysisScheduler, refused: int, overrides: dict[str, object]) -> None:
        self.name, self.scheduler, self.refused, self.overrides = name, scheduler, refused, overrides
        self.feeds: dict[Channel, Feed] = {}
        self.refused_in: Counter[str] = Counter()  # by channel, since the monitor started
        self.report: Report | None = None
        self.outside: dict[str, Condition] = {}  # conditions that go by the monitor's clock and not by the samples
        self.trail: list[PoiPoint] = []
        self.only_imported = False  # until a first message comes, nothing is expected of it
        self.revision = 0
        self.changes = Changes()
        self._since_at_s = time.monotonic()
        self._silent_for_good: bool | None = None
        self._warnings: dict[str, float] = {}

    @property
    def primary(self) -> Channel:
        return primary_of(self.feeds)

    @property
    def state(self) -> State:
        state = self.report.state if self.report else State()
        return replace(state, alarms=(*state.alarms, *self.outside)) if self.outside else state

    def add(self, stored: Stored, retained: bool, now_s: float) -> None:
        feed = self.feeds.get(stored.channel) or self.feeds.setdefault(stored.channel, Feed())
        feed.unit = stored.unit
        feed.add(stored, retained, now_s)
        if len(stored.block):
            self.scheduler.add(stored.channel, stored.block)
            self._silent_for_good = None

    def refuse(self, refusal: Refusal) -> None:
        self.refused += 1
        self.refused_in[refusal.channel] += 1

    def warn(self, warning: Refusal, now_s: float) -> None:
        self._warnings = {text: at_s for text, at_s in self._warnings.items() if now_s - at_s < _WARNING_SHOWN_S}
        if len(self._warnings) < 10:
            self._warnings[f"{warning.channel}: {warning.reason}"] = now_s

    def take(self, report: Report | None) -> None:
        before, self.report = self.state, report
        self.revision += report is None or report.revised or report.stepped
        state = self.state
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
        quiet_s = now_s - max(feed.stored_at_s, listening_at_s, self._since_at_s)
        for_good = quiet_s > _SILENT_FOR_GOOD_S
        if quiet_s > max(_SILENT_S, 3 * feed.cadence_s) and self._silent_for_good is not for_good:
            self._silent_for_good = for_good
            self.scheduler.fall_silent(for_good)

    def no_data(self, now_s: float, listening_at_s: float, raised: bool) -> Condition | None:
        """Time in which the monitor did not listen counts only for an alarm that is `raised` already."""
        from_at_s = -math.inf if raised else max(listening_at_s, self._since_at_s)
        main = self._main_feed()
        if self.only_imported and not self.refused and all(one.fresh_at_s == -math.inf for one in self.feeds.values()):
            return None
        if now_s - max(main.fresh_at_s, from_at_s) > self._patience_s(main):
            if not self.feeds:
                return Condition("Every message has been refused. The diagnostics page says why.")
            return Condition(f"No new readings come from the {self.primary}.")
        for channel in ("photodiode", "furnace"):
            feed = self.feeds.get(channel)
            if feed is None or feed.fresh_at_s == -math.inf:
                continue
            # An incident of its own, so that it cannot hide a later silence of the main channel.
            if now_s - max(feed.fresh_at_s, main.steady_at_s, listening_at_s) > 2 * self._patience_s(feed):
                return Condition(f"No new readings come from the {channel}.", f"{channel} {feed.fresh_at_s}")
        return None

    def now_in_samples_s(self) -> float:
        """The present moment on the sender's clock, while that is known."""
        feed = self._main_feed()
        age_s = feed.age_s(time.monotonic())
        if feed.newest is None or age_s is None or age_s > self._patience_s(feed):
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
        return StationStatus(
            name=self.name,
            state=state,
            primary=self.primary,
            live=age_s is not None and age_s <= self._patience_s(main),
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
            view_from_s=_view_from_s(state),
            revision=self.revision,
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
                    rate_Hz=feed.rate_Hz if age_s is not None and age_s <= self._patience_s(feed) else None,
                    age_s=age_s,
                    clock_offset_s=None if feed.flags & int(Flag.ARRIVAL_TIME) else feed.clock_offset_s,
                    refused=self.refused_in[channel],
                )
            )
        return found

    def _main_feed(self) -> Feed:
        return self.feeds.get(self.primary) or Feed()

    def _patience_s(self, feed: Feed) -> float:
        limits = self.scheduler.settings.alarms
        return limits.no_data_s if "no_data_s" in limits.model_fields_set else max(limits.no_data_s, 3 * feed.cadence_s)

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
        state = replace(state, time_s=time_s, temperature_K=reading_K, calibrated_K=calibrated_K)
        diode = self.feeds.get("photodiode")
        if state.photodiode_K is None or diode is None or diode.newest is None or diode.newest[1] is None:
            return state
        diode_K = self.in_kelvin(Samples.of([diode.newest[0]], [diode.newest[1]])).value
        return replace(state, photodiode_K=float(diode_K[0]) if len(diode_K) else None)

    def _notices(self, now_s: float) -> tuple[str, ...]:
        notices = list(self.report.notices if self.report else ())
        for channel, feed in self.feeds.items():
            if feed.flags & int(Flag.UNIT_ASSUMED) and feed.unit == "K":
                notices.append(f"{channel}: unit assumed. Its messages name none, and are taken as kelvin.")
        return (*notices, *(text for text, at_s in self._warnings.items() if now_s - at_s < _WARNING_SHOWN_S))


def _view_from_s(state: State) -> float | None:
    if state.time_s is None:
        return None
    from_s = state.time_s - _IN_VIEW_S
    onset_s = state.limits_s.start_s if state.limits_s else None
    if onset_s is not None and (state.phase == "melting" or state.time_s - onset_s < _MELT_IN_VIEW_S):
        from_s = min(from_s, onset_s - _BEFORE_ONSET_S)
    return from_s // _BEFORE_ONSET_S * _BEFORE_ONSET_S  # in steps, so that the curve is not cut anew at each sample
