"""Which of a station's channels should be sending and are not. Times that end in `_at_s` are monotonic."""

import math
import time
from collections.abc import Collection, Iterable, Mapping

from meltwatch.alarms.catalogue import Condition
from meltwatch.model.samples import Channel, Flag, primary_of, sensor_channel, sensor_name, spoken
from meltwatch.service.stations.feed import Feed
from meltwatch.settings.station import StationSettings

_SLOWEST_SENSOR_S = 150.0  # until a sensor's pace is known


def main_channel(feeds: Mapping[Channel, Feed]) -> Channel:
    """The one that says whether the station is live. A station may have nothing but other sensors."""
    if feeds and all(sensor_name(channel) is not None for channel in feeds):
        return max(feeds, key=lambda channel: feeds[channel].fresh_at_s)
    return primary_of(feeds)


def patience_s(feed: Feed, settings: StationSettings) -> float:
    limits = settings.alarms
    return limits.no_data_s if "no_data_s" in limits.model_fields_set else max(limits.no_data_s, 3 * feed.cadence_s)


class Silence:
    def __init__(self, feeds: Mapping[Channel, Feed]) -> None:
        self._feeds, self.since_at_s = feeds, time.monotonic()
        self._expected: set[Channel] = set()

    def expect(self, channels: Iterable[Channel]) -> None:
        self._expected.update(one for one in channels if one not in ("ambient", "spectrum"))  # those come now and then

    def begin_anew(self) -> None:
        """Only the channels that send from now on are expected, and the configured sensors."""
        self._expected, self.since_at_s = set(), time.monotonic()

    def conditions(
        self, settings: StationSettings, now_s: float, listening_at_s: float, raised: Collection[str]
    ) -> dict[str, Condition]:
        """Time in which the monitor did not listen counts only for the subjects whose alarm is `raised` already."""
        name = main_channel(self._feeds)
        main, from_at_s = self._feed(name), max(listening_at_s, self.since_at_s)
        main_patience_s = patience_s(main, settings) if sensor_name(name) is None else self.patience_s(name, settings)
        is_silent = now_s - max(main.fresh_at_s, -math.inf if "" in raised else from_at_s) > main_patience_s
        others = sorted({*self._expected, *map(sensor_channel, settings.sensors), *filter(None, raised)})
        found, along = {}, []
        for channel in others:
            feed, wait_s = self._feed(channel), self.patience_s(channel, settings)
            if channel in raised:
                is_own = now_s - feed.fresh_at_s > wait_s
            elif channel == name:
                continue
            elif is_silent and feed.fresh_at_s < main.fresh_at_s + main_patience_s:  # one cause, so one alarm
                is_own = False
                along += [spoken(channel)] * (now_s - feed.fresh_at_s > main_patience_s / 2)
            else:
                is_own = now_s - max(feed.fresh_at_s, main.steady_at_s, from_at_s) > wait_s
            if is_own:
                found[f"no_data:{channel}"] = Condition(f"No new readings come from {spoken(channel)}.")
        if is_silent:
            nor = f" Nor do any come from {' or '.join(along[:10])}." * bool(along)
            found["no_data"] = Condition(self._of_main(name, now_s - main.stored_at_s < main_patience_s) + nor)
        return found

    def _of_main(self, channel: Channel, is_sending: bool) -> str:
        if not self._feeds:
            return "The station has given no reading yet. The diagnostics page says why."
        if is_sending and self._feed(channel).flags & int(Flag.IMPLAUSIBLE):
            return f"The {channel} sends only implausible values."
        return f"No new readings come from {spoken(channel)}."

    def _feed(self, channel: str) -> Feed:
        return self._feeds.get(channel) or Feed()  # type: ignore[call-overload]

    def patience_s(self, channel: str, settings: StationSettings) -> float:
        """Twice the main channel's, so that a common cause is seen as one."""
        feed, name = self._feed(channel), sensor_name(channel)
        if name is None or "no_data_s" in settings.alarms.model_fields_set:
            usual_s = 2 * patience_s(feed, settings)
        else:
            usual_s = 2 * patience_s(feed, settings) if feed.has_pace else _SLOWEST_SENSOR_S
        limits = settings.sensors.get(name or "")
        return (limits and limits.no_data_s) or usual_s
