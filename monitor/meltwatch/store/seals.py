"""Hashes that show whether a record, or a sample behind it, is still what was written."""

import hashlib
import sqlite3
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Literal, TypeAlias

import numpy as np
from msgspec import Struct

from meltwatch.model import Plateau
from meltwatch.model.samples import Channel, Flag

Sealed: TypeAlias = Literal["revisions", "audit"]
Arrivals: TypeAlias = Mapping[Channel, tuple[int, int]]  # half-open

REACH_S = 120.0  # a sample this far outside a plateau can change it
_AS_SENT = ~int(Flag.OUTLIER | Flag.BAD_TIME | Flag.CLOCK_STOOD)  # the monitor adds those afterwards


class Used(Struct, frozen=True):
    """The samples of one channel that a result was made from."""

    arrivals: tuple[int, int]
    span_s: tuple[float, float]
    count: int
    sha256: str


def append(db: sqlite3.Connection, table: Sealed, *row: object) -> None:
    """The row without its id and its seal."""
    before = db.execute(f"SELECT seal FROM {table} ORDER BY id DESC LIMIT 1").fetchone()
    db.execute(
        f"INSERT INTO {table} VALUES (NULL, {'?, ' * len(row)}?)", (*row, _seal(before[0] if before else "", row))
    )


def _seal(before: str, row: tuple[object, ...]) -> str:
    return hashlib.sha256("\0".join(map(str, (before, *row))).encode()).hexdigest()


def broken(db: sqlite3.Connection, table: Sealed) -> Iterator[tuple[int, bool]]:
    """The id of each row that was altered, with True; or of each that is missing, with False."""
    before, last_id = "", 0
    for row_id, *row, seal in db.execute(f"SELECT * FROM {table} ORDER BY id"):
        if row_id != last_id + 1:
            yield last_id + 1, False
        elif seal != _seal(before, tuple(row)):
            yield row_id, True
        before, last_id = seal, row_id
    if db.execute("SELECT 1 FROM sqlite_sequence WHERE name = ? AND seq > ?", (table, last_id)).fetchone():
        yield last_id + 1, False


def used_by(db: sqlite3.Connection, station: str, plateau: Plateau, arrivals: Arrivals) -> dict[Channel, Used]:
    span_s = plateau.limits_s.widened(REACH_S)
    return {name: used(db, station, name, own, span_s) for name, own in arrivals.items() if name != "spectrum"}


def used(
    db: sqlite3.Connection, station: str, channel: Channel, arrivals: tuple[int, int], span_s: tuple[float, float]
) -> Used:
    """Its span ends at the last sample that there was."""
    rows = db.execute(
        f"SELECT t, value, flag & {_AS_SENT} FROM samples "
        "WHERE series = (SELECT id FROM series WHERE station = ? AND channel = ?) "
        "AND t BETWEEN ? AND ? AND arrival >= ? AND arrival < ? ORDER BY t, value, seq",
        (station, channel, *span_s, *arrivals),
    )
    cells = np.fromiter(chain.from_iterable(rows), "<f8")
    last_s = float(cells[-3]) if len(cells) else span_s[0]
    return Used(arrivals, (span_s[0], last_s), len(cells) // 3, hashlib.sha256(cells.tobytes()).hexdigest())
