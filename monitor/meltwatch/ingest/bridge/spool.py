"""Readings on disk, in order, until the broker has them; and how far each source has got."""

import json
import logging
import sqlite3
import threading
import time
from bisect import bisect_right
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock, Timeout

from meltwatch.errors import StoreError

log = logging.getLogger(__name__)

_FORMAT = 1
_RETRY_S = 5.0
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
        self._turn = threading.Lock()
        self._unwritten: list[Entry] = []
        self._unwritten_marks: dict[str, str] = {}
        self._forgotten_id = 0
        self._retry_s: float | None = None
        self._owner = FileLock(path.with_suffix(".lock"), timeout=0)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._owner.acquire()
            self._db = sqlite3.connect(path, check_same_thread=False, timeout=0.2)
            if self._db.execute("PRAGMA user_version").fetchone()[0] > _FORMAT:
                raise StoreError(f"The spool {path} was written by a newer Meltwatch. Upgrade this one.")
            self._db.executescript(_SCHEMA)
            self._last_id: int = self._db.execute("SELECT coalesce(max(id), 0) FROM readings").fetchone()[0]
        except Timeout:
            raise StoreError(f"Another bridge is using {path}. Stop it, or give this one another station.") from None
        except (OSError, sqlite3.Error) as error:
            raise StoreError(f"The spool {path} cannot be used: {error}. Move it, or name another --spool.") from None

    def mark(self, source: str) -> dict[str, Any]:
        """What that source last stored with its readings."""
        with self._turn:
            row = self._db.execute("SELECT mark FROM marks WHERE source = ?", [source]).fetchone()
        return dict(json.loads(row[0])) if row else {}

    def add(self, readings: Iterable[tuple[str, str]], source: str, mark: dict[str, Any]) -> None:
        """Store (topic, body) pairs and the source's mark: after a crash there are both or neither."""
        with self._turn:
            for topic, body in readings:
                self._last_id += 1
                self._unwritten.append(Entry(self._last_id, topic, body))
            self._unwritten_marks[source] = json.dumps(mark)
            self._write()
        self.on_add()

    def after(self, sent_id: int, most: int) -> list[Entry]:
        with self._turn:
            sent_id = max(sent_id, self._forgotten_id)
            try:
                rows = self._db.execute("SELECT * FROM readings WHERE id > ? ORDER BY id LIMIT ?", [sent_id, most])
                entries = [Entry(*row) for row in rows]
            except sqlite3.Error as error:
                raise StoreError(f"The spool {self.path} cannot be read: {error}. Check the disk.") from None
            first = bisect_right(self._unwritten, sent_id, key=lambda entry: entry.id)
            return entries + self._unwritten[first : first + most - len(entries)]

    def forget(self, through_id: int) -> None:
        with self._turn:
            self._forgotten_id = max(through_id, self._forgotten_id)
            del self._unwritten[: bisect_right(self._unwritten, through_id, key=lambda entry: entry.id)]
            self._write()

    def count_after(self, sent_id: int) -> int:
        with self._turn:
            sent_id = max(sent_id, self._forgotten_id)
            stored = self._db.execute("SELECT count(*) FROM readings WHERE id > ?", [sent_id])
            return int(stored.fetchone()[0]) + sum(entry.id > sent_id for entry in self._unwritten)

    def close(self) -> None:
        with self._turn:
            self._retry_s = self._retry_s and 0.0
            self._write()
            if self._unwritten:
                log.error("%d readings could not be written to %s, and are lost.", len(self._unwritten), self.path)
            self._db.close()
            self._retry_s = float("inf")  # a source that is still in its last read finds the spool closed
        self._owner.release()

    def _write(self) -> None:
        if self._retry_s is not None and time.monotonic() < self._retry_s:
            return
        try:
            with self._db:
                self._db.execute("DELETE FROM readings WHERE id <= ?", [self._forgotten_id])
                self._db.executemany("INSERT INTO readings VALUES (?, ?, ?)", self._unwritten)
                self._db.executemany("REPLACE INTO marks VALUES (?, ?)", self._unwritten_marks.items())
        except sqlite3.Error as error:
            if self._retry_s is None:
                log.error("The spool %s cannot be written: %s. Readings are held in memory.", self.path, error)
            self._retry_s = time.monotonic() + _RETRY_S
        else:
            if self._retry_s is not None:
                log.info("The spool %s can be written again.", self.path)
            self._unwritten, self._unwritten_marks, self._retry_s = [], {}, None
