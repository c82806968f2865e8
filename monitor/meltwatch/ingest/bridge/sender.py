"""Sends the spool's readings to the broker, and forgets each when a monitor has confirmed that it is stored.

A broker's acknowledgement proves nothing: it also acknowledges what its ACL denies, and forgets its queue in a crash.
"""

import asyncio
import contextlib
import logging
import math
import time
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import aiomqtt
import msgspec

from meltwatch.errors import BrokerError
from meltwatch.ingest import receipts
from meltwatch.ingest.bridge.ledger import Ledger, Sent
from meltwatch.ingest.bridge.source import Complaints, Source
from meltwatch.ingest.bridge.spool import Entry, Spool
from meltwatch.ingest.connection import connect, ended
from meltwatch.settings.broker import BrokerSettings

log = logging.getLogger(__name__)

_MONITOR_WAIT_S = 15.0  # longer than a monitor takes to reconnect
_HEARD_S = 35.0  # three heartbeats. A broker can keep the last one of a monitor that is long gone
_KEEPALIVE_S = 10
_SENT_AGAIN_S = 60.0  # where nobody confirms: longer than a dead connection can go unnoticed
_RECONNECT_S = 1.0
_PROBE_EVERY_S = 1.0
_MOST_PER_S = 10_000  # readings; half of what a monitor takes by default


class _Audience(NamedTuple):
    send: bool
    confirms: bool
    text: str


_CONFIRMING = _Audience(True, True, "A monitor is listening.")
_OLDER = _Audience(True, False, "The monitor is of a release that confirms nothing, so the spool grows. Upgrade it.")
_AWAY = _Audience(
    False, False, "The monitor is not running, or cannot store. Readings are kept in the spool until it is back."
)
_AWAITED = _Audience(False, False, f"Waiting up to {_MONITOR_WAIT_S:.0f} s for a monitor.")
_NOBODY = _Audience(
    True,
    False,
    "No monitor has been heard on this broker. Readings are sent all the same, and are kept in the spool. "
    f"Start `meltwatch serve`, or let this login read {receipts.HEARTBEATS}.",
)


class Sender:
    def __init__(self, broker: BrokerSettings, spool: Spool, sources: Sequence[Source] = ()) -> None:
        self._broker, self._spool, self._sources = broker, spool, sources
        self._news = asyncio.Event()
        self._ledger = Ledger()
        self._monitors: dict[str, tuple[float, bool]] = {}  # until when each counts as listening, and if it confirms
        self._unconfirmable: deque[tuple[float, int]] = deque()  # when the broker took each page, and its last id
        self._in_hand = 0  # readings of the message that is being published
        self._complaints = Complaints()
        self._told: dict[Source, tuple[list[str], float]] = {}  # the troubles last reported, and when

    def wake(self) -> None:
        self._news.set()

    async def run(self) -> None:
        """Never returns."""
        while True:
            try:
                async with connect(self._broker, keepalive=_KEEPALIVE_S) as client:
                    await self._session(client)
            except BrokerError as error:
                self._complaints.say(f"{error} Readings are kept in the spool.")
                self._ledger.shrink(self._in_hand)
            await asyncio.sleep(_RECONNECT_S)

    async def _session(self, client: aiomqtt.Client) -> None:
        self._monitors, self._in_hand = {}, 0
        await client.subscribe(receipts.HEARTBEATS)
        self._complaints.clear()
        log.info("Connected to %s.", self._broker.address)
        tasks = [asyncio.create_task(job(client)) for job in (self._listen, self._send, self._report)]
        try:
            await next(asyncio.as_completed(tasks))
        finally:
            await ended(tasks)
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _listen(self, client: aiomqtt.Client) -> None:
        async for message in client.messages:
            try:
                beat = msgspec.json.decode(message.payload, type=receipts.Heartbeat)
            except (msgspec.MsgspecError, ValueError):
                self._monitors.pop(message.topic.value, None)
            else:
                until_s = time.monotonic() + _HEARD_S if beat.online and beat.storing else -math.inf
                self._monitors[message.topic.value] = until_s, beat.confirms
                if confirmed := self._ledger.take_receipt(beat.stored, beat.refused):
                    self._spool.forget(confirmed)
            self.wake()

    def _audience(self, connected_s: float = math.inf) -> _Audience:
        now_s = time.monotonic()
        if listening := [confirms for until_s, confirms in self._monitors.values() if until_s > now_s]:
            return _CONFIRMING if any(listening) else _OLDER
        return _AWAY if self._monitors else _NOBODY if now_s - connected_s > _MONITOR_WAIT_S else _AWAITED

    async def _send(self, client: aiomqtt.Client) -> None:
        ledger, connected_s, probed_s, before = self._ledger, time.monotonic(), -math.inf, None
        while True:
            self._news.clear()
            audience, now_s = self._audience(connected_s), time.monotonic()
            if audience != before and (audience is not _AWAITED or now_s - connected_s > 0.5):
                log.log(logging.INFO if audience.confirms else logging.WARNING, audience.text)
                before = audience
                self._unconfirmable.clear()
                ledger.stalled.clear()
                ledger.start_over(0 if audience.confirms else self._spool.sent_id)
            ledger.notice_overdue(now_s)
            if ledger.stalled and now_s - probed_s > _PROBE_EVERY_S:
                probed_s = now_s
                await self._publish(client, list(filter(None, map(self._spool.oldest, ledger.stalled))), audience)
            if ledger.is_waiting or not (audience.send and await self._send_page(client, audience)):
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_PROBE_EVERY_S):
                        await self._news.wait()
            while self._unconfirmable and self._unconfirmable[0][0] < now_s - _SENT_AGAIN_S:
                self._spool.note_sent(self._unconfirmable.popleft()[1])

    async def _send_page(self, client: aiomqtt.Client, audience: _Audience) -> bool:
        ledger, began_s = self._ledger, time.monotonic()
        if not (page := self._spool.after(ledger.through_id, ledger.page)):
            ledger.rest()
            return False
        ledger.through_id, due = page[-1].id, [entry for entry in page if entry.topic not in ledger.stalled]
        await self._publish(client, due, audience)
        if not audience.confirms:
            self._unconfirmable.append((time.monotonic(), page[-1].id))
        await asyncio.sleep(began_s + len(due) / _MOST_PER_S - time.monotonic())
        return True

    async def _publish(self, client: aiomqtt.Client, entries: list[Entry], audience: _Audience) -> None:
        # The pyrometer goes last, so that its analysis finds the other channels there.
        for topic in sorted({entry.topic for entry in entries}, key=lambda topic: topic.endswith("/pyrometer")):
            own = [entry for entry in entries if entry.topic == topic]
            text = ",".join(entry.body for entry in own)
            payload, self._in_hand = (text if len(own) == 1 else f"[{text}]").encode(), len(own)
            if audience.confirms:
                sent = Sent(topic, [entry.id for entry in own], time.monotonic())
                self._ledger.expect(receipts.digest(topic, payload), sent)
            await client.publish(topic, payload, qos=1)
            self._in_hand = 0

    async def _report(self, client: aiomqtt.Client) -> None:
        """Nobody watches a bridge's console, so its troubles go to the monitor's page."""
        told = self._told
        while True:
            await asyncio.sleep(0.5)
            for source in self._sources if self._audience().confirms else ():
                troubles, now_s = self._troubles(source), time.monotonic()
                before, told_s = told.get(source, ([], now_s))
                if troubles != before or (troubles and now_s - told_s > receipts.REPORT_EVERY_S):
                    told[source] = troubles, now_s
                    report = receipts.BridgeReport("report", source.settings.main_channel, troubles)
                    await client.publish(f"meltwatch/{source.station}/measurement", msgspec.json.encode(report))

    def _troubles(self, source: Source) -> list[str]:
        own = [
            f"The monitor confirms nothing that is sent on {topic}, so those readings are kept in the spool. "
            "Check that the broker's ACL lets the bridge write that topic, and the monitor read it."
            for topic in sorted(source.topics & self._ledger.stalled.keys())
        ]
        own += [
            f"The monitor refuses what is sent on {topic}. Its diagnostics page says why. The readings are kept in "
            "the spool, and are sent again when the monitor or the bridge next starts."
            for topic in sorted(source.topics & self._ledger.refused)
        ]
        for trouble in own:
            self._complaints.say(trouble)
        found = [*source.troubles, *own, *filter(None, [self._spool.failure])]
        return [trouble[: receipts.LONGEST_TROUBLE] for trouble in found[: receipts.MOST_TROUBLES]]
