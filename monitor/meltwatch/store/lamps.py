"""Which lamp a station has had when, for the scans that do not name theirs."""

import sqlite3
import time

from meltwatch.model.scans import Scan


def note(db: sqlite3.Connection, station: str, lamp: str | None) -> None:
    """Record the station's setting, if it has changed."""
    sql = "SELECT lamp FROM station_lamps WHERE station = ? ORDER BY rowid DESC LIMIT 1"
    if db.execute(sql, [station]).fetchone() != (lamp,):
        db.execute("INSERT INTO station_lamps VALUES (?, ?, ?)", (station, time.time(), lamp))


def named(db: sqlite3.Connection, station: str, scan: Scan, configured: str | None) -> Scan:
    """Return a lamp's scan with a name: its own, or else the station's. `configured` serves for a new station."""
    if scan.source != "lamp" or scan.about.lamp is not None:
        return scan
    sql = "SELECT lamp FROM station_lamps WHERE station = ? AND since_s <= ? ORDER BY rowid DESC LIMIT 1"
    (now,) = db.execute(sql, (station, float("inf"))).fetchone() or (configured,)
    (then,) = db.execute(sql, (station, scan.span_s[0])).fetchone() or (None,)
    # A scan from a bridge's spool comes late, perhaps after the lamp was changed. But so seems one from a slow clock.
    if then is not None and then != now:
        doubt = f'It came after the station\'s lamp was changed, and is stamped before. It is taken to be of "{then}".'
        return scan.described(lamp=then).warned(doubt)
    return scan.described(lamp=now)
