"""Empties the spool into the broker, in order.

A broker's acknowledgement is no proof that the monitor has a reading. A broker that dies forgets what it held, and
one that starts afresh throws away what comes before the monitor has subscribed. So the sender waits for a monitor's
heartbeat, and after any break goes back over the last minute. The monitor stores a repeat once.
"""

import asyncio
import contextlib
import logging
import math
import time
from collections import deque

import aiomqtt
import msgspec

from meltwatch.errors import BrokerError
from meltwatch.ingest.bridge.source import Complaints
from meltwatch.ingest.bridge.spool import Entry, Spool
from meltwatch.ingest.connection import connect
from meltwatch.settings.broker import BrokerSettings

log = logging.getLogger(__name__)

_HEARTBEATS = "meltwatch-monitor/+/status"
_MONITOR_WAIT_S = 15.0  # longer than a monitor takes to reconnect
_HEARD_S = 35.0  # three heartbeats. A broker can keep the last one of a monitor that is long gone
_KEEPALIVE_S = 10
_KEPT_S = 60.0  # longer than a dead connection can go unnoticed
_RECONNECT_S = 1.0
_PAGE = 500
_MOST_PER_S = 10_000  # a backlog must not outrun the monitor, for a broker's queue has an end


class _Heartbeat(msgspec.Struct):
    online: bool
    storing: bool = True


class Sender:
    def __init__(self, broker: BrokerSettings, spool: Spool) -> None:
        self._broker, self._spool = broker, spool
        self._news = asyncio.Event()
        self._monitors: dict[str, float] = {}  # until when each counts as listening
        self._round = 0  # counts the times that we started over
        self._sent: deque[tuple[float, int]] = deque()  # when the broker took each page, and its last id
        self._complaints = Complaints()

    @property
    def sent_id(self) -> int:
        return self._sent[-1][1] if self._sent else 0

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
            await asyncio.sleep(_RECONNECT_S)

    async def _session(self, client: aiomqtt.Client) -> None:
        self._monitors.clear()
        self._start_over()
        await client.subscribe(_HEARTBEATS)
        self._complaints.clear()
        log.info("Connected to %s.", self._broker.address)
        tasks = [asyncio.create_task(self._listen(client)), asyncio.create_task(self._send(client))]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _listen(self, client: aiomqtt.Client) -> None:
        async for message in client.messages:
            try:
                beat = msgspec.json.decode(message.payload, type=_Heartbeat)
            except (msgspec.MsgspecError, ValueError):
                self._monitors.pop(message.topic.value, None)
            else:
                now_s, listens = time.monotonic(), beat.online and beat.storing
                if listens and self._monitors.get(message.topic.value, -math.inf) < now_s:
                    self._start_over()  # it may have missed what was sent while it was away
                self._monitors[message.topic.value] = now_s + _HEARD_S if listens else -math.inf
            self.wake()

    def _start_over(self) -> None:
        self._sent.clear()
        self._round += 1

    async def _send(self, client: aiomqtt.Client) -> None:
        connected_s, before = time.monotonic(), None
        while True:
            self._news.clear()
            now_s = time.monotonic()
            go = max(self._monitors.values()) > now_s if self._monitors else now_s - connected_s > _MONITOR_WAIT_S
            if (go or now_s - connected_s > 0.5) and before != (now := (go, bool(self._monitors))):
                log.log(logging.INFO if all(now) else logging.WARNING, _NEWS[now])
                before = now
            if go and (page := self._spool.after(self.sent_id, _PAGE)):
                await self._publish(client, page)
            else:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(1.0):
                        await self._news.wait()
            if go:
                self._forget()

    async def _publish(self, client: aiomqtt.Client, page: list[Entry]) -> None:
        began_s, round_ = time.monotonic(), self._round
        bodies: dict[str, list[str]] = {}
        for entry in page:
            bodies.setdefault(entry.topic, []).append(entry.body)
        # The pyrometer goes last, so that its analysis finds the other channels there.
        for topic in sorted(bodies, key=lambda topic: topic.endswith("/pyrometer")):
            text = ",".join(bodies[topic])
            await client.publish(topic, text if len(bodies[topic]) == 1 else f"[{text}]", qos=1)
        if self._round == round_:  # else a monitor came meanwhile, and we start over
            self._sent.append((time.monotonic(), page[-1].id))
        await asyncio.sleep(began_s + len(page) / _MOST_PER_S - time.monotonic())

    def _forget(self) -> None:
        through_id = None
        while self._sent and self._sent[0][0] < time.monotonic() - _KEPT_S:
            through_id = self._sent.popleft()[1]
        if through_id is not None:
            self._spool.forget(through_id)


# By whether we send, and whether any monitor is known.
_NEWS = {
    (True, True): "A monitor is listening.",
    (False, True): "The monitor is not running, or cannot store. Readings are kept in the spool until it is back.",
    (False, False): f"Waiting up to {_MONITOR_WAIT_S:.0f} s for a monitor.",
    (True, False): "No monitor has been heard on this broker. Sending all the same; start `meltwatch serve`.",
}
