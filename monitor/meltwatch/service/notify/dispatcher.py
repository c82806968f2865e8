"""The alarm book with its storage and its outbox. Both live in memory, so that a full disk can still be reported."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable, Collection, Mapping
from functools import partial

from meltwatch.alarms.catalogue import Condition
from meltwatch.alarms.lifecycle import AlarmLifecycle
from meltwatch.errors import StoreError
from meltwatch.model import Alarm, Event
from meltwatch.service.notify.notices import News
from meltwatch.service.notify.notifier import Notifier
from meltwatch.service.storage import Storage
from meltwatch.settings.config import Config
from meltwatch.store import alarm_log, audit
from meltwatch.store.writer import Writer

log = logging.getLogger(__name__)

_RETRY_S = 1.0


class AlarmDispatcher:
    def __init__(self, config: Config, storage: Storage, announce: Callable[[News], None]) -> None:
        self._storage, self._announce = storage, announce
        self.lifecycle = AlarmLifecycle(alarm_log.latest_records(storage.reader), config.notify.repeat_s)
        self._letters = {id: (change, served) for id, change, served in alarm_log.pending(storage.reader)}
        self._last_letter = max(self._letters, default=0)
        self._unsaved: list[Callable[[Writer], None]] = []
        self._unsent: list[tuple[News, int | None]] = []
        self._to_save, self._saving = asyncio.Event(), asyncio.Lock()
        self.notifier = Notifier(config.notify, self, config.web.public_url)

    def observe(self, station: str | None, names: Collection[str], conditions: Mapping[str, Condition]) -> None:
        self.lifecycle.observe(station, names, conditions, time.time())
        self._collect()

    def note(self, station: str, conditions: Mapping[str, Condition]) -> None:
        self.lifecycle.note(station, conditions, time.time())
        self._collect()

    def retire(self, station: str, names: Collection[str], by: str, comment: str) -> None:
        self.lifecycle.retire(station, names, by, comment, time.time())
        self._collect()

    def tell(self, event: Event) -> None:
        self._queue(event, notify=True)

    def failed_notifications(self) -> dict[str, Condition]:
        """After a restart such an alarm stays until its target has taken a message."""
        found = {name: f"Notifications do not reach {name}: {why}." for name, why in self.notifier.failed().items()}
        for alarm in self.lifecycle.listed():
            if alarm.name == "notification_failed" and alarm.active and self.notifier.is_unproven(alarm.subject):
                found.setdefault(alarm.subject, alarm.message)
        return {f"notification_failed:{name}": Condition(text) for name, text in found.items()}

    def tick(self) -> None:
        self.lifecycle.tick(time.time())
        self._collect()

    async def acknowledge(self, alarm_id: int, by: str, comment: str) -> Alarm:
        alarm = self.lifecycle.acknowledge(alarm_id, by, comment, time.time())
        self._audit(by, "acknowledge", alarm, {"comment": comment})
        await self.save()
        return alarm

    async def shelve(self, alarm_id: int, by: str, duration_s: float) -> Alarm:
        alarm = self.lifecycle.shelve(alarm_id, duration_s, time.time())
        self._audit(by, "shelve", alarm, {"shelved_until_s": alarm.shelved_until_s})
        await self.save()
        return alarm

    def _audit(self, by: str, action: str, alarm: Alarm, after: dict[str, object]) -> None:
        target = f"alarm {alarm.id}, {alarm.name}"
        self.later(lambda writer: audit.record(writer.db, by, action, alarm.station, target, None, after))

    async def pending(self) -> list[tuple[int, News, frozenset[str]]]:
        return [(id, change, served) for id, (change, served) in self._letters.items()]

    async def delivered(self, id: int, target_key: str, /) -> None:
        change, served = self._letters[id]
        self._letters[id] = change, served | {target_key}
        self.later(partial(alarm_log.save_letter, letter_id=id, change=change, served=served | {target_key}))

    async def done(self, id: int, /) -> None:
        del self._letters[id]
        self.later(partial(alarm_log.drop_letter, letter_id=id))

    async def run(self) -> None:
        while True:
            await self._to_save.wait()
            await self.save()
            if self._storage.failure is not None:
                await asyncio.sleep(_RETRY_S)

    async def save(self) -> None:
        """Store, then tell: a crash in between must not raise the alarm anew. If storing fails, tell all the same."""
        self._collect()
        async with self._saving:
            jobs, unsent = list(self._unsaved), list(self._unsent)
            if jobs:
                with contextlib.suppress(StoreError):
                    await self._storage.write(lambda writer: [job(writer) for job in jobs])
                    del self._unsaved[: len(jobs)]
            if not self._unsaved:
                self._to_save.clear()
            del self._unsent[: len(unsent)]
            for change, letter_id in unsent:
                log.info("%s", _log_line(change))
                self._announce(change)
                if letter_id is not None:
                    self._letters[letter_id] = change, frozenset()
                    self.notifier.wake()

    def _collect(self) -> None:
        for record, change, notify in self.lifecycle.take_entries():
            self.later(partial(alarm_log.save_record, record=record))
            if change is not None:
                self._queue(change, notify)

    def _queue(self, change: News, notify: bool) -> None:
        self._last_letter += notify
        self._unsent.append((change, self._last_letter if notify else None))
        if notify:
            self.later(partial(alarm_log.save_letter, letter_id=self._last_letter, change=change))

    def later(self, job: Callable[[Writer], None]) -> None:
        """Store something as soon as that can be done."""
        self._unsaved.append(job)
        self._to_save.set()


def _log_line(news: News) -> str:
    if isinstance(news, Event):
        return f"{news.station}: {news.text}"
    said = news.alarm.message if news.change == "raised" else ""
    return f"{news.alarm.station or 'monitor'}: {news.alarm.name} {news.change}. {said}"
