"""The running monitor as the pages and the API see it. `MonitorView` says what each method does."""

from meltwatch import plateau as analysis
from meltwatch.model import (
    Alarm,
    AuditEntry,
    Candidate,
    Event,
    FitDetail,
    Mark,
    Measurement,
    Plan,
    Plateau,
    Repeatability,
    Wish,
)
from meltwatch.model.samples import Channel, Refusal, Samples
from meltwatch.model.scans import Scan, ScanSummary
from meltwatch.model.transfer import Transfer
from meltwatch.model.view import ChannelHealth, Health, PoiPoint, StationStatus, Trace
from meltwatch.report.records import TransferRecord
from meltwatch.report.selection import Request, lamp_asked_for, scans_about
from meltwatch.report.stored import readable_with, stored_transfer
from meltwatch.service.core import Core
from meltwatch.settings.station import StationSettings
from meltwatch.station import runs
from meltwatch.station.history import HISTORY
from meltwatch.store import alarm_log, audit, candidates, notes, revisions, scans
from meltwatch.store.reader import Reader, bounds
from meltwatch.store.traces import read_means, read_trace
from meltwatch.version import __version__


class Monitor(Core):
    def health(self) -> Health:
        broker = self.config.broker
        return Health(
            subscribed=self.broker.subscribed,
            storing=self.storage.failure is None,
            broker_host=broker.host,
            broker_port=broker.port,
            embedded_broker=broker.url is None,
            notifications_failing=dict(self.dispatcher.notifier.failing),
            broker_problems=self.broker_problems(),
            version=__version__,
        )

    def stations(self, archived: bool = False) -> list[str]:
        return sorted(name for name, live in self.live_stations.items() if live.archived == archived)

    def wishes(self, station: str) -> list[Wish]:
        return self.live(station).wishes.listed()

    def news(self) -> list[Event]:
        return list(self.latest_news)

    def status(self, station: str) -> StationStatus:
        return self.live(station).status()

    def settings(self, station: str) -> StationSettings:
        return self.live(station).scheduler.settings

    def alarms(self) -> list[Alarm]:
        return self.dispatcher.lifecycle.listed()

    def channels(self) -> list[ChannelHealth]:
        return [channel for name in self.stations() for channel in self.live_stations[name].channels()]

    def refusals(self) -> list[Refusal]:
        return list(self.latest_refusals)

    def poi_trail(self, station: str) -> list[PoiPoint]:
        return self.live(station).trail

    def tail(self, station: str, channel: Channel, cursor: int | None) -> tuple[int, Samples | None]:
        live = self.live(station)
        source = live.primary if channel == "pyrometer" else channel
        if source not in live.feeds:
            return 0, None if cursor is None else Samples.join([])
        cursor, samples = live.feeds[source].tail(cursor)
        return cursor, samples if samples is None or source == channel else live.in_kelvin(samples)

    async def changed(self, station: str | None, seen: int, timeout_s: float) -> int:
        return await (self.changes if station is None else self.live(station).changes).after(seen, timeout_s)

    async def trace(
        self, station: str, channel: Channel, from_s: float | None, to_s: float | None, points: int = 2000
    ) -> Trace:
        live = self.live(station)
        source = live.primary if channel == "pyrometer" else channel
        trace = await self.read(lambda reader: read_trace(reader, station, source, from_s, to_s, points))
        if source == channel:
            return trace
        return Trace(live.in_kelvin(trace.usable), live.in_kelvin(trace.flagged), trace.thinned)

    async def rate_trace(self, station: str, from_s: float | None, to_s: float | None, points: int = 600) -> Samples:
        live = self.live(station)
        source = live.primary

        def rate(reader: Reader) -> Samples:
            means = read_means(reader, station, source, from_s, to_s, 10 * points)
            means = means if source == "pyrometer" else live.in_kelvin(means)
            return Samples.of(*analysis.rate(means.time_s, means.value, points))

        return await self.read(rate)

    async def plateaus(self, station: str, dismissed: bool = False, withdrawn: bool = False) -> list[Plateau]:
        self.live(station)
        return await self.read(lambda reader: reader.plateaus(station, dismissed, withdrawn=withdrawn))

    async def revisions(self, station: str, plateau_id: int) -> list[tuple[Plateau, dict[str, object]]]:
        self.live(station)
        return await self.read(lambda reader: revisions.listed(reader, station, plateau_id))

    async def objections(self, station: str) -> dict[int, str]:
        return await self.read(lambda reader: revisions.objections(reader, station))

    async def audit(self, from_s: float | None = None, to_s: float | None = None, latest: int = -1) -> list[AuditEntry]:
        return await self.read(lambda reader: audit.entries(reader.db, *bounds(from_s, to_s), latest))

    async def candidates(self, station: str) -> list[Candidate]:
        self.live(station)
        return await self.read(lambda reader: candidates.listed(reader, station))

    async def fit_detail(self, station: str, plateau_id: int) -> FitDetail:
        settings = self.settings(station)

        def detail(reader: Reader) -> FitDetail:
            found = reader.stored_plateau(station, plateau_id).plateau
            samples = reader.plateau_samples(station, found, found.channel)
            samples = runs.temperatures(found.channel, samples, readable_with(reader, found, settings), found)
            return analysis.fit_detail(samples.time_s, samples.value, found)

        return await self.read(detail)

    async def repeatability(self, station: str) -> list[Repeatability]:
        return analysis.repeatability(await self.plateaus(station), self.settings(station).alarms.drift_K)

    async def plan(self, station: str, step_K: float | None) -> Plan:
        return analysis.plan(await self._history(station), self.settings(station).for_plateaus(), step_K)

    async def plans(self, station: str) -> list[Plan]:
        return analysis.plans(await self._history(station), self.settings(station).for_plateaus())

    async def _history(self, station: str) -> list[Plateau]:
        self.live(station)
        return await self.read(lambda reader: reader.plateaus(station, latest=HISTORY))

    async def marks(self, station: str, from_s: float | None = None, to_s: float | None = None) -> list[Mark]:
        self.live(station)
        return await self.read(lambda reader: notes.marks(reader, station, from_s, to_s))

    async def measurements(self, station: str) -> list[Measurement]:
        self.live(station)
        return await self.read(lambda reader: reader.measurements(station))

    async def scans(self, station: str, from_s: float | None = None, to_s: float | None = None) -> list[ScanSummary]:
        self.live(station)
        return await self.read(lambda reader: scans.listed(reader, station, from_s, to_s))

    async def scans_about(
        self, station: str, from_s: float | None, to_s: float | None, lamp: str | None = None
    ) -> list[ScanSummary]:
        self.live(station)
        request = Request(from_s, to_s, lamp_asked_for(lamp))
        return await self.read(lambda reader: scans_about(reader, station, request))

    async def scan(self, station: str, scan_id: int) -> tuple[ScanSummary, Scan]:
        self.live(station)

        def whole(reader: Reader) -> tuple[ScanSummary, Scan]:
            with reader.snapshot():
                summary = scans.summary(reader, station, scan_id)
                return summary, scans.loaded(reader, [summary])[0]

        return await self.read(whole)

    async def transfer(self, station: str, from_s: float | None, to_s: float | None, lamp: str | None) -> Transfer:
        return (await self.transfer_record(station, Request(from_s, to_s, lamp_asked_for(lamp)))).result

    async def transfer_record(self, station: str, request: Request) -> TransferRecord:
        settings = self.settings(station)

        def work_out(reader: Reader) -> TransferRecord:
            with reader.snapshot():
                return stored_transfer(reader, station, settings, request)

        return await self.storage.read_for_transfer(work_out)

    async def alarm_history(self, limit: int = 200) -> list[Alarm]:
        await self.dispatcher.save()  # or an alarm that is listed already could be missing here
        return await self.read(lambda reader: alarm_log.history(reader, limit))
