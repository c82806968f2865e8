"""Whether a data folder's records are whole."""

import sqlite3
from collections.abc import Iterator

import msgspec

from meltwatch.store import revisions, seals


def faults(db: sqlite3.Connection) -> Iterator[str]:
    """Of one moment of the database, so that a running monitor does not disturb it."""
    db.execute("BEGIN")
    if damage := [line for (line,) in db.execute("PRAGMA integrity_check(10)") if line != "ok"]:
        yield from (f"The database is damaged: {line}" for line in damage)
        return
    yield from _of_seals(db)
    yield from _of_results(db)
    yield from _of_samples(db)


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
    counted = (
        "SELECT station, channel, samples, (SELECT count(*) FROM {} WHERE series = series.id) FROM series WHERE {}"
    )
    for table, which in (("samples", "channel != 'spectrum'"), ("spectra", "channel = 'spectrum'")):
        for station, channel, written, found in db.execute(counted.format(table, which)).fetchall():
            if found != written:
                yield f"Station {station} has {found} {channel} samples, and {written} were stored."
