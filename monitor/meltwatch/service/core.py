"""The running monitor: broker → intake → store → stations → alarms, pages and MQTT."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypeVar

from meltwatch.alarms import melts
from meltwatch.alarms.catalogue import KINDS, Condition
from meltwatch.errors import NotFoundError
from meltwatch.model import AlarmChange
from meltwatch.samples import Refusal
from meltwatch.service.changes import Changes
from meltwatch.service.desk import Desk
from meltwatch.service.feed import Feed
from meltwatch.service.follower import Report
from meltwatch.service.housekeeping import keep_house
from meltwatch.service.intake import Committed, Intake
from meltwatch.service.link import Link
from meltwatch.service.operations import Command, Operations, decoded, overridden
from meltwatch.service.storage import Storage
from meltwatch.service.watch import Watch
from meltwatch.service.worker import Worker
from meltwatch.settings.config import Config
from meltwatch.store import results
from meltwatch.store.reader import Reader

T = TypeVar("T")

_TICK_S = 0.25
_OWN_ALARMS = ("broker_lost", "storage_failed")
_ANALYSIS_ALARMS = tuple(name for name in KINDS if name not in (*_OWN_ALARMS, "no_data", "analysis_failed"))


class Core:
    """Make it on the loop, with sole use of the data folder."""

    def __init__(self, config: Config, storage: Storage) -> None:
        self.config, self.storage = config, storage
        self.watches: dict[str, Watch] = {}
        self.changes = Changes()
        self.latest_refusals: deque[Refusal] = deque(maxlen=200)
        self.operations = Operations(storage)
        self._pool = ThreadPoolExecutor(2, "analysis")
        self._tasks: asyncio.TaskGroup | None = None
        self._deaf_at_s = time.monotonic()  # when samples last could not get in
        reader = storage.reader
        names = [name for name in reader.stations() if not config.only_stations or name in config.only_stations]
        self._intake = Intake(config, storage, names, self._committed, self._command)
        self.link = Link(config.broker, storage, self._intake)
        self.desk = Desk(config, storage, self._announce)
        for name in names:
            watch = self._open(name, *reader.refused_and_overrides(name))
            watch.feeds |= {channel: Feed(one.unit, one.samples) for channel, one in reader.series(name).items()}
            watch.worker.measure(next(iter(reader.measurements(name, latest=1)), None))

    def watch(self, station: str) -> Watch:
        if station not in self.watches:
            raise NotFoundError(f"There is no station {station!r}. A station appears with its first message.")
        return self.watches[station]

    async def read(self, job: Callable[[Reader], T]) -> T:
        return await self.storage.read(job)

    async def run(self, stop: asyncio.Event) -> None:
        try:
            async with asyncio.TaskGroup() as self._tasks:
                for watch in self.watches.values():
                    self._start(watch)
                for job in (self._intake.run, self.link.run, self.desk.run, self.desk.notifier.run, self._tick):
                    self._tasks.create_task(job())
                self._tasks.create_task(keep_house(self.storage, self.watches, self.config.retention_days))
                await stop.wait()
                await self.link.leave()
                raise _Stop
        except* _Stop:
            await self.desk.save()
        finally:
            await asyncio.to_thread(self._pool.shutdown, cancel_futures=True)

    def _open(self, name: str, refused: int, overrides: dict[str, object]) -> Watch:
        settings = overridden(self.config.station(name), overrides)
        worker = Worker(name, self.storage, settings, self._pool, partial(self._reported, name))
        watch = self.watches[name] = Watch(name, worker, refused, overrides)
        return watch

    def _start(self, watch: Watch) -> None:
        assert self._tasks is not None
        self._tasks.create_task(watch.worker.run())
        # So that `report` and `export` find, with the data, the settings that are in force.
        self.desk.later(lambda writer: results.save_settings(writer, watch.name, watch.worker.settings, None))

    def _found(self, name: str) -> Watch:
        if name not in self.watches:
            self._start(self._open(name, 0, {}))
        return self.watches[name]

    def _changed(self, watch: Watch) -> None:
        watch.changes.bump()
        self.changes.bump()

    def _committed(self, committed: Committed) -> None:
        now_s = time.monotonic()
        for stored in committed.stored:
            watch = self._found(stored.station)
            if stored.new:
                watch.add(stored, (stored.station, stored.channel) in committed.kept_by_broker, now_s)
                self._changed(watch)
        for refusal in committed.refusals:
            self.latest_refusals.appendleft(refusal)
            self.changes.bump()
            if refusal.station:
                watch = self._found(refusal.station)
                watch.refuse(refusal)
                watch.changes.bump()
        for warning in committed.warnings:
            if warning.station in self.watches:
                self.watches[warning.station].warn(warning, now_s)

    async def _command(self, station: str, payload: bytes) -> None:
        await self.operations.measure(self._found(station), decoded(payload, Command), "MQTT")

    def _reported(self, station: str, report: Report | None) -> None:
        watch = self.watches[station]
        watch.take(report)
        if report is not None:
            # What came and went within one step, as in a fast replay, is an incident all the same.
            for melt in report.new_melts:
                if melt.too_short:
                    too_short = melts.too_short(melt, watch.worker.settings.required_s)
                    self.desk.observe(station, ["too_short"], {"too_short": too_short})
            self.desk.observe(station, report.passing, report.passing)
            if report.revised:
                self.link.send_plateaus()
        self._judge(watch, self._own_conditions())
        self._changed(watch)

    def _announce(self, change: AlarmChange) -> None:
        self.link.send_alarm(change)
        self.changes.bump()
        for name, watch in self.watches.items():
            if change.alarm.station in (None, name):
                watch.changes.bump()

    async def _tick(self) -> None:
        while True:
            own = self._own_conditions()
            self.desk.observe(None, _OWN_ALARMS, own)
            self.desk.tick()
            crowd = sum(watch.is_sending(time.monotonic()) for watch in self.watches.values())
            for watch in self.watches.values():
                before, watch.worker.crowd = tuple(watch.outside), crowd
                self._judge(watch, own)
                if tuple(watch.outside) != before:
                    self._changed(watch)
            await asyncio.sleep(_TICK_S)

    def _own_conditions(self) -> dict[str, Condition]:
        own = {}
        if self.storage.failure is not None:
            own["storage_failed"] = Condition(f"Samples cannot be stored. {self.storage.failure}")
        # While the store is stuck we let go of the broker on purpose.
        if not self.link.subscribed and not self._intake.full:
            own["broker_lost"] = Condition(self.link.problem)
        if own or not self.link.subscribed:
            self._deaf_at_s = time.monotonic()
        return own

    def _judge(self, watch: Watch, own: dict[str, Condition]) -> None:
        now_s, name, found = time.monotonic(), watch.name, {}
        raised = self.desk.book.is_active(name, "no_data")
        if silence := watch.no_data(now_s, self._deaf_at_s, raised):
            found["no_data"] = silence
        if watch.worker.failure is not None:
            found["analysis_failed"] = Condition(watch.worker.failure)
        watch.outside = found | own
        watch.notice_silence(now_s, self._deaf_at_s)
        self.desk.observe(name, ["no_data", "analysis_failed"], found)
        # Until the analysis has been rebuilt, its alarms stay as they were.
        if watch.report is not None:
            self.desk.observe(name, _ANALYSIS_ALARMS, watch.report.conditions)
        if watch.report is not None or watch.worker.failure is not None:
            self.link.send_state(name, watch.state)


class _Stop(Exception):
    """Ends the monitor's tasks together."""
