"""The one connection that writes, and the samples' way through it."""

import os
import secrets
import sqlite3
from collections import Counter, deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from meltwatch.errors import StoreError
from meltwatch.model.samples import NO_SEQ, Batch, Channel, Columns, Flag, Floats, Samples, SentScan
from meltwatch.station.timeline import ARRIVAL, FLAG, TIME, VALUE
from meltwatch.store import scan_intake
from meltwatch.store.database import DATABASE, open_for_writing, translated
from meltwatch.store.reader import Reader
from meltwatch.store.schema import FIRST_IMPORTED
from meltwatch.store.summaries import invalidate

# Many rows in one statement: `executemany` gives up the GIL for each row, and must then queue for it.
_ROWS_AT_ONCE = (2048, 512, 128, 32, *range(20, 0, -1))
_MOST_MARKS = 4096


class Stored(NamedTuple):
    """The samples of one channel that were new. `block` is empty for scans."""

    station: str
    channel: Channel
    unit: str
    block: Floats
    new: int
    seq: Sequence[int] = ()  # of the block's samples, if they have any
    scan_ids: Sequence[int] = ()


@dataclass
class _Series:
    id: int
    unit: str
    arrivals: int
    # For each commit not yet analysed: the next arrival after it, and its earliest stamp.
    marks: deque[tuple[int, float]] = field(default_factory=deque)


def _varies(column: list[int]) -> bool:
    return bool(column) and column.count(column[0]) < len(column)


@cache
def _insert_sql(rows: int, width: int) -> str:
    """It takes the series, the first arrival, and a flag and a seq for rows too narrow to bring their own."""
    flag, seq = "column5" if width > 3 else "?3", "column4" if width > 2 else "?4"
    values = ",".join(f"({i}{',?' * width})" for i in range(rows))
    return (
        "INSERT OR IGNORE INTO samples (series, arrival, flag, seq, t, value) "
        f"SELECT ?1, ?2 + column1, {flag}, {seq}, column2, column3 FROM (VALUES {values})"
    )


class Writer:
    """Use it from one thread at a time, and change things only inside `transaction`."""

    def __init__(self, data: Path) -> None:
        self._path = data / DATABASE
        self.db = open_for_writing(data)
        self.reader = Reader(data, self.db)
        self._series: dict[tuple[str, str], _Series] = {}
        most = self.db.getlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER)  # 999 before SQLite 3.32
        self._rows_at_once = [rows for rows in _ROWS_AT_ONCE if 4 * rows + 2 <= most]
        self._file = self._path.stat()
        with self.transaction():
            self.db.execute("INSERT OR IGNORE INTO meta VALUES ('client_id', ?)", [f"meltwatch{secrets.token_hex(7)}"])
        self.client_id: str = self.reader.query("SELECT value FROM meta WHERE key = 'client_id'")[0][0]

    def close(self) -> None:
        self.db.close()

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """All of it is on the disk afterwards, or none of it."""
        with translated(self._path):
            # SQLite would go on writing to a file that no later start will find.
            if not (self._path.exists() and os.path.samestat(self._file, self._path.stat())):
                raise StoreError(f"{self._path} has been moved, deleted or replaced. Put it back, or restart.")
            self.db.execute("BEGIN IMMEDIATE")
            try:
                yield self.db
                self.db.execute("COMMIT")
            except BaseException:
                self._series.clear()  # it may tell of rows that are gone
                self.db.rollback()
                raise

    def add_station(self, station: str) -> None:
        self.db.execute("INSERT OR IGNORE INTO stations (name) VALUES (?)", [station])

    def count_refused(self, refused: Mapping[str, int]) -> None:
        for station, count in refused.items():
            self.add_station(station)
            self.db.execute("UPDATE stations SET refused = refused + ? WHERE name = ?", (count, station))

    def add(self, batch: Batch) -> Stored:
        series = self._find(batch.station, batch.channel, batch.unit)
        columns = Columns()
        columns.extend(batch.rows)
        block = np.empty((len(columns), 4))
        block[:, TIME], block[:, VALUE] = columns.time_s, columns.value
        block[:, FLAG] = columns.flag if _varies(columns.flag) else columns.flag[:1]
        block[:, ARRIVAL] = np.arange(series.arrivals, series.arrivals + len(block))
        count = self._insert(series, columns)
        seq = columns.seq if columns.seq[:1] != [NO_SEQ] else []
        if count < len(block):
            block = block[:0] if count == 0 else self._only_new(series, block)
            seq = seq and [seq[int(arrival) - series.arrivals] for arrival in block[:, ARRIVAL]]
        if count:
            from_s = float(block[:, TIME].min())
            series.arrivals = int(block[-1, ARRIVAL]) + 1
            if len(series.marks) >= _MOST_MARKS:
                from_s = min(from_s, series.marks.pop()[1])
            series.marks.append((series.arrivals, from_s))
            self.db.execute(
                "UPDATE series SET samples = samples + ?1, arrivals = ?2, "
                "unanalysed_from_s = min(?3, coalesce(unanalysed_from_s, ?3)) WHERE id = ?4",
                (count, series.arrivals, from_s, series.id),
            )
            invalidate(self.db, series.id, from_s, float(block[:, TIME].max()))
        return Stored(batch.station, batch.channel, series.unit, block, count, seq)

    def add_scan(self, sent: SentScan, configured_lamp: str | None = None) -> Stored:
        """The series `spectrum` holds no samples, and counts the readings of the station's scans."""
        series = self._find(sent.station, "spectrum", sent.scan.about.unit)
        ids, count = scan_intake.take(self.db, sent.station, sent.scan, sent.is_whole, configured_lamp)
        self.db.execute("UPDATE series SET samples = samples + ? WHERE id = ?", (count, series.id))
        return Stored(sent.station, "spectrum", series.unit, np.empty((0, 4)), count, scan_ids=ids)

    def add_imported(self, station: str, channel: Channel, unit: str, samples: Samples) -> int:
        """In time order. Returns how many were new."""
        series, time_s = self._find(station, channel, unit).id, samples.time_s
        first = FIRST_IMPORTED + self.reader.series(station)[channel].imported
        seq = np.arange(len(samples)) - time_s.searchsorted(time_s)  # tells equal readings under one stamp apart
        columns = time_s, samples.value, seq, samples.flag, first + np.arange(len(samples))
        rows = zip(*(column.tolist() for column in columns), strict=True)
        count = self.db.executemany(f"INSERT OR IGNORE INTO samples VALUES ({series}, ?, ?, ?, ?, ?)", rows).rowcount
        if count:
            sql = "UPDATE series SET samples = samples + ?, imported = imported + ? WHERE id = ?"
            self.db.execute(sql, (count, len(samples), series))
            invalidate(self.db, series, float(time_s[0]), float(time_s[-1]))
        return count

    def checkpoint(self, station: str, analysed: Mapping[Channel, int], resume_s: float | None) -> None:
        """The analysis has dealt with each channel's samples below these arrivals."""
        self.db.execute("UPDATE stations SET resume_s = ? WHERE name = ?", (resume_s, station))
        for channel, arrival in analysed.items():
            series = self._find(station, channel)
            while series.marks and series.marks[0][0] <= arrival:
                series.marks.popleft()
            from_s = min((from_s for _, from_s in series.marks), default=None)
            sql = "UPDATE series SET analysed = ?, unanalysed_from_s = ? WHERE id = ?"
            self.db.execute(sql, (arrival, from_s, series.id))

    def start_segment(self, station: str, segment: int, arrivals: Mapping[Channel, int]) -> None:
        rows = [(station, segment, self._find(station, channel).id, first) for channel, first in arrivals.items()]
        self.db.executemany("INSERT OR REPLACE INTO segments VALUES (?, ?, ?, ?)", rows)

    def flag_stamps(self, station: str, channel: Channel, block: Floats) -> None:
        series = self._find(station, channel).id
        sql = f"UPDATE samples SET flag = flag | {Flag.BAD_TIME:d} WHERE series = ? AND t = ? AND arrival = ?"
        for time_s, arrival in block[:, [TIME, ARRIVAL]].tolist():
            self.db.execute(sql, (series, time_s, arrival))
            invalidate(self.db, series, time_s, time_s)

    def flag_clock_stop(self, station: str, channel: Channel, time_s: float) -> None:
        sql = f"UPDATE samples SET flag = flag | {Flag.CLOCK_STOOD:d} WHERE series = ? AND t = ?"
        self.db.execute(sql, (self._find(station, channel).id, time_s))

    def flag_outliers(self, station: str, channel: Channel, segment: int, stamps_s: Sequence[float]) -> None:
        """Of several samples under one stamp, the outliers are those furthest from their neighbours."""
        series = self._find(station, channel).id
        first, _ = self.reader.arrivals(station, segment, series)
        where = "series = ?1 AND arrival >= ?2"
        for time_s, count in Counter(stamps_s).items():
            self.db.execute(
                f"UPDATE samples SET flag = flag | {Flag.OUTLIER:d} WHERE {where} AND t = ?3 AND arrival IN ("
                f" SELECT arrival FROM samples WHERE {where} AND t = ?3 ORDER BY abs(value - ("
                f"  SELECT avg(value) FROM samples WHERE {where} AND t BETWEEN ?3 - 2 AND ?3 + 2"
                f"  AND flag & {Flag.OVER_RANGE | Flag.IMPLAUSIBLE:d} = 0)) DESC LIMIT ?4)",
                (series, first, time_s, count),
            )
            invalidate(self.db, series, time_s, time_s)

    def _find(self, station: str, channel: Channel, unit: str = "") -> _Series:
        series = self._series.get((station, channel))
        if series is None:
            self.add_station(station)
            sql = "INSERT OR IGNORE INTO series (station, channel, unit) VALUES (?, ?, ?)"
            self.db.execute(sql, (station, channel, unit))
            row = self.reader.all_series(station)[channel]
            series = self._series[station, channel] = _Series(row.id, row.unit, row.arrivals)
            if row.unanalysed_from_s is not None:
                series.marks.append((row.arrivals, row.unanalysed_from_s))
        if unit and unit != series.unit:
            self.db.execute("UPDATE series SET unit = ? WHERE id = ?", (unit, series.id))
            series.unit = unit
        return series

    def _insert(self, series: _Series, given: Columns) -> int:
        width = 4 if _varies(given.flag) else 3 if _varies(given.seq) else 2
        flat = [0.0] * (width * len(given))
        columns: list[Sequence[float]] = [given.time_s, given.value, given.seq, given.flag]
        for place in range(width):
            flat[place::width] = columns[place]
        count = done = 0
        for rows in self._rows_at_once:
            while len(given) - done >= rows:
                shared = [series.id, series.arrivals + done, given.flag[0], given.seq[0]][: 6 - width]
                arguments = shared + flat[width * done : width * (done + rows)]
                count += self.db.execute(_insert_sql(rows, width), arguments).rowcount
                done += rows
        return count

    def _only_new(self, series: _Series, block: Floats) -> Floats:
        sql = "SELECT arrival FROM samples WHERE series = ? AND t = ? AND arrival >= ?"
        stamps_s = np.unique(block[:, TIME]).tolist()
        new = [row[0] for time_s in stamps_s for row in self.db.execute(sql, (series.id, time_s, series.arrivals))]
        return block[np.isin(block[:, ARRIVAL], new)]
