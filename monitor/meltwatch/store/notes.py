"""What people add to a station: marks on its curve, wishes to be told, standby and archiving."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import msgspec
from msgspec.structs import replace

from meltwatch.errors import InputError, NotFoundError
from meltwatch.model import Mark, Wish
from meltwatch.store import audit
from meltwatch.store.reader import Reader, bounds
from meltwatch.store.writer import Writer

MOST_MARKS, MOST_WISHES = 10_000, 32  # of one station


class Standing(NamedTuple):
    standby: bool = False
    archived: bool = False


def standing(reader: Reader, station: str) -> Standing:
    return Standing(*map(bool, reader.query("SELECT standby, archived FROM stations WHERE name = ?", station)[0]))


def set_standing(writer: Writer, station: str, key: Literal["standby", "archived"], value: bool, by: str) -> None:
    writer.add_station(station)
    if writer.db.execute(f"UPDATE stations SET {key} = ?1 WHERE name = ?2 AND {key} != ?1", (value, station)).rowcount:
        action = {"standby": ("end standby", "standby"), "archived": ("restore", "archive")}[key][value]
        audit.record(writer.db, by, action, station, "station", {key: not value}, {key: value})


def marks(reader: Reader, station: str, from_s: float | None = None, to_s: float | None = None) -> list[Mark]:
    sql = "SELECT id, t, text, user FROM marks WHERE station = ? AND t BETWEEN ? AND ? ORDER BY t, id"
    return [Mark(*row) for row in reader.query(sql, station, *bounds(from_s, to_s))]


def add_mark(writer: Writer, station: str, time_s: float, text: str, by: str) -> tuple[Mark, bool]:
    """True if it is new: a stamped mark that comes twice counts once."""
    for mark in marks(writer.reader, station, time_s, time_s):
        if mark.text == text:
            return mark, False
    if writer.reader.query("SELECT count(*) FROM marks WHERE station = ?", station)[0][0] >= MOST_MARKS:
        raise InputError(f"The station has {MOST_MARKS} marks, and takes no more.")
    row = writer.db.execute("INSERT INTO marks VALUES (NULL, ?, ?, ?, ?)", (station, time_s, text, by))
    mark = Mark(row.lastrowid or 0, time_s, text, by)
    audit.record(writer.db, by, "mark", station, f"mark {mark.id}", None, {"t": time_s, "text": text})
    return mark, True


def wishes(reader: Reader, station: str) -> list[Wish]:
    rows = reader.query("SELECT id, body FROM wishes WHERE station = ? ORDER BY id", station)
    return [replace(msgspec.json.decode(body, type=Wish), id=wish_id) for wish_id, body in rows]


def add_wish(writer: Writer, station: str, wish: Wish, by: str) -> Wish:
    if sum(not one.configured for one in wishes(writer.reader, station)) >= MOST_WISHES:
        raise InputError(f"The station has {MOST_WISHES} wishes, and takes no more. Remove one first.")
    wish = _insert(writer, station, wish)
    audit.record(writer.db, by, "add wish", station, f"wish {wish.id}", None, wish)
    return wish


def remove_wish(writer: Writer, station: str, wish_id: int, by: str) -> Wish:
    wish = next((one for one in wishes(writer.reader, station) if one.id == wish_id), None)
    if wish is None:
        raise NotFoundError(f"Station {station} has no wish {wish_id}.")
    if wish.configured:
        raise InputError("This wish stands in the configuration. Remove it there, and start the monitor again.")
    writer.db.execute("DELETE FROM wishes WHERE id = ?", [wish_id])
    audit.record(writer.db, by, "remove wish", station, f"wish {wish_id}", wish, None)
    return wish


def save_wish(writer: Writer, wish: Wish) -> None:
    writer.db.execute("UPDATE wishes SET body = ? WHERE id = ?", (msgspec.json.encode(wish).decode(), wish.id))


def configure_wishes(writer: Writer, station: str, configured: Sequence[Wish]) -> list[Wish]:
    """Returns all the station's wishes. One that is unchanged keeps its id, and is not told again."""
    wanted = list(configured)
    for wish in wishes(writer.reader, station):
        if (as_given := replace(wish, id=0, is_true=False, told_s=None)) in wanted:
            wanted.remove(as_given)
        elif wish.configured:
            writer.db.execute("DELETE FROM wishes WHERE id = ?", [wish.id])
    for wish in wanted:
        _insert(writer, station, wish)
    return wishes(writer.reader, station)


def _insert(writer: Writer, station: str, wish: Wish) -> Wish:
    row = writer.db.execute("INSERT INTO wishes VALUES (NULL, ?, ?)", (station, msgspec.json.encode(wish).decode()))
    return replace(wish, id=row.lastrowid or 0)
