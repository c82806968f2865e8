"""Alarms, and the outbox of those that people must still be told of."""

import json
from collections.abc import Iterable

import msgspec
from msgspec.structs import replace

from meltwatch.alarms.lifecycle import Record
from meltwatch.model import Alarm, AlarmChange, Event
from meltwatch.store.reader import Reader
from meltwatch.store.writer import Writer


def latest_records(reader: Reader) -> list[Record]:
    latest = "SELECT max(id) FROM alarms GROUP BY station, name, coalesce(json_extract(body, '$.alarm.subject'), '')"
    rows = reader.query(f"SELECT body FROM alarms WHERE id IN ({latest})")
    return [_with_subject(msgspec.json.decode(body, type=Record)) for (body,) in rows]


def _with_subject(record: Record) -> Record:
    """Format 1 names a silent channel in the incident."""
    if record.alarm.name != "no_data" or not record.incident:
        return record
    return replace(record, alarm=replace(record.alarm, subject=record.incident.split()[0]), incident="")


def history(reader: Reader, limit: int) -> list[Alarm]:
    rows = reader.query("SELECT body FROM alarms ORDER BY id DESC LIMIT ?", limit)
    return [msgspec.json.decode(body, type=Record).alarm for (body,) in rows]


def save_record(writer: Writer, record: Record) -> None:
    row = (record.alarm.id, record.alarm.station, record.alarm.name, msgspec.json.encode(record).decode())
    writer.db.execute("INSERT OR REPLACE INTO alarms VALUES (?, ?, ?, ?)", row)


def save_letter(writer: Writer, letter_id: int, change: AlarmChange | Event, served: Iterable[str] = ()) -> None:
    row = (letter_id, msgspec.json.encode(change).decode(), json.dumps(sorted(served)))
    writer.db.execute("INSERT OR REPLACE INTO outbox VALUES (?, ?, ?)", row)


def drop_letter(writer: Writer, letter_id: int) -> None:
    writer.db.execute("DELETE FROM outbox WHERE id = ?", [letter_id])


def _letter(body: str) -> AlarmChange | Event:
    content = json.loads(body)
    return msgspec.convert(content, AlarmChange) if "alarm" in content else msgspec.convert(content, Event)


def pending(reader: Reader) -> list[tuple[int, AlarmChange | Event, frozenset[str]]]:
    return [
        (outbox_id, _letter(body), frozenset(json.loads(served)))
        for outbox_id, body, served in reader.query("SELECT id, body, served FROM outbox ORDER BY id")
    ]
