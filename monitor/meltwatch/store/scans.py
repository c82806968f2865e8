"""Reading stored scans, and what an operator may change about them."""

import math
import sqlite3
from collections.abc import Iterator, Sequence

import msgspec

from meltwatch.errors import InputError, NotFoundError, StoreError
from meltwatch.model.scans import OPTIONAL_COLUMNS, Scan, ScanSummary
from meltwatch.store import audit, scan_rows
from meltwatch.store.reader import Reader, bounds

CHANGE = "change scan"
_IN_SPAN = "station = ? AND last_s >= ? AND first_s <= ?"
_AT_ONCE = 500


def listed(reader: Reader, station: str, from_s: float | None = None, to_s: float | None = None) -> list[ScanSummary]:
    """Return the scans that reach into the span, oldest first, with the dismissed ones."""
    sql = f"SELECT {scan_rows.SUMMARY} FROM scans WHERE {_IN_SPAN} ORDER BY first_s, id"
    return [scan_rows.as_summary(row) for row in reader.query(sql, station, *bounds(from_s, to_s))]


def newest_first(reader: Reader, station: str, to_s: float | None = None) -> Iterator[ScanSummary]:
    """Yield the scans that began by then, by their ends. Only as many are read as the caller takes."""
    sql = (
        f"SELECT {scan_rows.SUMMARY} FROM scans WHERE station = ?1 AND first_s <= ?2 "
        f"AND last_s <= ?3 AND (last_s < ?3 OR id < ?4) ORDER BY last_s DESC, id DESC LIMIT {_AT_ONCE}"
    )
    before: tuple[float, int] = (math.inf, 0)
    while rows := reader.query(sql, station, bounds(None, to_s)[1], *before):
        summaries = [scan_rows.as_summary(row) for row in rows]
        yield from summaries
        before = (summaries[-1].last_t, summaries[-1].id)


def lamp_names(reader: Reader, station: str) -> list[str | None]:
    """Return the lamps that have a scan which is not dismissed."""
    sql = "SELECT DISTINCT lamp FROM scans WHERE station = ? AND source = 'lamp' AND NOT dismissed ORDER BY lamp"
    return [lamp for (lamp,) in reader.query(sql, station)]


def optional_columns(reader: Reader, station: str, from_s: float | None, to_s: float | None) -> list[str]:
    """Return the optional columns that some scan in the span has."""
    asked = ", ".join(f"max(typeof({name}) = 'blob')" for name in OPTIONAL_COLUMNS)
    (found,) = reader.query(f"SELECT {asked} FROM scans WHERE {_IN_SPAN}", station, *bounds(from_s, to_s))
    return [name for name, is_there in zip(OPTIONAL_COLUMNS, found, strict=True) if is_there]


def summary(reader: Reader, station: str, scan_id: int) -> ScanSummary:
    sql = f"SELECT {scan_rows.SUMMARY} FROM scans WHERE station = ? AND id = ?"
    for row in reader.query(sql, station, scan_id if abs(scan_id) < 2**62 else 0):
        return scan_rows.as_summary(row)
    raise NotFoundError(f"Station {station} has no scan {scan_id}.")


def loaded(reader: Reader, summaries: Sequence[ScanSummary]) -> list[Scan]:
    """Return these scans with their readings, in the same order."""
    found = {}
    for first in range(0, len(summaries), _AT_ONCE):
        ids = [one.id for one in summaries[first : first + _AT_ONCE]]
        for row in reader.query(f"SELECT {scan_rows.WHOLE} FROM scans WHERE id IN ({', '.join('?' * len(ids))})", *ids):
            try:
                found[row[0]] = scan_rows.as_named(row)
            except (ValueError, TypeError, msgspec.MsgspecError):
                raise StoreError(f"Scan {row[0]} is damaged. Run `meltwatch verify`, and restore a backup.") from None
    return [found[one.id] for one in summaries]


def change(
    db: sqlite3.Connection, station: str, scan: ScanSummary, wanted: dict[str, object], by: str, reason: str
) -> None:
    """Set a scan's `lamp`, `dismissed` or both, and enter that in the audit trail. The readings never change."""
    if "lamp" in wanted and scan.source != "lamp":
        raise InputError(f"Scan {scan.id} is of the {scan.source}, so it has no lamp to name.")
    present = {"lamp": scan.lamp, "dismissed": scan.dismissed}
    before, after = audit.differences(present, present | wanted)
    if not after:
        return
    sql = "UPDATE scans SET lamp = :lamp, dismissed = :dismissed, reason = :reason WHERE id = :id"
    db.execute(sql, present | after | {"reason": reason, "id": scan.id})
    audit.record(db, by, CHANGE, station, f"scan {scan.id}", before, after | {"reason": reason})
