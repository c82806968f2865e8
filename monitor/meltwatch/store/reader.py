"""Reading a data folder, whether or not a monitor is writing to it."""

import json
import math
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple, Self

import msgspec
import numpy as np
from msgspec.structs import replace

from meltwatch.errors import NotFoundError
from meltwatch.model import Measurement, Plateau
from meltwatch.model.samples import Channel, Flag, Floats, Samples, sensor_name
from meltwatch.settings.station import StationSettings
from meltwatch.station.history import HISTORY
from meltwatch.station.timeline import ARRIVAL, FLAG, TIME, VALUE
from meltwatch.store.database import DATABASE, open_for_reading, translated
from meltwatch.store.schema import FIRST_IMPORTED, IMPORTED

EVERY_ARRIVAL = (FIRST_IMPORTED, 2**62)
_CHUNK = 20_000


class Series(NamedTuple):
    id: int
    station: str
    channel: Channel
    unit: str
    samples: int
    arrivals: int
    analysed: int
    unanalysed_from_s: float | None
    summarised_s: float | None
    imported: int


class StoredPlateau(NamedTuple):
    plateau: Plateau
    segment: int
    tentative: bool


def as_samples(block: Floats) -> Samples:
    return Samples(block[:, TIME].copy(), block[:, VALUE].copy(), block[:, FLAG].astype(np.int64))


def as_block(rows: list[tuple[float, ...]]) -> Floats:
    return np.fromiter(chain.from_iterable(rows), float, 4 * len(rows)).reshape(-1, 4)


def as_plateau(plateau_id: int, body: str) -> Plateau:
    return replace(msgspec.json.decode(body, type=Plateau), id=plateau_id)


def bounds(from_s: float | None, to_s: float | None) -> tuple[float, float]:
    return -math.inf if from_s is None else from_s, math.inf if to_s is None else to_s


class Reader:
    def __init__(self, data: Path, db: sqlite3.Connection | None = None) -> None:
        self._path = data / DATABASE
        self.db = db or open_for_reading(data)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.db.close()

    def query(self, sql: str, *arguments: object) -> list[Any]:
        with translated(self._path):
            return self.db.execute(sql, arguments).fetchall()

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        """Every query inside sees the same moment."""
        self.query("BEGIN")
        try:
            yield
        finally:
            self.db.rollback()

    def stations(self) -> list[str]:
        return [name for (name,) in self.query("SELECT name FROM stations ORDER BY name")]

    def settings(self, station: str) -> StationSettings:
        """As last in force."""
        for (text,) in self.query("SELECT settings FROM stations WHERE name = ?", station):
            return StationSettings.model_validate_json(text)
        known = ", ".join(self.stations()) or "none"
        raise NotFoundError(f"There is no station {station!r} in {self._path.parent}. Its stations: {known}.")

    def refused_and_overrides(self, station: str) -> tuple[int, dict[str, object]]:
        refused, overrides = self.query("SELECT refused, overrides FROM stations WHERE name = ?", station)[0]
        return refused, json.loads(overrides)

    def series(self, station: str) -> dict[Channel, Series]:
        """Those of the standard channels, which are all that a result rests on."""
        return {channel: one for channel, one in self.all_series(station).items() if sensor_name(channel) is None}

    def latest(self, series: Series, count: int) -> list[tuple[float, float, int, int]]:
        """The stamp, value, seq and flag of its newest samples, oldest first."""
        where = f"series = ? AND NOT flag & {Flag.BAD_TIME:d}"
        sql = f"SELECT t, value, seq, flag FROM samples WHERE {where} ORDER BY t DESC LIMIT ?"
        return sorted(self.query(sql, series.id, count) if series.arrivals else [], key=lambda row: row[::2])

    def all_series(self, station: str) -> dict[Channel, Series]:
        rows = self.query(f"SELECT {', '.join(Series._fields)} FROM series WHERE station = ?", station)
        return {series.channel: series for series in map(Series._make, rows)}

    def unit(self, station: str, channel: Channel) -> str:
        series = self.series(station).get(channel)
        return "" if series is None else series.unit

    def blocks(
        self, series: int, from_s: float | None, to_s: float | None, arrivals: tuple[int, int] = EVERY_ARRIVAL
    ) -> Iterator[Floats]:
        """Timeline blocks in time order; samples under one stamp stay together, in order of arrival."""
        sql = (
            "SELECT t, value, arrival, flag FROM samples "
            "WHERE series = ? AND t BETWEEN ? AND ? AND arrival >= ? AND arrival < ? ORDER BY t"
        )
        low_s, high_s = bounds(from_s, to_s)
        # Query by query, since one left open for a slow download would keep the log from being folded in.
        while rows := self.query(f"{sql} LIMIT {_CHUNK}", series, low_s, high_s, *arrivals):
            block, whole = as_block(rows), len(rows) < _CHUNK
            if not whole:
                last_s = float(block[-1, TIME])
                ties = as_block(self.query(sql, series, last_s, last_s, *arrivals))
                block, low_s = np.concatenate([block[block[:, TIME] < last_s], ties]), math.nextafter(last_s, math.inf)
            tied = (block[1:, TIME] == block[:-1, TIME]).any()
            yield block[np.lexsort((block[:, ARRIVAL], block[:, TIME]))] if tied else block
            if whole:
                return

    def side_by_side(
        self,
        series: Mapping[Channel, int],
        arrivals: Mapping[Channel, tuple[int, int]],
        from_s: float | None,
        step_s: float,
    ) -> Iterator[dict[Channel, Floats]]:
        """Several series in time order, a span after another, without the samples whose stamps are wild."""
        sql = "SELECT min(t) FROM samples WHERE series = ? AND t >= ? AND arrival >= ? AND arrival < ?"
        low_s = -math.inf if from_s is None else from_s
        wanted = {name: one for name, one in series.items() if arrivals[name][0] < arrivals[name][1]}
        while True:
            firsts_s = [self.query(sql, one, low_s, *arrivals[name])[0][0] for name, one in wanted.items()]
            first_s = min((time_s for time_s in firsts_s if time_s is not None), default=None)
            if first_s is None:
                return
            step = {}
            for name, one in wanted.items():
                if blocks := list(self.blocks(one, first_s, first_s + step_s, arrivals[name])):
                    block = np.concatenate(blocks)
                    step[name] = block[block[:, FLAG].astype(int) & int(Flag.BAD_TIME) == 0]
            yield {name: block for name, block in step.items() if len(block)}
            low_s = math.nextafter(first_s + step_s, math.inf)

    def resume_s(self, station: str) -> float | None:
        rows = self.query("SELECT resume_s FROM stations WHERE name = ?", station)
        return rows[0][0] if rows else None

    def sample_chunks(
        self, station: str, channel: Channel, from_s: float | None = None, to_s: float | None = None
    ) -> Iterator[Samples]:
        if series := self.all_series(station).get(channel):
            yield from map(as_samples, self.blocks(series.id, from_s, to_s))

    def samples(
        self, station: str, channel: Channel, from_s: float | None = None, to_s: float | None = None
    ) -> Samples:
        return Samples.join(list(self.sample_chunks(station, channel, from_s, to_s)))

    def latest_segment(self, station: str) -> int:
        return int(self.query("SELECT coalesce(max(segment), 0) FROM segments WHERE station = ?", station)[0][0])

    def segments(self, station: str) -> list[int]:
        series = self.series(station).values()
        live = list(range(self.latest_segment(station) + 1))
        if not any(one.imported for one in series):
            return live
        return [IMPORTED, *live] if any(one.arrivals for one in series) else [IMPORTED]

    def arrivals(self, station: str, segment: int, series: int) -> tuple[int, int]:
        """The half-open range of a series' samples that belong to a segment."""
        if segment == IMPORTED:
            return FIRST_IMPORTED, 0
        sql = "SELECT segment, arrival FROM segments WHERE station = ? AND segment IN (?, ? + 1) AND series = ?"
        starts = dict(self.query(sql, station, segment, segment, series))
        ended = segment < self.latest_segment(station)
        return starts.get(segment, 0), starts.get(segment + 1, 0 if ended else EVERY_ARRIVAL[1])

    def segment_arrivals(self, station: str, segment: int) -> dict[Channel, tuple[int, int]]:
        """For each channel, as far as samples have come."""
        found = {}
        for name, one in self.series(station).items():
            first, end = self.arrivals(station, segment, one.id)
            found[name] = first, min(end, first + one.imported if segment == IMPORTED else one.arrivals)
        return found

    def plateau_samples(self, station: str, plateau: Plateau, channel: Channel, margin_s: float = 120.0) -> Samples:
        """The samples about a stored plateau, without those that a stepped clock put at the same times."""
        segment = self.stored_plateau(station, plateau.id or 0).segment
        return self.segment_samples(station, segment, channel, *plateau.limits_s.widened(margin_s))

    def segment_samples(self, station: str, segment: int, channel: Channel, from_s: float, to_s: float) -> Samples:
        series = self.series(station).get(channel)
        blocks = self.blocks(series.id, from_s, to_s, self.arrivals(station, segment, series.id)) if series else ()
        return Samples.join([as_samples(block) for block in blocks])

    def stored_plateaus(self, where: str, *arguments: object, latest: int = -1) -> list[StoredPlateau]:
        """Oldest first."""
        sql = f"SELECT id, segment, tentative, body FROM plateaus WHERE {where}"
        sql += " ORDER BY max(segment, 0) DESC, start_s DESC"  # imported ones stand among the first segment's
        return [
            StoredPlateau(as_plateau(plateau_id, body), segment, bool(tentative))
            for plateau_id, segment, tentative, body in reversed(self.query(f"{sql} LIMIT {latest}", *arguments))
        ]

    def stored_plateau(self, station: str, plateau_id: int) -> StoredPlateau:
        for stored in self.stored_plateaus("station = ? AND id = ?", station, min(abs(plateau_id), 2**62)):
            if stored.plateau.id == plateau_id:
                return stored
        raise NotFoundError(f"Station {station} has no plateau {plateau_id}.")

    def plateaus(
        self, station: str, dismissed: bool = False, latest: int = -1, withdrawn: bool = False
    ) -> list[Plateau]:
        """Oldest first; with the dismissed and the withdrawn ones if asked."""
        stored = self.stored_plateaus("station = ? AND (? OR NOT withdrawn)", station, withdrawn, latest=latest)
        return [item.plateau for item in stored if dismissed or not item.plateau.dismissed]

    def plateaus_before(self, station: str, time_s: float) -> list[Plateau]:
        """The history that an analysis from that moment on would have had."""
        stored = self.stored_plateaus("station = ? AND NOT withdrawn AND end_s < ?", station, time_s, latest=HISTORY)
        return [item.plateau for item in stored]

    def measurements(self, station: str, latest: int = -1) -> list[Measurement]:
        """In the order in which they were started."""
        rows = self.query(
            "SELECT body FROM measurements WHERE station = ? ORDER BY rowid DESC LIMIT ?", station, latest
        )
        return [msgspec.json.decode(body, type=Measurement) for (body,) in reversed(rows)]


def as_sent(samples: Samples) -> Samples:
    """Without the analysis's own verdicts, for analysing again."""
    return Samples(samples.time_s, samples.value, samples.flag & ~int(Flag.OUTLIER))
