"""What has come lately on a station's channels."""

from collections.abc import Iterable

import numpy as np

from meltwatch.health.readings import ambient_is_dead
from meltwatch.model import Limits
from meltwatch.model.buffer import Buffer
from meltwatch.model.samples import CHANNELS, Channel, Flag, Floats, Samples, primary_of

_KEPT_S = 3600.0
_MOST_KEPT = 1_000_000  # samples of a channel, however far it runs ahead of the analysed one
_UNSTAMPED_RUN_S = 60.0  # unstamped samples closer than this are one run


class Readings:
    def __init__(self, channels: Iterable[Channel], stuck_s: float) -> None:
        self.channels = set(channels)
        self.primary = primary_of(self.channels)
        self.recent: dict[Channel, Buffer] = {name: Buffer() for name in CHANNELS if name != "spectrum"}
        self.pyrometer, self.photodiode = self.recent["pyrometer"], self.recent["photodiode"]
        self._kept_s = max(_KEPT_S, 5 * stuck_s)
        self.newest_s: float | None = None  # of the primary channel
        self.newest_is_usable = True
        self._unstamped: list[tuple[float, float]] = []

    def add(self, channel: Channel, samples: Samples) -> Samples:
        """Returns the usable ones."""
        usable = samples.usable() if samples.flag.any() else samples
        self.channels.add(channel)
        if self.primary != primary_of(self.channels):
            self.primary, self.newest_s = primary_of(self.channels), None
        self.recent[channel].add(usable.time_s, usable.value)
        if channel == self.primary:
            self._note_unstamped(usable)
            newest_s = float(samples.time_s.max())
            if self.newest_s is None or newest_s >= self.newest_s:
                self.newest_s, self.newest_is_usable = newest_s, newest_s in usable.time_s
        return usable

    def forget(self, channel: Channel) -> None:
        for name, buffer in self.recent.items():
            if channel in (name, self.primary) and len(buffer):
                if self.newest_s is not None:  # a channel that runs ahead is kept until the analysed one has caught up
                    buffer.forget_before(min(self.newest_s - self._kept_s, buffer.time_s[-1]))
                buffer.keep_newest(_MOST_KEPT)

    def ambient_K(self, time_s: Floats) -> Floats | None:
        if not len(ambient := self.recent["ambient"]):
            return None
        # The reading before each sample, not one after it: a live station could not have known that.
        found_K = ambient.value[np.maximum(np.searchsorted(ambient.time_s, time_s, "right") - 1, 0)]
        return None if ambient_is_dead(found_K).any() else found_K

    def _note_unstamped(self, usable: Samples) -> None:
        unstamped_s = usable.time_s[usable.flag & int(Flag.ARRIVAL_TIME) != 0]
        if len(unstamped_s):
            from_s, to_s = float(unstamped_s.min()), float(unstamped_s.max())
            if self._unstamped and from_s - self._unstamped[-1][1] < _UNSTAMPED_RUN_S:
                from_s = min(from_s, self._unstamped.pop()[0])
            self._unstamped = [*self._unstamped[-100:], (from_s, to_s)]

    def has_unstamped(self, limits_s: Limits) -> bool:
        return any(from_s <= limits_s.end_s and limits_s.start_s <= to_s for from_s, to_s in self._unstamped)
