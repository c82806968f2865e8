"""Alarm changes go from the store's outbox to each target, in order, until each has taken them."""

import asyncio
import contextlib
import logging
import time
from collections import Counter
from dataclasses import dataclass, field
from typing import Protocol

from msgspec import Struct

from meltwatch.model import Event
from meltwatch.service.changes import woken
from meltwatch.service.notify.notices import News, Notice, Sender, notice_of, senders, trial_notice
from meltwatch.settings.notify import NotifySettings, TargetSettings

log = logging.getLogger(__name__)

_LOOK_AGAIN_S = 30.0
_PARTING_S = 3.0
_FAILED_AFTER = 2  # attempts: a server that stumbles once is no reason for an alarm


class Outbox(Protocol):
    async def pending(self) -> list[tuple[int, News, frozenset[str]]]:
        """Each change that is not done: its id, which grows with time, and the targets that have had it."""

    async def delivered(self, id: int, target_key: str, /) -> None: ...

    async def done(self, id: int, /) -> None: ...


class TargetResult(Struct, frozen=True):
    target: str
    sent: bool
    error: str | None


@dataclass
class _Letter:
    change: News
    seen_s: float = field(default_factory=time.monotonic)
    # Also kept here, so that nothing is sent twice while the store cannot record it.
    served: set[str] = field(default_factory=set)
    failures: Counter[str] = field(default_factory=Counter)

    @property
    def subject(self) -> tuple[object, ...]:
        news = self.change
        return (
            (news.station, news.id)
            if isinstance(news, Event)
            else (news.alarm.station, news.alarm.name, news.alarm.subject)
        )


@dataclass
class _Lane:
    """The way to one recipient of a target."""

    target: TargetSettings
    name: str
    sender: Sender
    work: asyncio.Event = field(default_factory=asyncio.Event)
    error: str | None = None  # of the latest attempt
    failures: int = 0  # in a row, not counting tests
    has_worked: bool = False

    def owes(self, letter: _Letter) -> bool:
        news, target = letter.change, self.target
        if self.name in letter.served or target.name in letter.served:
            return False
        station = news.station if isinstance(news, Event) else news.alarm.station
        if target.stations and station is not None and station not in target.stations:
            return False
        if isinstance(news, Event):
            return target.severity == "warning"
        if news.alarm.name == "notification_failed":  # it may stand for a critical alarm that did not arrive
            return news.alarm.subject != self.name
        return target.severity == "warning" or news.alarm.severity == "critical"


def _lanes(target: TargetSettings) -> list[_Lane]:
    found = senders(target)
    names = [f"{target.name}, recipient {number}" for number in range(1, len(found) + 1)]
    return [_Lane(target, name if len(found) > 1 else target.name, one) for name, one in zip(names, found, strict=True)]


class Notifier:
    """`link` is the monitor's public address, for the messages. A URL that cannot be used raises ConfigError."""

    def __init__(self, settings: NotifySettings, outbox: Outbox, link: str | None = None) -> None:
        self._settings, self._outbox, self._link = settings, outbox, link
        self._lanes = [lane for target in settings.target for lane in _lanes(target)]
        self._letters: dict[int, _Letter] = {}
        self._woken = asyncio.Event()
        self._sending: set[asyncio.Task[bool]] = set()

    @property
    def failing(self) -> dict[str, str]:
        """Why the latest attempt failed, by the name of the target or recipient."""
        return {lane.name: lane.error for lane in self._lanes if lane.error}

    def failed(self) -> dict[str, str]:
        """Those that a retry has not mended."""
        return {lane.name: lane.error for lane in self._lanes if lane.error and lane.failures >= _FAILED_AFTER}

    def is_unproven(self, name: str) -> bool:
        return any(lane.name == name and not lane.has_worked for lane in self._lanes)

    def wake(self) -> None:
        """The outbox has changed. Call it on the loop."""
        self._woken.set()

    async def test(self) -> list[TargetResult]:
        """Send one message to every target now, with no retry."""
        errors = await asyncio.gather(*(self._send(lane, trial_notice(self._link)) for lane in self._lanes))
        return [TargetResult(lane.name, error is None, error) for lane, error in zip(self._lanes, errors, strict=True)]

    async def run(self) -> None:
        try:
            async with asyncio.TaskGroup() as group:
                for lane in self._lanes:
                    group.create_task(self._serve(lane))
                await self._follow_outbox()
        finally:
            # A message that is on its way would otherwise go out again after the restart.
            with contextlib.suppress(Exception):
                async with asyncio.timeout(_PARTING_S):
                    await asyncio.gather(*self._sending)
            if any(letter.served for letter in self._letters.values()):
                with contextlib.suppress(Exception):
                    async with asyncio.timeout(_PARTING_S):
                        await self._settle()

    async def _follow_outbox(self) -> None:
        broken = False
        while True:
            self._woken.clear()
            try:
                await self._settle()
                broken = False
            except Exception as error:  # whatever ails the store, the alarms must keep going out
                if not broken:
                    log.warning("Notifications cannot be read or recorded: %s", error)
                broken = True
            await woken(self._woken, self._settings.retry_s if broken else _LOOK_AGAIN_S)

    async def _settle(self) -> None:
        """Take in new changes, and record what has been sent."""
        pending = sorted(await self._outbox.pending(), key=lambda row: row[0])
        self._letters = {id: self._letters.get(id) or _Letter(change) for id, change, _ in pending}
        for id, _, recorded in pending:
            self._letters[id].served |= recorded
        for lane in self._lanes:
            lane.work.set()
        for id, _, recorded in pending:
            served = self._letters[id].served
            if not any(lane.owes(self._letters[id]) for lane in self._lanes):
                await self._outbox.done(id)
                del self._letters[id]
            else:
                for name in served - recorded:
                    await self._outbox.delivered(id, name)

    async def _serve(self, lane: _Lane) -> None:
        pause_s = self._settings.retry_s
        while True:
            lane.work.clear()
            letter = self._next(lane)
            if letter is None:
                await lane.work.wait()
                continue
            sending = asyncio.create_task(self._deliver(lane, letter))
            self._sending.add(sending)
            sending.add_done_callback(self._sending.discard)
            if await asyncio.shield(sending):
                pause_s = self._settings.retry_s
            else:
                await asyncio.sleep(min(pause_s, self._settings.max_retry_s))
                pause_s = min(2 * pause_s, self._settings.max_retry_s)

    def _next(self, lane: _Lane) -> _Letter | None:
        """One alarm's changes keep their order. A message that the target refuses holds up no other alarm."""
        due = list(filter(lane.owes, self._letters.values()))
        latest = {letter.subject: letter for letter in due}
        first: dict[object, _Letter] = {}
        for letter in due:
            is_reminder = not isinstance(letter.change, Event) and letter.change.change == "reminder"
            expired = lane.error is not None and time.monotonic() - letter.seen_s > self._settings.give_up_s
            if expired:
                log.error("Gave up telling %s of: %s", lane.name, notice_of(letter.change, None).title)
            if expired or (is_reminder and latest[letter.subject] is not letter):
                letter.served.add(lane.name)
                self.wake()
            else:
                first.setdefault(letter.subject, letter)
        return min(first.values(), key=lambda letter: letter.failures[lane.name], default=None)

    async def _deliver(self, lane: _Lane, letter: _Letter) -> bool:
        if await self._send(lane, notice_of(letter.change, self._link)) is not None:
            letter.failures[lane.name] += 1
            lane.failures += 1
            return False
        letter.served.add(lane.name)
        self.wake()
        return True

    async def _send(self, lane: _Lane, notice: Notice) -> str | None:
        error = await lane.sender.send(notice)
        if error is None:
            if lane.error:
                log.info("Notifications reach %s again.", lane.name)
            lane.failures, lane.has_worked = 0, True
        elif lane.error != error:
            log.warning("A notification did not reach %s: %s.", lane.name, error)
        lane.error = error
        return error
