"""What an operator can add to a station: marks on its curve, and wishes to be told."""

from collections.abc import Callable
from functools import partial
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from meltwatch.errors import InputError
from meltwatch.model import Event, Mark, Wish
from meltwatch.model.times import unix_s
from meltwatch.service.stations.live import LiveStation
from meltwatch.service.stations.operations import decoded
from meltwatch.service.storage import Storage
from meltwatch.settings.wishes import checked_wish
from meltwatch.store import notes

LONGEST_MARK = 500


class NewMark(Struct, forbid_unknown_fields=True):
    text: Annotated[str, Meta(max_length=LONGEST_MARK)]
    t: float | str | None = None


def mark_in(payload: bytes) -> NewMark:
    """On MQTT, a mark may be plain text."""
    if not payload.lstrip().startswith(b"{"):
        payload = msgspec.json.encode({"text": payload.decode(errors="replace")})
    return decoded(payload, NewMark)


class Notes:
    def __init__(self, storage: Storage, announce: Callable[[Event], None]) -> None:
        self._storage, self._announce = storage, announce

    async def add_mark(self, live: LiveStation, new: NewMark, by: str) -> Mark:
        time_s = unix_s(new.t, "`t`") if isinstance(new.t, str) else new.t
        time_s = live.now_in_samples_s() if time_s is None else time_s
        if not new.text.strip() or not 0 <= time_s < 2e11:
            raise InputError("A mark needs some `text`. Its `t`, if it has one, is Unix time in seconds, or ISO 8601.")
        store = partial(notes.add_mark, station=live.name, time_s=time_s, text=new.text.strip(), by=by)
        mark, is_new = await self._storage.write(store)
        if is_new:
            live.marks_revision += 1
            self._announce(Event(kind="mark", station=live.name, id=mark.id, t=mark.t, text=mark.text, by=by))
        return mark

    async def add_wish(self, live: LiveStation, given: dict[str, object], by: str) -> Wish:
        wish = await self._storage.write(partial(notes.add_wish, station=live.name, wish=checked_wish(given), by=by))
        return live.wishes.add(wish, live.newest_s)

    async def remove_wish(self, live: LiveStation, wish_id: int, by: str) -> Wish:
        wish = await self._storage.write(partial(notes.remove_wish, station=live.name, wish_id=wish_id, by=by))
        live.wishes.remove(wish_id)
        return wish
