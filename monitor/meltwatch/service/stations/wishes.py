"""One station's wishes to be told, as the running monitor holds them."""

import math

from msgspec.structs import replace

from meltwatch.alarms.wishes import WishWatch, described
from meltwatch.model import Event, Plateau, State, Wish
from meltwatch.model.samples import Channel, Samples


class Wishes:
    def __init__(self, station: str) -> None:
        self._station = station
        self._watches: dict[int, WishWatch] = {}
        self._changed: list[Wish] = []
        self._events: list[Event] = []

    def listed(self) -> list[Wish]:
        return [watch.wish for watch in self._watches.values()]

    def add(self, wish: Wish, newest_s: float | None) -> Wish:
        """`newest_s` is the station's newest stamp."""
        watch = WishWatch(replace(wish, text=described(wish)), -math.inf if newest_s is None else newest_s)
        self._watches[wish.id] = watch
        return watch.wish

    def remove(self, wish_id: int) -> None:
        self._watches.pop(wish_id, None)

    def wants(self, channel: Channel) -> bool:
        return any(one.wish.channel == channel and one.wish.phase is None for one in self._watches.values())

    def read(self, channel: Channel, usable: Samples) -> None:
        for watch in self._watches.values():
            if watch.wish.channel == channel and watch.wish.phase is None:
                self._note(watch, watch.add(usable.time_s, usable.value))

    def follow(self, state: State, new_melts: list[Plateau]) -> None:
        for watch in self._watches.values():
            self._note(watch, watch.follow(state, new_melts))

    def take_news(self) -> tuple[list[Wish], list[Event]]:
        """The wishes whose standing must be stored, and those to be told."""
        news, self._changed, self._events = (self._changed, self._events), [], []
        return news

    def _note(self, watch: WishWatch, told_s: float | None) -> None:
        if (watch.is_true, watch.told_s) != (watch.wish.is_true, watch.wish.told_s):
            watch.wish = replace(watch.wish, is_true=watch.is_true, told_s=watch.told_s)
            self._changed.append(replace(watch.wish, text=""))
        if told_s is not None:
            wish = watch.wish
            event = Event(
                kind="wish", station=self._station, id=wish.id, t=told_s, name=wish.name, text=f"{wish.text}."
            )
            self._events.append(event)
