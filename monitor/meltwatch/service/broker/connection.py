"""The connection to the broker: kept up, and used to publish results, receipts and a heartbeat."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Sequence
from functools import partial

import aiomqtt
import msgspec

from meltwatch.errors import BrokerError, ConfigError, StoreError
from meltwatch.ingest.connection import client_options, ended
from meltwatch.ingest.mqtt import Delivery, Session
from meltwatch.model import AlarmChange, Event, State
from meltwatch.service.broker.committer import MessageCommitter
from meltwatch.service.broker.outgoing import ECHOES, PROBE, Letter, Outgoing
from meltwatch.service.changes import woken
from meltwatch.service.storage import Storage
from meltwatch.settings.broker import BrokerSettings
from meltwatch.store import revisions
from meltwatch.version import __version__

log = logging.getLogger(__name__)

HEARTBEAT_S = 10.0
_FIRST_PAUSE_S = 0.1
_LONGEST_PAUSE_S = 2.0
_RECEIPTS_EVERY_S = 0.1  # a bridge waits for them before it sends more
_RECEIPTS_AT_ONCE = 200  # 4 kB, which any broker takes
_MOST_RECEIPTS = 10_000
_ASK_AGAIN_S = 2.0
_LOST_SESSION_SHOWN_S = 3600.0
_OFFLINE = b'{"online":false}'


class BrokerConnection:
    """`has_listened` says that an earlier run took samples, so that the broker should know its session."""

    def __init__(
        self, settings: BrokerSettings, storage: Storage, committer: MessageCommitter, has_listened: bool
    ) -> None:
        client_options(settings)  # a wrong certificate or password file is refused at the start
        self._settings, self._storage, self._committer = settings, storage, committer
        self._own_topic = f"meltwatch-monitor/{storage.client_id}"
        self.subscribed = self._leaving = False
        self.subscribed_at_s = -math.inf
        self.problem = f"The MQTT broker at {settings.address} has not answered yet."
        self._has_listened, self._session_lost_at_s = has_listened, -math.inf
        self._states: dict[str, State] = {}
        self._new_states: set[str] = set()
        self._outgoing = Outgoing(expects_echo=settings.url is not None)  # the embedded broker has no ACL
        self._receipts: list[tuple[str, bool]] = []
        self._new_plateaus = True
        self._news, self._new_receipts = asyncio.Event(), asyncio.Event()
        self._session: Session | None = None

    def send_state(self, station: str, state: State) -> None:
        if state != self._states.get(station):
            self._states[station] = state
            self._new_states.add(station)
            self._news.set()

    def send_alarm(self, change: AlarmChange) -> None:
        of = change.alarm.station
        self._send(f"{self._own_topic}/alarm" if of is None else f"meltwatch/{of}/out/alarm", change)

    def send_event(self, event: Event) -> None:
        self._send(f"meltwatch/{event.station}/out/event", event)

    def _send(self, topic: str, content: object) -> None:
        self._outgoing.add(Letter(topic, msgspec.json.encode(content)))
        self._news.set()

    def send_plateaus(self) -> None:
        """Those in the store that have not been published."""
        self._new_plateaus = True
        self._news.set()

    def send_receipts(self, receipts: Sequence[tuple[str, bool]]) -> None:
        """Each message's digest, and whether it is stored. A bridge sends again what it gets no receipt for."""
        if receipts and len(self._receipts) < _MOST_RECEIPTS:
            self._receipts += receipts
            self._new_receipts.set()

    def problems(self) -> list[str]:
        """Those that leave the connection standing."""
        now_s, found = time.monotonic(), []
        if now_s - self._session_lost_at_s < _LOST_SESSION_SHOWN_S:
            found.append(
                "The broker had forgotten the monitor's session. A bridge sends its readings again, but what others "
                "sent while the monitor was away is lost. Give the broker persistence."
            )
        if self.subscribed and not self._committer.full and (topics := self._outgoing.unanswered(now_s)):
            found.append(
                f"What the monitor publishes on {', '.join(topics[:3])} does not come back from the broker. Check its "
                "size limit, and that its ACL lets the monitor read meltwatch/# and write meltwatch/+/out/#. "
                "Results are published again once that works."
            )
        return found

    async def run(self) -> None:
        pause_s, said = _FIRST_PAUSE_S, ""
        while True:
            began_s = time.monotonic()
            try:
                await self._connect()
            except (BrokerError, ConfigError) as error:
                self.problem = str(error)
            if self.subscribed_at_s > began_s or self.problem != said:
                log.warning("%s Trying again.", said := self.problem)
            pause_s = _FIRST_PAUSE_S if time.monotonic() - began_s > 5 else min(2 * pause_s, _LONGEST_PAUSE_S)
            await asyncio.sleep(pause_s)
            await self._committer.has_room()

    async def leave(self) -> None:
        """Stop taking messages, see those taken to the disk, and say goodbye."""
        self._leaving = True
        if self._session is not None and self.subscribed:
            self._session.pause(True)
            with contextlib.suppress(TimeoutError, aiomqtt.MqttError):
                async with asyncio.timeout(5):
                    await self._session.client.publish(f"{self._own_topic}/status", _OFFLINE, retain=True)
                    await self._committer.drained()

    async def _connect(self) -> None:
        will = aiomqtt.Will(f"{self._own_topic}/status", _OFFLINE, qos=1, retain=True)
        session = self._session = Session(self._settings, self._storage.client_id, will, self._deliver)
        async with session.connected(self._committer.topics):
            if self._outgoing.expects_echo:  # and the embedded one is new at each start
                await session.client.subscribe(ECHOES)
                if self._has_listened and not session.was_known:
                    self._session_lost_at_s = time.monotonic()
                    log.warning("%s", self.problems()[0])
            self.subscribed, self.subscribed_at_s, self._has_listened = True, time.monotonic(), True
            log.info("Subscribed at %s.", self._settings.address)
            self._new_states, self._new_plateaus = set(self._states), True
            self._outgoing.forget()
            jobs = session.lost(), self._beat(session.client), self._publish(session.client)
            tasks = list(map(asyncio.create_task, jobs))
            try:
                await next(asyncio.as_completed(tasks))
            finally:
                self.subscribed = False
                await ended(tasks)
                await asyncio.gather(*tasks, return_exceptions=True)

    def _deliver(self, delivery: Delivery) -> None:
        is_echo = "/out/" in delivery.topic and delivery.topic.split("/")[:3:2] == ["meltwatch", "out"]
        if is_echo and not delivery.retained:
            self._outgoing.heard(delivery.topic, delivery.payload, time.monotonic())
            if self._outgoing.published:
                self._news.set()
        if delivery.packet_id or not is_echo:
            self._committer.deliver(delivery)

    async def _beat(self, client: aiomqtt.Client) -> None:
        topic, beat_at_s, was_storing = f"{self._own_topic}/status", -math.inf, None
        while True:
            self._new_receipts.clear()
            storing, receipts = self._storage.failure is None, self._receipts[:_RECEIPTS_AT_ONCE]
            del self._receipts[:_RECEIPTS_AT_ONCE]
            beat = {"online": True, "time_s": time.time(), "storing": storing, "version": __version__, "confirms": True}
            if not self._leaving and (storing != was_storing or time.monotonic() - beat_at_s >= HEARTBEAT_S):
                beat_at_s, was_storing = time.monotonic(), storing
                await client.publish(topic, msgspec.json.encode(beat), retain=True)
            if receipts and not self._leaving:
                stored, refused = ([digest for digest, kept in receipts if kept is wanted] for wanted in (True, False))
                await client.publish(topic, msgspec.json.encode(beat | {"stored": stored, "refused": refused}))
            if not self._receipts[_RECEIPTS_AT_ONCE - 1 :]:
                await asyncio.sleep(_RECEIPTS_EVERY_S)
            if not self._receipts:
                await woken(self._new_receipts, 1.0)

    async def _publish(self, client: aiomqtt.Client) -> None:
        outgoing, asked_s = self._outgoing, -math.inf
        while True:
            self._news.clear()
            if time.monotonic() - asked_s > (_ASK_AGAIN_S if self._states else HEARTBEAT_S):
                asked_s = time.monotonic()
                await self._ask(client)
            while self._new_states:
                station = self._new_states.pop()
                topic, payload = f"meltwatch/{station}/out/state", msgspec.json.encode(self._states[station])
                outgoing.state_sent(topic, payload, time.monotonic())
                await client.publish(topic, payload, retain=True)
            await self._exchange_plateaus()
            for letter in outgoing.due(time.monotonic()):
                outgoing.sending(letter, time.monotonic())
                await client.publish(letter.topic, letter.payload, qos=1)
                outgoing.taken(letter)
            await self._exchange_plateaus()
            await woken(self._news, 1.0)

    async def _ask(self, client: aiomqtt.Client) -> None:
        """Whether the broker lets our messages through."""
        if self._states or not self._outgoing.expects_echo:
            self._outgoing.forget(PROBE)
            self._new_states |= self._outgoing.doubted_stations(time.monotonic()) & self._states.keys()
        else:
            self._outgoing.state_sent(PROBE, b"{}", time.monotonic())
            await client.publish(PROBE, b"{}")

    async def _exchange_plateaus(self) -> None:
        """Note those that are published, and fetch those that are not. Not while the store cannot note it."""
        published = self._outgoing.published
        try:
            while published and self._storage.failure is None:
                await self._storage.write(partial(revisions.mark_published, plateau=published[0]))
                del published[0]
            if self._new_plateaus and not published:
                self._new_plateaus = False
                for station, plateau in await self._storage.read_to_publish(revisions.unpublished):
                    if plateau not in published:
                        topic = f"meltwatch/{station}/out/plateau"
                        self._outgoing.add(Letter(topic, msgspec.json.encode(plateau), plateau))
                        self._news.set()
        except StoreError:
            self._new_plateaus = True
