"""The running monitor: broker → committer → store → stations → alarms, pages and MQTT."""

import asyncio
import hashlib
import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from meltwatch.alarms import melts
from meltwatch.alarms.catalogue import KINDS, Condition
from meltwatch.errors import NotFoundError
from meltwatch.model import AlarmChange
from meltwatch.model.samples import Refusal
from meltwatch.service.broker.committer import Committed, MessageCommitter
from meltwatch.service.broker.connection import BrokerConnection
from meltwatch.service.changes import Changes
from meltwatch.service.notify.dispatcher import AlarmDispatcher
from meltwatch.service.stations.analysis import Report
from meltwatch.service.stations.feed import Feed
from meltwatch.service.stations.housekeeping import keep_house
from meltwatch.service.stations.live import LiveStation
from meltwatch.service.stations.operations import Command, Operations, decoded, overridden
from meltwatch.service.stations.scheduler import AnalysisScheduler
from meltwatch.service.storage import Storage
from meltwatch.settings.config import Config
from meltwatch.store import audit, results
from meltwatch.version import __version__

_TICK_S = 0.25
_OWN_ALARMS = ("broker_lost", "storage_failed")
_ANALYSIS_ALARMS = tuple(name for name in KINDS if name not in (*_OWN_ALARMS, "no_data", "analysis_failed"))


class Core:
    """Make it on the loop, with sole use of the data folder."""

    def __init__(self, config: Config, storage: Storage, roles: dict[str, str]) -> None:
        self.config, self.storage, self.read = config, storage, storage.read
        self.live_stations: dict[str, LiveStation] = {}
        self.changes = Changes()
        self.latest_refusals: deque[Refusal] = deque(maxlen=200)
        self.operations = Operations(storage)
        self._pool = ThreadPoolExecutor(2, "analysis")
        self._tasks: asyncio.TaskGroup | None = None
        self._deaf_at_s = time.monotonic()  # when samples last could not get in
        reader = storage.reader
        names = [name for name in reader.stations() if not config.only_stations or name in config.only_stations]
        self._committer = MessageCommitter(config, storage, names, self._committed, self._command)
        self.broker = BrokerConnection(config.broker, storage, self._committer)
        self.dispatcher = AlarmDispatcher(config, storage, self._announce)
        recorded = _for_the_record(config) | {"users": roles}
        self.dispatcher.later(lambda writer: audit.record_start(writer.db, recorded))
        for name in names:
            live = self._open(name, *reader.refused_and_overrides(name))
            series = reader.series(name)
            live.feeds |= {channel: Feed(one.unit, one.samples) for channel, one in series.items()}
            live.only_imported = bool(series) and all(one.imported and not one.arrivals for one in series.values())
            live.scheduler.measure(next(iter(reader.measurements(name, latest=1)), None))

    def live(self, station: str) -> LiveStation:
        if station not in self.live_stations:
            raise NotFoundError(f"There is no station {station!r}. A station appears with its first message.")
        return self.live_stations[station]

    async def run(self, stop: asyncio.Event) -> None:
        try:
            async with asyncio.TaskGroup() as self._tasks:
                for live in self.live_stations.values():
                    self._start(live)
                parts = self._committer, self.broker, self.dispatcher, self.dispatcher.notifier
                for job in (*(part.run for part in parts), self._tick):
                    self._tasks.create_task(job())
                self._tasks.create_task(keep_house(self.storage, self.live_stations, self.config.retention_days))
                await stop.wait()
                await self.broker.leave()
                raise _Stop
        except* _Stop:
            await self.dispatcher.save()
        finally:
            await asyncio.to_thread(self._pool.shutdown, cancel_futures=True)

    def _open(self, name: str, refused: int, overrides: dict[str, object]) -> LiveStation:
        settings = overridden(self.config.station(name), overrides)
        scheduler = AnalysisScheduler(name, self.storage, settings, self._pool, partial(self._reported, name))
        live = self.live_stations[name] = LiveStation(name, scheduler, refused, overrides)
        return live

    def _start(self, live: LiveStation) -> None:
        assert self._tasks is not None
        self._tasks.create_task(live.scheduler.run())
        # So that `report` and `export` find, with the data, the settings that are in force.
        self.dispatcher.later(lambda writer: results.save_settings(writer, live.name, live.scheduler.settings, None))

    def _found(self, name: str) -> LiveStation:
        if name not in self.live_stations:
            self._start(self._open(name, 0, {}))
        return self.live_stations[name]

    def _changed(self, live: LiveStation) -> None:
        live.changes.bump()
        self.changes.bump()

    def _committed(self, committed: Committed) -> None:
        now_s = time.monotonic()
        for stored in committed.stored:
            live = self._found(stored.station)
            if stored.new:
                live.add(stored, (stored.station, stored.channel) in committed.kept_by_broker, now_s)
                self._changed(live)
        for refusal in committed.refusals:
            self.latest_refusals.appendleft(refusal)
            self.changes.bump()
            if refusal.station:
                live = self._found(refusal.station)
                live.refuse(refusal)
                live.changes.bump()
        for warning in committed.warnings:
            if warning.station in self.live_stations:
                self.live_stations[warning.station].warn(warning, now_s)

    async def _command(self, station: str, payload: bytes) -> None:
        await self.operations.measure(self._found(station), decoded(payload, Command), "MQTT")

    def _reported(self, station: str, report: Report | None) -> None:
        live = self.live_stations[station]
        live.take(report)
        if report is not None:
            # What came and went within one step, as in a fast replay, is an incident all the same.
            for melt in report.new_melts:
                if melt.too_short:
                    too_short = melts.too_short(melt, live.scheduler.settings.required_s)
                    self.dispatcher.observe(station, ["too_short"], {"too_short": too_short})
            self.dispatcher.observe(station, report.passing, report.passing)
            if report.revised:
                self.broker.send_plateaus()
        self._judge(live, self._own_conditions())
        self._changed(live)

    def _announce(self, change: AlarmChange) -> None:
        self.broker.send_alarm(change)
        self.changes.bump()
        for name, live in self.live_stations.items():
            if change.alarm.station in (None, name):
                live.changes.bump()

    async def _tick(self) -> None:
        while True:
            own = self._own_conditions()
            self.dispatcher.observe(None, _OWN_ALARMS, own)
            self.dispatcher.tick()
            crowd = sum(live.is_sending(time.monotonic()) for live in self.live_stations.values())
            for live in self.live_stations.values():
                before, live.scheduler.crowd = tuple(live.outside), crowd
                self._judge(live, own)
                if tuple(live.outside) != before:
                    self._changed(live)
            await asyncio.sleep(_TICK_S)

    def _own_conditions(self) -> dict[str, Condition]:
        own = {}
        if self.storage.failure is not None:
            own["storage_failed"] = Condition(f"Samples cannot be stored. {self.storage.failure}")
        # While the store is stuck we let go of the broker on purpose.
        if not self.broker.subscribed and not self._committer.full:
            own["broker_lost"] = Condition(self.broker.problem)
        if own or not self.broker.subscribed:
            self._deaf_at_s = time.monotonic()
        return own

    def _judge(self, live: LiveStation, own: dict[str, Condition]) -> None:
        now_s, name, found = time.monotonic(), live.name, {}
        raised = self.dispatcher.lifecycle.is_active(name, "no_data")
        if silence := live.no_data(now_s, self._deaf_at_s, raised):
            found["no_data"] = silence
        if live.scheduler.failure is not None:
            found["analysis_failed"] = Condition(live.scheduler.failure)
        live.outside = found | own
        live.notice_silence(now_s, self._deaf_at_s)
        self.dispatcher.observe(name, ["no_data", "analysis_failed"], found)
        # Until the analysis has been rebuilt, its alarms stay as they were.
        if live.report is not None:
            self.dispatcher.observe(name, _ANALYSIS_ALARMS, live.report.conditions)
        if live.report is not None or live.scheduler.failure is not None:
            self.broker.send_state(name, live.state)


def _for_the_record(config: Config) -> dict[str, object]:
    """Viewers can read the trail. So the sections that lead to other systems stand as a hash, which shows a change."""
    whole = config.model_dump(mode="json", exclude_defaults=True, exclude={"data"})
    hashed = {
        key: hashlib.sha256(repr(whole[key]).encode()).hexdigest()[:16]
        for key in ("broker", "web", "notify")
        if key in whole
    }
    return whole | hashed | {"version": __version__}


class _Stop(Exception):
    """Ends the monitor's tasks together."""
