"""The connection to the broker: kept up, and used to publish states, plateaus, alarms and a heartbeat."""

import asyncio
import contextlib
import logging
import math
import time
from collections import deque
from functools import partial

import aiomqtt
import msgspec

from meltwatch.errors import BrokerError, ConfigError, StoreError
from meltwatch.ingest.connection import client_options
from meltwatch.ingest.mqtt import Session
from meltwatch.model import AlarmChange, State
from meltwatch.service.broker.committer import MessageCommitter
from meltwatch.service.changes import ended, woken
from meltwatch.service.storage import Storage
from meltwatch.settings.broker import BrokerSettings
from meltwatch.store import revisions
from meltwatch.version import __version__

log = logging.getLogger(__name__)

HEARTBEAT_S = 10.0
_FIRST_PAUSE_S = 0.1
_LONGEST_PAUSE_S = 2.0
_OFFLINE = b'{"online":false}'


class BrokerConnection:
    def __init__(self, settings: BrokerSettings, storage: Storage, committer: MessageCommitter) -> None:
        client_options(settings)  # a wrong certificate or password file is refused at the start
        self._settings, self._storage, self._committer = settings, storage, committer
        self._own_topic = f"meltwatch-monitor/{storage.client_id}"
        self.subscribed = False
        self.subscribed_at_s = -math.inf
        self.problem = f"The MQTT broker at {settings.address} has not answered yet."
        self._states: dict[str, State] = {}
        self._new_states: set[str] = set()
        self._alarms: deque[AlarmChange] = deque(maxlen=10_000)
        self._new_plateaus = True
        self._news = asyncio.Event()
        self._session: Session | None = None

    def send_state(self, station: str, state: State) -> None:
        if state != self._states.get(station):
            self._states[station] = state
            self._new_states.add(station)
            self._news.set()

    def send_alarm(self, change: AlarmChange) -> None:
        self._alarms.append(change)
        self._news.set()

    def send_plateaus(self) -> None:
        """Those in the store that have not been published."""
        self._new_plateaus = True
        self._news.set()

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
        if self._session is not None and self.subscribed:
            self._session.pause(True)
            with contextlib.suppress(TimeoutError, aiomqtt.MqttError):
                async with asyncio.timeout(5):
                    await self._session.client.publish(f"{self._own_topic}/status", _OFFLINE, retain=True)
                    await self._committer.drained()

    async def _connect(self) -> None:
        will = aiomqtt.Will(f"{self._own_topic}/status", _OFFLINE, qos=1, retain=True)
        session = self._session = Session(self._settings, self._storage.client_id, will, self._committer.deliver)
        async with session.connected(self._committer.topics):
            self.subscribed, self.subscribed_at_s = True, time.monotonic()
            log.info("Subscribed at %s.", self._settings.address)
            self._new_states, self._new_plateaus = set(self._states), True
            tasks = [asyncio.create_task(job) for job in (session.lost(), self._publish(session.client))]
            try:
                await next(asyncio.as_completed(tasks))
            finally:
                self.subscribed = False
                await ended(tasks)
                await asyncio.gather(*tasks, return_exceptions=True)

    async def _publish(self, client: aiomqtt.Client) -> None:
        beat_at_s = -math.inf
        while True:
            self._news.clear()
            if time.monotonic() - beat_at_s >= HEARTBEAT_S:
                beat_at_s, storing = time.monotonic(), self._storage.failure is None
                beat = {"online": True, "time_s": time.time(), "storing": storing, "version": __version__}
                await client.publish(f"{self._own_topic}/status", msgspec.json.encode(beat), retain=True)
            while self._new_states:
                station = self._new_states.pop()
                await client.publish(
                    f"meltwatch/{station}/out/state", msgspec.json.encode(self._states[station]), retain=True
                )
            while self._alarms:
                of = self._alarms[0].alarm.station
                topic = f"{self._own_topic}/alarm" if of is None else f"meltwatch/{of}/out/alarm"
                await client.publish(topic, msgspec.json.encode(self._alarms[0]), qos=1)
                self._alarms.popleft()
            # Not while the store fails: each try would publish the same plateau again.
            if self._new_plateaus and self._storage.failure is None:
                await self._publish_plateaus(client)
            await woken(self._news, 1.0)

    async def _publish_plateaus(self, client: aiomqtt.Client) -> None:
        self._new_plateaus = False
        try:
            for station, plateau in await self._storage.read_to_publish(revisions.unpublished):
                await client.publish(f"meltwatch/{station}/out/plateau", msgspec.json.encode(plateau), qos=1)
                await self._storage.write(partial(revisions.mark_published, plateau=plateau))
        except StoreError:
            self._new_plateaus = True
