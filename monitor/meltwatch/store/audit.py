"""The audit trail: every change by a person, and the configuration at each start."""

import sqlite3
import time
from collections.abc import Mapping
from typing import Any

import msgspec

from meltwatch.model import AuditEntry
from meltwatch.store import seals

MONITOR = "meltwatch"  # stands as the user where no person acted


def record(
    db: sqlite3.Connection,
    user: str,
    action: str,
    station: str | None,
    target: str,
    before: Any = None,
    after: Any = None,
) -> None:
    """Inside the transaction that makes the change, so that neither is stored without the other."""
    entry = AuditEntry(
        time_s=time.time(), user=user, action=action, station=station, target=target, before=before, after=after
    )
    seals.append(db, "audit", entry.time_s, action, msgspec.json.encode(entry).decode())


def differences(before: Mapping[str, Any], after: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    keys = [key for key in {**before, **after} if before.get(key) != after.get(key)]
    return {key: before.get(key) for key in keys}, {key: after.get(key) for key in keys}


def record_start(db: sqlite3.Connection, configuration: Mapping[str, Any]) -> None:
    last = db.execute("SELECT body FROM audit WHERE action = 'start' ORDER BY id DESC LIMIT 1").fetchone()
    before = msgspec.json.decode(last[0], type=AuditEntry).after if last else None
    record(db, MONITOR, "start", None, "configuration", before, configuration)


def entries(db: sqlite3.Connection, from_s: float, to_s: float, latest: int = -1) -> list[AuditEntry]:
    """Oldest first."""
    sql = "SELECT body FROM audit WHERE time_s BETWEEN ? AND ? ORDER BY id DESC LIMIT ?"
    rows = db.execute(sql, (from_s, to_s, latest)).fetchall()
    return [msgspec.json.decode(body, type=AuditEntry) for (body,) in reversed(rows)]
