"""Whether a data folder's records are whole."""

import sqlite3
from collections.abc import Iterator
from contextlib import suppress

import msgspec

from meltwatch.model import AuditEntry
from meltwatch.store import revisions, scan_rows, scans, seals


def faults(db: sqlite3.Connection) -> Iterator[str]:
    """Of one moment of the database, so that a running monitor does not disturb it."""
    db.execute("BEGIN")
    if damage := [line for (line,) in db.execute("PRAGMA integrity_check(10)") if line != "ok"]:
        yield from (f"The database is damaged: {line}" for line in damage)
        return
    yield from _of_seals(db)
    yield from _of_results(db)
    yield from _of_samples(db)
    yield from _of_scans(db)
    yield from _of_counts(db)


def _of_seals(db: sqlite3.Connection) -> Iterator[str]:
    for row_id, is_there in seals.broken(db, "revisions"):
        row = db.execute("SELECT station, plateau, revision FROM revisions WHERE id = ?", [row_id]).fetchone()
        yield (
            "Station {}, plateau {}: revision {} has been altered.".format(*row)
            if is_there
            else f"Row {row_id} of the revisions is missing."
        )
    for row_id, is_there in seals.broken(db, "audit"):
        yield f"Entry {row_id} of the audit trail {'has been altered' if is_there else 'is missing'}."


def _of_results(db: sqlite3.Connection) -> Iterator[str]:
    as_revised = """
        SELECT station, plateau, revision, body,
            json_extract(body, '$.status') = 'tentative', json_extract(body, '$.status') = 'withdrawn'
        FROM revisions AS r
        WHERE revision = (SELECT max(revision) FROM revisions WHERE plateau = r.plateau) AND json_valid(body)"""
    as_shown = "SELECT station, id, revision, body, tentative, withdrawn FROM plateaus"
    either_way = (f"{as_revised} EXCEPT {as_shown}", f"{as_shown} EXCEPT {as_revised}")
    for station, plateau_id in sorted({row[:2] for sql in either_way for row in db.execute(sql)}):
        yield f"Station {station}, plateau {plateau_id}: the result is not its latest revision."


def _of_samples(db: sqlite3.Connection) -> Iterator[str]:
    sql = "SELECT station, plateau, min(revision), samples FROM revisions GROUP BY plateau, samples ORDER BY plateau, 3"
    for station, plateau_id, revision, text in db.execute(sql).fetchall():
        where = f"Station {station}, plateau {plateau_id}, revision {revision}"
        try:
            for channel, then in revisions.decoded_samples(text).items():
                now = seals.used(db, station, channel, then.arrivals, then.span_s)
                if now.sha256 != then.sha256:
                    how = "have been altered" if now.count == then.count else f"are {now.count}, and were {then.count}"
                    yield f"{where}: the {channel} samples that it was made from {how}."
        except (msgspec.MsgspecError, ValueError):
            yield f"{where}: its samples, or the record of them, cannot be read."


def _of_scans(db: sqlite3.Connection) -> Iterator[str]:
    changes = _changes_of_scans(db)
    sql = f"SELECT id, station, lamp, dismissed, sha256, {', '.join(scan_rows.SEALED)} FROM scans ORDER BY id"
    for scan_id, station, lamp, dismissed, sha256, *sealed in db.execute(sql):
        where = f"Station {station}, scan {scan_id}"
        if scan_rows.sha256(station, sealed) != sha256:
            yield f"{where}: its readings or their description have been altered."
            continue
        description = msgspec.json.decode(sealed[scan_rows.SEALED.index("description")])
        recorded = {"lamp": description.get("lamp"), "dismissed": False} | changes.get(f"scan {scan_id}", {})
        if lamp != recorded["lamp"]:
            yield f"{where}: its lamp was changed, and the audit trail does not say so."
        if dismissed != recorded["dismissed"]:
            yield f"{where}: it was dismissed or taken back, and the audit trail does not say so."


def _changes_of_scans(db: sqlite3.Connection) -> dict[str, dict[str, object]]:
    """Return, by the trail's name for each scan, what operators have last set."""
    changes: dict[str, dict[str, object]] = {}
    for (body,) in db.execute("SELECT body FROM audit WHERE action = ? ORDER BY id", [scans.CHANGE]):
        # An entry that cannot be read has broken its seal, and is reported for that.
        with suppress(msgspec.MsgspecError, TypeError, ValueError):
            entry = msgspec.json.decode(body, type=AuditEntry)
            changes.setdefault(entry.target, {}).update(entry.after)
    return changes


def _of_counts(db: sqlite3.Connection) -> Iterator[str]:
    sql = """
        SELECT station, channel, samples, CASE channel
            WHEN 'spectrum' THEN (SELECT coalesce(sum(readings), 0) FROM scans WHERE station = series.station)
            ELSE (SELECT count(*) FROM samples WHERE series = series.id) END
        FROM series"""
    for station, channel, written, found in db.execute(sql).fetchall():
        if found != written:
            yield f"Station {station} has {found} {channel} samples, and {written} were stored."
