"""The running monitor: broker → committer → store → stations → alarms, pages and MQTT."""

import asyncio
import contextlib
import hashlib
import time
from collections import deque
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from meltwatch.alarms import melts
from meltwatch.alarms.catalogue import KINDS, Condition
from meltwatch.errors import InputError, NotFoundError
from meltwatch.ingest.receipts import BridgeReport
from meltwatch.model import AlarmChange, Event, Wish
from meltwatch.model.samples import Channel, Decoded, Refusal, sensor_name, spoken
from meltwatch.service.broker.committer import Committed, MessageCommitter, until_stored
from meltwatch.service.broker.connection import BrokerConnection
from meltwatch.service.changes import Changes
from meltwatch.service.notify.dispatcher import AlarmDispatcher
from meltwatch.service.stations.analysis import Report
from meltwatch.service.stations.feed import Feed
from meltwatch.service.stations.housekeeping import keep_house
from meltwatch.service.stations.live import LiveStation
from meltwatch.service.stations.notes import NewMark, Notes, mark_in
from meltwatch.service.stations.operations import Command, Operations, decoded
from meltwatch.service.stations.scans import ScanChange, change_series
from meltwatch.service.stations.scheduler import AnalysisScheduler
from meltwatch.service.storage import Storage
from meltwatch.settings.config import Config
from meltwatch.store import audit, lamps, notes, results
from meltwatch.store.reader import Reader
from meltwatch.store.writer import Stored, Writer
from meltwatch.version import __version__

_TICK_S = 0.25
_OWN_ALARMS = ("broker_lost", "storage_failed", "notification_failed")
_STATION_ALARMS = frozenset(KINDS) - set(_OWN_ALARMS)
_WITHOUT_ANALYSIS = ("no_data", "analysis_failed", "sensor_limit")
_LATEST_STORED = 16  # samples of each channel, to know at the start where it had got to


class Core:
    """Make it on the loop, with sole use of the data folder."""

    def __init__(
        self, config: Config, storage: Storage, roles: dict[str, str], embedded_problems: Callable[[], list[str]]
    ) -> None:
        self.config, self.storage, self.read = config, storage, storage.read
        self.live_stations: dict[str, LiveStation] = {}
        self.changes = Changes()
        self.latest_refusals: deque[Refusal] = deque(maxlen=200)
        self.latest_news: deque[Event] = deque(maxlen=20)
        self.operations, self.notes = Operations(storage), Notes(storage, self._tell)
        self._embedded_problems = embedded_problems
        self._pool = ThreadPoolExecutor(2, "analysis")
        self._tasks: asyncio.TaskGroup | None = None
        self._deaf_at_s = time.monotonic()  # when samples last could not get in
        self.dispatcher = AlarmDispatcher(config, storage, self._announce)
        recorded = _for_the_record(config) | {"users": roles}
        self.dispatcher.later(lambda writer: audit.record_start(writer.db, recorded))
        self._wishes = storage.write_blocking(partial(_wishes, config=config))
        for name in storage.reader.stations():
            if not config.only_stations or name in config.only_stations:
                self._resume(name, storage.reader)
        storage.write_blocking(self._note_lamps)  # before the first scan can come
        in_use = {name: live.feeds for name, live in self.live_stations.items() if not live.archived}
        has_listened = any(not live.only_imported for live in self.live_stations.values())
        self._committer = MessageCommitter(config, storage, in_use, self._committed, self._command)
        self.broker = BrokerConnection(config.broker, storage, self._committer, has_listened)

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

    def broker_problems(self) -> list[str]:
        return [*self.broker.problems(), *self._embedded_problems()]

    async def set_standby(self, live: LiveStation, standby: bool, by: str) -> None:
        await self.storage.write(partial(notes.set_standing, station=live.name, key="standby", value=standby, by=by))
        live.set_standby(standby)
        if standby:
            self.dispatcher.retire(live.name, ["no_data"], by, "The station was put on standby.")
        self._judge(live, self._own_conditions())
        self._changed(live)

    async def archive(self, live: LiveStation, by: str) -> None:
        await self.storage.write(partial(notes.set_standing, station=live.name, key="archived", value=True, by=by))
        live.archived, live.outside = True, {}
        self._committer.release(live.name)
        self.dispatcher.retire(live.name, KINDS, by, "The station was archived.")
        self._changed(live)

    async def add_scans(self, station: str, decoded: Decoded) -> list[Stored]:
        """Store scans that came by another way than the broker. They count as its messages do."""
        self._committer.admit(station)
        lamp = self.config.station(station).transfer.lamp

        def store(writer: Writer) -> list[Stored]:
            if decoded.refusals:
                writer.count_refused({station: len(decoded.refusals)})
            return [writer.add_scan(sent, lamp) for sent in decoded.scans]

        stored = await self.storage.write(store)
        self._committed(Committed(stored, frozenset(), decoded.refusals, decoded.warnings, ()))
        return stored

    async def change_scans(self, station: str, scan_id: int, through: int | None, change: ScanChange, by: str) -> None:
        live = self.live(station)
        await self.storage.write(lambda writer: change_series(writer, station, scan_id, through, change, by))
        live.scans_revision += 1
        self._changed(live)

    def _note_lamps(self, writer: Writer) -> None:
        for name, live in self.live_stations.items():
            lamps.note(writer.db, name, live.scheduler.settings.transfer.lamp)

    def _resume(self, name: str, reader: Reader) -> None:
        refused, overrides = reader.refused_and_overrides(name)
        series = reader.all_series(name)
        feeds = {channel: Feed.of_stored(one, reader.latest(one, _LATEST_STORED)) for channel, one in series.items()}
        live = self._open(name, overrides, feeds)
        live.refused, (live.standby, live.archived) = refused, notes.standing(reader, name)
        live.only_imported = bool(series) and all(one.imported and not one.arrivals for one in series.values())
        live.scheduler.measure(next(iter(reader.measurements(name, latest=1)), None))

    def _open(self, name: str, overrides: dict[str, object], feeds: dict[Channel, Feed]) -> LiveStation:
        settings = self.config.station(name).overridden(overrides)
        scheduler = AnalysisScheduler(name, self.storage, settings, self._pool, partial(self._reported, name))
        live = self.live_stations[name] = LiveStation(name, scheduler, overrides, bool(self.config.notify.target))
        live.resume(feeds)
        for wish in self._wishes.get(name, ()):
            live.wishes.add(wish, feeds[live.primary].stored_until_s if live.primary in feeds else None)
        return live

    def _start(self, live: LiveStation) -> None:
        assert self._tasks is not None
        self._tasks.create_task(live.scheduler.run())
        # So that `report` and `export` find, with the data, the settings that are in force.
        self.dispatcher.later(lambda writer: results.save_settings(writer, live.name, live.scheduler.settings, None))

    def _found(self, name: str) -> LiveStation:
        if name not in self.live_stations:
            self._start(self._open(name, {}, {}))
        return self.live_stations[name]

    def _changed(self, live: LiveStation) -> None:
        live.changes.bump()
        self.changes.bump()

    def _committed(self, committed: Committed) -> None:
        now_s = time.monotonic()
        self.broker.send_receipts(committed.receipts)
        for stored in committed.stored:
            live = self._found(stored.station)
            if stored.new:
                self._add(live, stored, (stored.station, stored.channel) in committed.kept_by_broker, now_s)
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

    def _add(self, live: LiveStation, stored: Stored, retained: bool, now_s: float) -> None:
        name, channel = live.name, stored.channel
        unit = live.feeds[channel].unit if channel in live.feeds else ""
        if live.archived and not retained:
            live.archived = False
            live.silence.begin_anew()
            self.dispatcher.later(
                partial(notes.set_standing, station=name, key="archived", value=False, by=audit.MONITOR)
            )
        self.dispatcher.note(name, live.add(stored, retained, now_s))
        if live.standby and live.is_back(channel, now_s):
            live.set_standby(False)
            self.dispatcher.later(
                partial(notes.set_standing, station=name, key="standby", value=False, by=audit.MONITOR)
            )
        if sensor_name(channel) is not None and unit not in ("", stored.unit):  # a series has one unit, its latest
            text = f"Until here, {spoken(channel)} was in {unit}. From here on it is in {stored.unit}."
            self._soon(partial(self.notes.add_mark, live, NewMark(text, float(stored.block[0, 0])), audit.MONITOR))
        if (woke_s := live.feeds[channel].woke_s) is not None:
            live.feeds[channel].woke_s = None
            self._soon(partial(self._flag_clock_stop, live, channel, woke_s))
        self._pass_on_wishes(live)
        self._changed(live)

    def _soon(self, job: Callable[[], Awaitable[object]]) -> None:
        async def run() -> None:
            with contextlib.suppress(InputError):
                await until_stored(job)

        assert self._tasks is not None
        self._tasks.create_task(run())

    async def _flag_clock_stop(self, live: LiveStation, channel: Channel, time_s: float) -> None:
        await self.storage.write(lambda writer: writer.flag_clock_stop(live.name, channel, time_s))
        live.scheduler.restart()

    async def _command(self, station: str, what: str, payload: bytes) -> None:
        live = self._found(station)
        if what == "mark":
            await self.notes.add_mark(live, mark_in(payload), "MQTT")
        elif b'"report"' in payload[:20]:
            report = decoded(payload, BridgeReport)
            live.hear_bridge(report.channel, report.troubles, time.monotonic())
        else:
            await self.operations.measure(live, decoded(payload, Command), "MQTT")

    def _pass_on_wishes(self, live: LiveStation) -> None:
        changed, events = live.wishes.take_news()
        for wish in changed:
            self.dispatcher.later(partial(notes.save_wish, wish=wish))
        for event in events:
            self.dispatcher.tell(event)

    def _tell(self, event: Event) -> None:
        self.broker.send_event(event)
        if event.kind == "wish":
            self.latest_news.append(event)
        self._changed(self.live_stations[event.station])

    def _reported(self, station: str, report: Report | None) -> None:
        live = self.live_stations[station]
        live.take(report)
        self._pass_on_wishes(live)
        if report is not None:
            # What came and went within one step, as in a fast replay, is an incident all the same.
            for melt in report.new_melts:
                if melt.too_short:
                    too_short = melts.too_short(melt, live.scheduler.settings.required_s)
                    self.dispatcher.note(station, {"too_short": too_short})
            self.dispatcher.note(station, {} if live.archived else report.passing)
            if report.revised:
                self.broker.send_plateaus()
        self._judge(live, self._own_conditions())
        self._changed(live)

    def _announce(self, change: AlarmChange | Event) -> None:
        if isinstance(change, Event):
            self._tell(change)
            return
        self.broker.send_alarm(change)
        self.changes.bump()
        for name, live in self.live_stations.items():
            if change.alarm.station in (None, name):
                live.changes.bump()

    async def _tick(self) -> None:
        while True:
            own = self._own_conditions()
            self.dispatcher.observe(None, _OWN_ALARMS, own | self.dispatcher.failed_notifications())
            self.dispatcher.tick()
            problems = self.broker.problems()
            crowd = sum(live.is_sending(time.monotonic()) for live in self.live_stations.values())
            for live in self.live_stations.values():
                before, live.scheduler.crowd, live.broker_problems = tuple(live.outside), crowd, problems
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
        now_s, name = time.monotonic(), live.name
        live.notice_silence(now_s, self._deaf_at_s)
        if live.archived:
            return
        found = live.conditions(now_s, self._deaf_at_s, self.dispatcher.lifecycle.active_subjects(name, "no_data"))
        live.outside = found | own
        if live.report is None:  # until the analysis has been rebuilt, its alarms stay as they were
            self.dispatcher.observe(name, _WITHOUT_ANALYSIS, found)
        else:
            self.dispatcher.observe(name, _STATION_ALARMS, found | dict(live.report.conditions))
        if live.report is not None or live.scheduler.failure is not None:
            self.broker.send_state(name, live.state)


def _wishes(writer: Writer, config: Config) -> dict[str, list[Wish]]:
    """By station, with those of the configuration brought up to date."""
    return {
        name: notes.configure_wishes(writer, name, [one.wish(configured=True) for one in config.station(name).when])
        for name in {*writer.reader.stations(), *config.stations}
    }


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
