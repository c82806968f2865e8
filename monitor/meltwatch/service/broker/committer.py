"""Messages are decoded as they come, committed in groups, and only then acknowledged."""

import asyncio
import time
from collections import Counter, defaultdict, deque
from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from meltwatch.errors import InputError, StoreError
from meltwatch.ingest.mqtt import Delivery, Session
from meltwatch.ingest.payloads import Decoder
from meltwatch.ingest.receipts import digest
from meltwatch.model.samples import Batch, Channel, Columns, Refusal, SentScan, sensor_name
from meltwatch.model.scans import Scan
from meltwatch.service.changes import Changes
from meltwatch.service.storage import Storage
from meltwatch.settings.config import Config
from meltwatch.settings.sources import STATION_NAME
from meltwatch.store.writer import Stored, Writer

T = TypeVar("T")

# A message weighs its readings, and at least one. Above the first mark we stop reading from the broker.
_MOST_WAITING = 100_000
_GROUP = 20_000
_RETRY_S = 0.5
_COMMANDS = ("/measurement", "/mark")
_LONGEST_COMMAND = 16_384
_RECEIPTS_A_TOPIC = 500  # in one group: more than a bridge sends, and a flood must not crowd its receipts out


class Committed(NamedTuple):
    stored: Sequence[Stored]
    kept_by_broker: frozenset[tuple[str, Channel]]  # channels that got nothing but retained messages
    refusals: Sequence[Refusal]
    warnings: Sequence[Refusal]
    receipts: Sequence[tuple[str, bool]]  # for each message with a `seq`: its digest, and whether all of it is stored


@dataclass
class _Group:
    """What one transaction will hold. A command closes its group, so that it follows the samples before it."""

    rows: dict[tuple[str, Channel, str], Columns] = field(default_factory=lambda: defaultdict(Columns))
    scans: list[SentScan] = field(default_factory=list)
    live: set[tuple[str, Channel]] = field(default_factory=set)
    refusals: list[Refusal] = field(default_factory=list)
    warnings: list[Refusal] = field(default_factory=list)
    owed: dict[Session, list[int]] = field(default_factory=dict)
    receipts: dict[str, list[tuple[str, bool]]] = field(default_factory=lambda: defaultdict(list))
    command: tuple[str, str, bytes] | None = None  # station, the topic's last level, payload
    weight: int = 0
    closed: bool = False


class MessageCommitter:
    def __init__(
        self,
        config: Config,
        storage: Storage,
        stations: Mapping[str, Iterable[Channel]],
        committed: Callable[[Committed], None],
        command: Callable[[str, str, bytes], Awaitable[object]],
    ) -> None:
        self._config, self._storage, self._committed, self._command = config, storage, committed, command
        self._decoder = Decoder(config.source, config.limits)
        self.topics = self._decoder.topics
        self._stations = set(stations)
        self._channels = defaultdict(set, {name: set(channels) for name, channels in stations.items()})
        self._groups: deque[_Group] = deque()
        self._waiting = 0
        self._arrived = asyncio.Event()
        self._commits = Changes()
        self._paused: Session | None = None
        self._last_s = 0.0

    @property
    def full(self) -> bool:
        return self._waiting > _MOST_WAITING

    async def has_room(self) -> None:
        while self.full:
            await self._commits.after(self._commits.count, 1.0)

    async def drained(self) -> None:
        """Take no more, and wait until all that was taken is on the disk."""
        self._paused = None
        while self._groups:
            await self._commits.after(self._commits.count, 1.0)

    def admit(self, station: str) -> None:
        """Count a station that sends by another way than the broker, or say why there is no place for it."""
        group = _Group()
        if not self._admits(station, group, time.time()):
            raise InputError(group.refusals[0].reason if group.refusals else f"This monitor does not serve {station}.")

    def release(self, station: str) -> None:
        """It is archived, and counts against the limit only once it sends again."""
        self._stations.discard(station)

    def deliver(self, delivery: Delivery) -> None:
        topic, payload, retained, session, packet_id = delivery
        now_s = time.time()
        if self._last_s - 1 < now_s <= self._last_s:
            now_s = self._last_s + 1e-6  # under a coarse clock, equal unstamped readings would pass for repeats
        self._last_s = now_s
        if not self._groups or self._groups[-1].closed:
            self._groups.append(_Group())
        group, weight = self._groups[-1], 1
        if packet_id:
            group.owed.setdefault(session, []).append(packet_id)
        if topic.endswith(_COMMANDS) and (station := _commanded(topic)):
            # A retained command would start a measurement at every reconnection.
            if not retained and self._admits(station, group, now_s):
                group.command, group.closed = (station, topic.rpartition("/")[2], payload[:_LONGEST_COMMAND]), True
        else:
            weight += self._take(group, delivery, now_s)
        group.weight += weight
        group.closed |= group.weight >= _GROUP
        self._waiting += weight
        if self.full and self._paused is not session:
            self._paused = session
            session.pause(True)
        self._arrived.set()

    async def run(self) -> None:
        while True:
            await self._arrived.wait()
            self._arrived.clear()
            while self._groups:
                group = self._groups[0]
                group.closed = True
                await self._commit(group)
                self._groups.popleft()
                self._waiting -= group.weight
                self._commits.bump()
                if self._paused is not None and self._waiting < _MOST_WAITING // 2:
                    self._paused.pause(False)
                    self._paused = None

    def _take(self, group: _Group, delivery: Delivery, now_s: float) -> int:
        """Returns the weight of the message's readings and refusals."""
        topic, payload, retained = delivery[:3]
        batches, refusals, warnings, scans = self._decoder.decode(topic, payload, now_s, retained)
        readings, refused_before = 0, len(group.refusals)
        for station, channel, unit, rows in batches:
            is_known = station in self._stations and channel in self._channels[station]
            if is_known or (self._admits(station, group, now_s) and self._has_place(station, channel, group, now_s)):
                group.rows[station, channel, unit].extend(rows)
                if not retained:
                    group.live.add((station, channel))
                readings += len(rows)
        for sent in scans:
            if self._admits(sent.station, group, now_s):
                group.scans.append(sent)
                if not retained:
                    group.live.add((sent.station, "spectrum"))
                readings += len(sent.scan)
        if refusals or warnings:
            group.refusals += [r for r in refusals if not r.station or self._admits(r.station, group, now_s)]
            group.warnings += [warning for warning in warnings if warning.station in self._stations]
        refused = len(group.refusals) - refused_before
        if (readings or refused) and b'"seq"' in payload[:200] and len(group.receipts[topic]) < _RECEIPTS_A_TOPIC:
            group.receipts[topic].append((digest(topic, payload), not refused))
        return readings + refused

    def _has_place(self, station: str, channel: Channel, group: _Group, now_s: float) -> bool:
        name, most = sensor_name(channel), self._config.limits.max_sensors
        others = sum(sensor_name(one) is not None for one in self._channels[station] - {channel})
        if name is not None and others >= most and name not in self._config.station(station).sensors:
            reason = f"The station has {most} sensors already. Check the sender's topic, or raise limits.max_sensors."
            group.refusals.append(Refusal(station, "", reason, channel, now_s))
            return False
        self._channels[station].add(channel)
        return True

    def _admits(self, station: str, group: _Group, now_s: float) -> bool:
        if station in self._stations:
            return True
        if self._config.only_stations and station not in self._config.only_stations:
            return False  # another monitor's
        most = self._config.limits.max_stations
        if len(self._stations) >= most and station not in self._config.stations:
            reason = f"There are {most} stations already. Check the sender's topic, or raise limits.max_stations."
            group.refusals.append(Refusal("", "", reason, station, now_s))
            return False
        self._stations.add(station)
        return True

    async def _commit(self, group: _Group) -> None:
        stored = await until_stored(lambda: self._storage.write(lambda writer: _store(writer, group, self._config)))
        if group.command is None:
            _acknowledge(group)
        old = frozenset((one.station, one.channel) for one in stored) - group.live
        receipts = [receipt for own in group.receipts.values() for receipt in own]
        self._committed(Committed(stored, old, group.refusals, group.warnings, receipts))
        if group.command is not None:
            station, what, payload = group.command
            try:
                await until_stored(lambda: self._command(station, what, payload))
            except InputError as error:
                preview = ascii(payload[:80].decode(errors="replace"))[1:-1]
                refusal = Refusal(station, what, str(error), preview, time.time())
                await self._commit(_Group(refusals=[refusal]))
            _acknowledge(group)


def _commanded(topic: str) -> str | None:
    levels = topic.split("/")
    return levels[1] if len(levels) == 3 and levels[0] == "meltwatch" and STATION_NAME.fullmatch(levels[1]) else None


def _store(writer: Writer, group: _Group, config: Config) -> list[Stored]:
    if group.refusals:
        writer.count_refused(Counter(refusal.station for refusal in group.refusals if refusal.station))
    stored = [writer.add(Batch(*key, rows)) for key, rows in group.rows.items()]
    for sent in _in_lots(group.scans):
        stored.append(writer.add_scan(sent, config.station(sent.station).transfer.lamp))
    return stored


def _in_lots(scans: Sequence[SentScan]) -> Iterator[SentScan]:
    """Yield the scans with their single readings joined, so that a growing scan is written once in a transaction."""
    singles = defaultdict(list)
    for station, scan, is_whole in scans:
        if is_whole:
            yield SentScan(station, scan, is_whole)
        else:
            singles[station, scan.about].append(scan)
    for (station, _), parts in singles.items():
        yield SentScan(station, Scan.join(parts), is_whole=False)


def _acknowledge(group: _Group) -> None:
    for session, packet_ids in group.owed.items():
        session.acknowledge(packet_ids)


async def until_stored(attempt: Callable[[], Awaitable[T]]) -> T:
    while True:
        try:
            return await attempt()
        except StoreError:
            await asyncio.sleep(_RETRY_S)
