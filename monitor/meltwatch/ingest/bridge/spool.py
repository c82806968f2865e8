"""Readings on disk, in order, until a monitor has confirmed them; and how far each source has got."""

import json
import logging
import sqlite3
import threading
import time
from bisect import bisect_right
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock, Timeout

from meltwatch.errors import StoreError

log = logging.getLogger(__name__)

_FORMAT = 1
_RETRY_S = 5.0
_MOST_IN_MEMORY = 1_000_000  # readings, or about 300 MB
_SENT = "#sent"  # among the marks
_SCHEMA = f"""
PRAGMA auto_vacuum = FULL;
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
CREATE TABLE IF NOT EXISTS readings (id INTEGER PRIMARY KEY, topic TEXT NOT NULL, body TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS marks (source TEXT PRIMARY KEY, mark TEXT NOT NULL);
PRAGMA user_version = {_FORMAT};
"""


class Entry(NamedTuple):
    id: int
    topic: str
    body: str  # one reading, as JSON


class Spool:
    """Safe to share between threads. While the disk refuses, readings stay in memory and are sent from there."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.on_add: Callable[[], object] = lambda: None
        self.failure: str | None = None
        self._turn = threading.Lock()
        self._unwritten: list[Entry] = []
        self._unwritten_marks: dict[str, Any] = {}
        self._forgotten: set[int] = set()  # and still on the disk
        self._retry_s = 0.0
        self._owner = FileLock(path.with_suffix(".lock"), timeout=0)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._owner.acquire()
            self._db = sqlite3.connect(path, check_same_thread=False, timeout=0.2)
            if self._db.execute("PRAGMA user_version").fetchone()[0] > _FORMAT:
                raise StoreError(f"The spool {path} was written by a newer Meltwatch. Upgrade this one.")
            self._db.executescript(_SCHEMA)
            self.sent_id: int = self.marks(_SENT).get(_SENT, 0)  # so far they went out with nobody to confirm them
            self._last_id = max(self.sent_id, self._db.execute("SELECT max(id) FROM readings").fetchone()[0] or 0)
        except Timeout:
            raise StoreError(f"Another bridge is using {path}. Stop it, or give this one another station.") from None
        except (OSError, sqlite3.Error) as error:
            raise StoreError(f"The spool {path} cannot be used: {error}. Move it, or name another --spool.") from None

    def is_full(self) -> bool:
        if len(self._unwritten) >= _MOST_IN_MEMORY:
            self.add([], {})  # the disk may have room again
        return len(self._unwritten) >= _MOST_IN_MEMORY

    def marks(self, prefix: str) -> dict[str, Any]:
        """What the sources have stored with their readings, by key."""
        with self._turn:
            rows = self._read("SELECT * FROM marks WHERE substr(source, 1, length(?1)) = ?1", prefix)
        return {key: json.loads(mark) for key, mark in rows}

    def add(self, readings: Iterable[tuple[str, str]], marks: Mapping[str, Any]) -> None:
        """Store (topic, body) pairs and marks: after a crash there are both or neither. None deletes a mark."""
        with self._turn:
            for topic, body in readings:
                self._last_id += 1
                self._unwritten.append(Entry(self._last_id, topic, body))
            self._unwritten_marks |= marks
            self._write()
        self.on_add()

    def note_sent(self, through_id: int) -> None:
        self.sent_id = max(through_id, self.sent_id)
        self.add([], {_SENT: self.sent_id})

    def after(self, sent_id: int, most: int) -> list[Entry]:
        with self._turn:
            rows = self._read("SELECT * FROM readings WHERE id > ? ORDER BY id LIMIT ?", sent_id, most)
            first = bisect_right(self._unwritten, sent_id, key=lambda entry: entry.id)
            return [Entry(*row) for row in rows] + self._unwritten[first : first + most - len(rows)]

    def oldest(self, topic: str) -> Entry | None:
        with self._turn:
            rows = self._read("SELECT * FROM readings WHERE topic = ? ORDER BY id LIMIT 1", topic)
            return Entry(*rows[0]) if rows else next((one for one in self._unwritten if one.topic == topic), None)

    def forget(self, ids: Iterable[int]) -> None:
        with self._turn:
            confirmed = set(ids)
            if self._unwritten:
                self._forgotten |= {one for one in confirmed if one < self._unwritten[0].id}
                self._unwritten = [entry for entry in self._unwritten if entry.id not in confirmed]
            else:
                self._forgotten |= confirmed
            self._write()

    def count(self) -> int:
        with self._turn:
            return int(self._read("SELECT count(*) FROM readings")[0][0]) + len(self._unwritten)

    def close(self) -> None:
        with self._turn:
            self._retry_s = 0.0
            self._write()
            if self._unwritten:
                log.error("%d readings could not be written to %s, and are lost.", len(self._unwritten), self.path)
            self._db.close()
            self._retry_s = float("inf")  # a source that is still in its last read finds the spool closed
        self._owner.release()

    def _read(self, sql: str, *arguments: object) -> list[Any]:
        try:
            return self._db.execute(sql, arguments).fetchall()
        except sqlite3.Error as error:
            raise StoreError(f"The spool {self.path} cannot be read: {error}. Check the disk.") from None

    def _write(self) -> None:
        if time.monotonic() < self._retry_s:
            return
        try:
            with self._db:  # by itself, for it may make the room that the rest needs
                self._db.executemany("DELETE FROM readings WHERE id = ?", ([one] for one in self._forgotten))
            self._forgotten.clear()
            with self._db:
                self._db.executemany("INSERT INTO readings VALUES (?, ?, ?)", self._unwritten)
                for key, mark in self._unwritten_marks.items():
                    if mark is None:
                        self._db.execute("DELETE FROM marks WHERE source = ?", [key])
                    else:
                        self._db.execute("REPLACE INTO marks VALUES (?, ?)", (key, json.dumps(mark)))
        except sqlite3.Error as error:
            if self.failure is None:
                self.failure = f"The spool {self.path} cannot be written: {error}. Readings are held in memory."
                log.error("%s", self.failure)
            self._retry_s = time.monotonic() + _RETRY_S
        else:
            if self.failure is not None and (self._unwritten or self._unwritten_marks):
                log.info("The spool %s can be written again.", self.path)
                self.failure = None
            self._unwritten, self._unwritten_marks = [], {}
