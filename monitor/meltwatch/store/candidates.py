"""Pauses that are no result. They are kept beside the plateaus, for an operator to look at."""

from collections.abc import Sequence

import msgspec
from msgspec.structs import replace

from meltwatch.errors import NotFoundError
from meltwatch.model import Candidate
from meltwatch.store.reader import Reader
from meltwatch.store.writer import Writer

# One that lies in a plateau has been accepted, or fuller data have shown it to be one.
_LISTED = """
    SELECT id, segment, body FROM candidates AS c WHERE station = ? AND NOT EXISTS (
        SELECT 1 FROM plateaus AS p
        WHERE p.station = c.station AND p.segment = c.segment AND c.middle_s BETWEEN p.start_s AND p.end_s
        AND NOT p.withdrawn
    )"""


def listed(reader: Reader, station: str) -> list[Candidate]:
    """Oldest first."""
    return [_decoded(one, body) for one, _, body in reader.query(f"{_LISTED} ORDER BY segment, middle_s", station)]


def find(reader: Reader, station: str, candidate_id: int) -> tuple[Candidate, int]:
    """With its segment."""
    for one, segment, body in reader.query(f"{_LISTED} AND id = ?", station, min(max(candidate_id, 0), 2**62)):
        return _decoded(one, body), segment
    raise NotFoundError(f"Station {station} has no candidate {candidate_id}. It may have been accepted already.")


def save(writer: Writer, station: str, segment: int, found: Sequence[Candidate]) -> None:
    """A replay finds a pause again, perhaps without its onset. So only one that was unfinished is replaced."""
    sql = "SELECT id, body FROM candidates WHERE station = ? AND segment = ? AND middle_s BETWEEN ? AND ?"
    for new in found:
        rows = writer.reader.query(sql, station, segment, *new.limits_s.widened())
        old = next((_decoded(*row) for row in rows), None)
        if old is None or "unfinished" in old.flags:
            row = old and old.id, station, segment, new.middle_s, msgspec.json.encode(new).decode()
            writer.db.execute("INSERT OR REPLACE INTO candidates VALUES (?, ?, ?, ?, ?)", row)


def _decoded(candidate_id: int, body: str) -> Candidate:
    return replace(msgspec.json.decode(body, type=Candidate), id=candidate_id)
