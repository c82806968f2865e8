"""A result is only ever added to: each change of it is a revision, with who made it, when and why."""

import time
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from meltwatch.model import Plateau
from meltwatch.model.samples import Channel
from meltwatch.settings.station import StationSettings
from meltwatch.store import seals
from meltwatch.store.reader import Reader, as_plateau
from meltwatch.store.seals import Used
from meltwatch.store.writer import Writer


class Why(NamedTuple):
    user: str
    reason: str


class Basis(NamedTuple):
    """What a revision's values were made from."""

    settings: StationSettings
    samples: dict[Channel, Used]


def basis_of(reader: Reader, plateau: Plateau) -> Basis:
    sql = "SELECT settings, samples FROM revisions WHERE plateau = ? AND revision = ?"
    ((settings, samples),) = reader.query(sql, plateau.id, plateau.revision)
    return Basis(StationSettings.model_validate_json(settings), decoded_samples(samples))


def is_cut_short(reader: Reader, plateau: Plateau) -> bool:
    """Whether its values are still those of a tentative revision, though it may have been signed or closed since."""
    sql = (
        "SELECT 1 FROM revisions WHERE plateau = ?1 AND json_extract(body, '$.status') = 'tentative' "
        "AND samples = (SELECT samples FROM revisions WHERE plateau = ?1 AND revision = ?2)"
    )
    return bool(reader.query(sql, plateau.id, plateau.revision))


def decoded_samples(text: str) -> dict[Channel, Used]:
    return msgspec.json.decode(text, type=dict[Channel, Used])


def first(writer: Writer, station: str, segment: int, plateau: Plateau, why: Why, basis: Basis) -> Plateau:
    sql = "INSERT INTO plateaus (station, segment, start_s, end_s, tentative, published, body) VALUES (?,?,0,0,0,0,'')"
    plateau_id = writer.db.execute(sql, (station, segment)).lastrowid
    return revise(writer, station, replace(plateau, id=plateau_id, revision=0), plateau, why, basis)


def revise(writer: Writer, station: str, old: Plateau, new: Plateau, why: Why, basis: Basis | None = None) -> Plateau:
    """Without a basis, the values are those of the revision before."""
    basis, number = basis or basis_of(writer.reader, old), (old.revision or 0) + 1
    new = replace(new, id=None, revision=number, revised_s=time.time(), revised_by=why.user, reason=why.reason)
    body, settings = msgspec.json.encode(new).decode(), basis.settings.model_dump_json(exclude_unset=True)
    seals.append(
        writer.db, "revisions", old.id, number, station, body, settings, msgspec.json.encode(basis.samples).decode()
    )
    # The automatic limits stay the key, so that a replay knows the record again.
    span_s, is_same_approval = (new.automatic or new).limits_s.widened(), new.approved_s == old.approved_s
    writer.db.execute(
        "UPDATE plateaus SET start_s = ?, end_s = ?, body = ?, revision = ?, tentative = ?, withdrawn = ?, "
        "objection = CASE WHEN ? THEN objection END WHERE id = ?",
        (*span_s, body, number, new.status == "tentative", new.status == "withdrawn", is_same_approval, old.id),
    )
    return replace(new, id=old.id)


def listed(reader: Reader, station: str, plateau_id: int) -> list[tuple[Plateau, dict[str, object]]]:
    """Oldest first, each with all of the station's settings."""
    reader.stored_plateau(station, plateau_id)
    rows = reader.query("SELECT body, settings FROM revisions WHERE plateau = ? ORDER BY revision", plateau_id)
    return [(as_plateau(plateau_id, body), msgspec.json.decode(settings)) for body, settings in rows]


def objections(reader: Reader, station: str) -> dict[int, str]:
    """By the id of each approved result that later samples would change."""
    return dict(reader.query("SELECT id, objection FROM plateaus WHERE station = ? AND objection NOTNULL", station))


def unpublished(reader: Reader) -> list[tuple[str, Plateau]]:
    rows = reader.query(
        "SELECT p.station, p.id, r.body FROM plateaus AS p JOIN revisions AS r ON r.plateau = p.id "
        "WHERE p.published < p.revision AND r.revision > p.published ORDER BY r.id"
    )
    return [(station, as_plateau(plateau_id, body)) for station, plateau_id, body in rows]


def mark_published(writer: Writer, plateau: Plateau) -> None:
    writer.db.execute("UPDATE plateaus SET published = max(published, ?) WHERE id = ?", (plateau.revision, plateau.id))
