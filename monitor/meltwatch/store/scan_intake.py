"""Storing scans: each reading once, however often it is delivered, and single readings gathered into scans."""

import sqlite3
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from meltwatch.model.gathering import PAUSE_S, gathered
from meltwatch.model.scans import Scan
from meltwatch.radiometry.runs import SESSION_PAUSE_S
from meltwatch.store import lamps, scan_rows

_OPEN_SCANS = 8  # of one source. So many senders may take turns, each with its own description


class Taken(NamedTuple):
    ids: list[int]  # of the scans that hold the readings, whether they were new or not
    new_readings: int


def take(db: sqlite3.Connection, station: str, scan: Scan, is_whole: bool, configured_lamp: str | None) -> Taken:
    """Store what is new of a whole scan, or of readings that came one by one."""
    first_s, last_s = scan.span_s
    if is_whole and (first_s == last_s or scan.about.is_dated_by_upload):
        # Two spectra under one stamp share some counts by chance, so only an equal spectrum is a repeat.
        twins = _stored_alike(db, station, scan, ("value", "wavelength_nm", "seq"))
        held_by = [twin.id or 0 for twin in twins[:1]]
        new = scan[:0] if twins else scan
    else:
        new, held_by = _not_yet_stored(scan, _stored_alike(db, station, scan, ()))
    if not len(new):
        return Taken(held_by, 0)
    new = lamps.named(db, station, new, configured_lamp)
    if is_whole:
        return Taken([*held_by, scan_rows.insert(db, station, new, is_gathered=False)], len(new))
    return Taken([*held_by, *gather(db, station, new)], len(new))


def gather(db: sqlite3.Connection, station: str, readings: Scan) -> list[int]:
    """Add single readings to the scan that they continue, or to new ones. Return the ids of those scans."""
    unfinished = _unfinished(db, station, readings)
    ids = []
    for scan in gathered(readings, unfinished):
        if scan.id is None:
            ids.append(scan_rows.insert(db, station, scan, is_gathered=True))
        elif unfinished is not None and len(scan) > len(unfinished):
            scan_rows.rewrite(db, station, scan)
            ids.append(scan.id)
    return ids


def _unfinished(db: sqlite3.Connection, station: str, readings: Scan) -> Scan | None:
    first_s, _ = readings.span_s
    sql = (
        "SELECT id FROM scans WHERE station = ? AND last_s BETWEEN ? AND ? AND source = ? AND gathered "
        f"AND NOT dismissed ORDER BY last_s DESC, id DESC LIMIT {_OPEN_SCANS}"
    )
    for (scan_id,) in db.execute(sql, (station, first_s - PAUSE_S, first_s + PAUSE_S, readings.source)).fetchall():
        scan = scan_rows.as_sent(db.execute(f"SELECT {scan_rows.WHOLE} FROM scans WHERE id = ?", [scan_id]).fetchone())
        if scan.about == readings.about:
            return scan
    return None


def _stored_alike(db: sqlite3.Connection, station: str, scan: Scan, equal_in: tuple[str, ...]) -> list[Scan]:
    """Return the stored scans of that time and source that this one may repeat."""
    first_s, last_s = scan.span_s
    if scan.about.is_dated_by_upload:  # the same file would get another time
        first_s -= SESSION_PAUSE_S
    sql = (
        f"SELECT dismissed, {scan_rows.WHOLE} FROM scans WHERE station = ? AND last_s >= ? AND first_s <= ? "
        f"AND source = ?{''.join(f' AND {name} IS ?' for name in equal_in)}"
    )
    blobs = [scan_rows.blob(scan, name) for name in equal_in]
    alike = []
    for is_dismissed, *row in db.execute(sql, (station, first_s, last_s, scan.source, *blobs)):
        stored = scan_rows.as_sent(row)
        is_another_lamp = scan.about.lamp not in (None, stored.about.lamp, row[1])
        # A scan that was dismissed for its description may be sent again with the right one.
        is_corrected = replace(stored.about, lamp=None) != replace(scan.about, lamp=None) or scan.contradicts(stored)
        if not is_another_lamp and not (is_dismissed and is_corrected):
            alike.append(stored)
    return alike


def _not_yet_stored(scan: Scan, stored: list[Scan]) -> tuple[Scan, list[int]]:
    """Return the readings that are new, and the ids of the scans that hold the others."""
    holder: dict[tuple[float, ...], int | None] = {}
    for other in stored:
        holder |= dict.fromkeys(_keys(other.within(*scan.span_s)), other.id)
    held_by = []
    is_new = np.zeros(len(scan), bool)
    for row, key in enumerate(_keys(scan)):
        if key not in holder:
            holder[key] = None
            is_new[row] = True
        elif (scan_id := holder[key]) is not None:
            held_by.append(scan_id)
    return scan if is_new.all() else scan[is_new], list(dict.fromkeys(held_by))


def _keys(scan: Scan) -> list[tuple[float, ...]]:
    columns = (scan.time_s, scan.wavelength_nm, scan.value, scan.seq)
    return list(zip(*(column.tolist() for column in columns), strict=True))
