"""From an older format to the present one."""

import json
import math
import sqlite3
import time
from collections.abc import Sequence
from itertools import groupby

import msgspec

from meltwatch.model import Plateau
from meltwatch.settings.station import StationSettings
from meltwatch.store import audit, seals
from meltwatch.store.schema import APPLICATION_ID
from meltwatch.store.upgrade_scans import spectra_to_scans

_OF_PLATEAUS = ("cell", "cell_window_K", "threshold", "poi", "required_s", "nominal_s", "duration", "band_K")


def upgrade(db: sqlite3.Connection, version: int, steps: Sequence[str]) -> None:
    """In one transaction."""
    db.executescript(f"BEGIN IMMEDIATE; {';'.join(steps[version:])}; PRAGMA application_id = {APPLICATION_ID}")
    if version == 1:
        for station, settings in db.execute("SELECT name, settings FROM stations").fetchall():
            _first_revisions(db, station, StationSettings.model_validate_json(settings))
    if version < 3 <= len(steps):
        spectra_to_scans(db)
    if version > 0:
        audit.record(db, audit.MONITOR, "upgrade", None, "format", version, len(steps))
    db.execute(f"PRAGMA user_version = {len(steps)}")
    db.execute("COMMIT")


def _first_revisions(db: sqlite3.Connection, station: str, present: StationSettings) -> None:
    """Each result as it stands becomes revision 1. Format 1 kept no earlier settings, so they are read from it."""
    sql = "SELECT id, segment, tentative, body FROM plateaus WHERE station = ? ORDER BY segment, start_s"
    epochs, since = [], (0, -math.inf)
    for plateau_id, segment, tentative, text in db.execute(sql, [station]).fetchall():
        plateau = msgspec.json.decode(text, type=Plateau)
        stamp = {"status": "tentative" if tentative else "final", "revision": 1, "revised_s": time.time()}
        body = json.dumps(
            json.loads(text) | stamp | {"revised_by": audit.MONITOR, "reason": "Taken over from format 1."}
        )
        settings = _settings_of(plateau, present)
        samples = seals.used_by(db, station, plateau, _arrivals(db, station, segment))
        db.execute("UPDATE plateaus SET body = ? WHERE id = ?", (body, plateau_id))
        seals.append(db, "revisions", plateau_id, 1, station, body, settings, msgspec.json.encode(samples).decode())
        epochs.append((*since, settings))
        since = segment, plateau.limits_s.end_s + seals.REACH_S
    epochs.append((*since, present.model_dump_json(exclude_unset=True)))
    for _, alike in groupby(epochs, key=lambda epoch: epoch[2]):
        db.execute("INSERT INTO epochs VALUES (NULL, ?, ?, ?, ?)", (station, *next(alike)))


def _settings_of(plateau: Plateau, present: StationSettings) -> str:
    own = {key: getattr(plateau.settings or present, key) for key in _OF_PLATEAUS}
    changes = {key: value for key, value in own.items() if value != getattr(present, key)}
    pin = plateau.absolute and (plateau.absolute.reference_K, plateau.absolute.reference_u_K)
    if "cell" in changes or (pin and pin != present.reference()):
        changes |= dict(zip(("reference_K", "reference_u_K"), pin or (None, None), strict=True))
    return present.model_copy(update=changes).model_dump_json(exclude_unset=True)


def _arrivals(db: sqlite3.Connection, station: str, segment: int) -> seals.Arrivals:
    start = "(SELECT arrival FROM segments WHERE series = series.id AND segment = ?2 + {})".format
    sql = f"SELECT channel, coalesce({start(0)}, 0), coalesce({start(1)}, analysed) FROM series WHERE station = ?1"
    return {channel: (first, end) for channel, first, end in db.execute(sql, (station, segment))}
