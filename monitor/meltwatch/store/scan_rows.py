"""A scan as one row of the table `scans`, with its arrays as blobs and a hash of all that was sent."""

import hashlib
import sqlite3
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from meltwatch.model.samples import Flag
from meltwatch.model.scans import COLUMNS, Description, Scan, ScanSummary, are_equal, compact, counting, for_each
from meltwatch.radiometry.clipping import clipped
from meltwatch.radiometry.darks import is_fill

_TYPES = {name: "<i8" if name in ("flag", "seq") else "<f8" for name in COLUMNS}
_OFTEN_THE_SAME = ("wavelength_nm", "flag", "integration_time_ms")  # from one scan to the next
_described = msgspec.json.Decoder(Description).decode

WHOLE = f"id, lamp, readings, description, {', '.join(COLUMNS)}"
SUMMARY = "id, first_s, last_s, lamp, readings, flags, dismissed, reason, exposure_ms, description"
SEALED = ("source", "first_s", "last_s", "readings", "exposure_ms", "description", *COLUMNS)


def insert(db: sqlite3.Connection, station: str, scan: Scan, is_gathered: bool) -> int:
    """Store a new scan, and return its id. A gathered one may still be joined by further readings."""
    cells = _cells(station, scan) | {"station": station, "lamp": scan.about.lamp, "gathered": is_gathered}
    sql = f"INSERT INTO scans ({', '.join(cells)}) VALUES ({', '.join('?' * len(cells))})"
    return db.execute(sql, list(cells.values())).lastrowid or 0


def rewrite(db: sqlite3.Connection, station: str, scan: Scan) -> None:
    """Store a gathered scan that has grown. What an operator did to it stays."""
    cells = _cells(station, scan)
    assignments = ", ".join(f"{name} = ?" for name in cells)
    db.execute(f"UPDATE scans SET {assignments} WHERE id = ?", [*cells.values(), scan.id])


def sha256(station: str, sealed: Sequence[object]) -> str:
    """Return the hash of a row's cells under `SEALED`. Each is preceded by its length, so that none can shift."""
    digest = hashlib.sha256()
    for cell in (station, *sealed):
        content = cell if isinstance(cell, bytes) else repr(cell).encode()
        digest.update(len(content).to_bytes(8, "little"))
        digest.update(content)
    return digest.hexdigest()


def blob(scan: Scan, name: str) -> bytes | None:
    """Return a column as little-endian numbers: one if all are equal, and none for a `seq` that counts from 0."""
    column = getattr(scan, name)
    if column is None or (name == "seq" and are_equal(column, counting(len(scan)))):
        return None
    # Compared bit by bit, for 0.0 equals −0.0.
    return bytes(compact(column.astype(_TYPES[name]).view("<i8")).tobytes())


def _cells(station: str, scan: Scan) -> dict[str, Any]:
    first_s, last_s = scan.span_s
    exposure_ms = compact(scan.column("integration_time_ms"))
    cells = {
        "source": scan.source,
        "first_s": first_s,
        "last_s": last_s,
        "readings": len(scan),
        "exposure_ms": float(exposure_ms[0]) if len(exposure_ms) == 1 and exposure_ms[0] > 0 else None,
        "description": msgspec.json.encode(scan.about).decode(),
    } | {name: blob(scan, name) for name in COLUMNS}
    return cells | {"sha256": sha256(station, [cells[name] for name in SEALED]), "flags": " ".join(_flags(scan))}


def _flags(scan: Scan) -> list[str]:
    """Return what the list of scans shows against this one. A transfer judges each reading anew."""
    flags = [str(flag.name).lower() for flag in Flag(int(np.bitwise_or.reduce(scan.flag)))]
    if scan.source != "dark" and clipped([scan], None)[0].any():
        flags.append("clipped")
    dark = scan.value if scan.source == "dark" else scan.dark
    if dark is not None and is_fill(dark).any():
        flags.append("bad_dark")
    return flags


def as_sent(row: Sequence[Any]) -> Scan:
    """Return the scan in the cells under `WHOLE`, with the lamp that it came with."""
    scan_id, _, readings, description, *blobs = row
    columns: dict[str, Any] = {"seq": counting(readings)}
    for name, content in zip(COLUMNS, blobs, strict=True):
        if content is not None:
            unpack = _shared_column if name in _OFTEN_THE_SAME else _column
            columns[name] = unpack(content, _TYPES[name], readings)
    return Scan(about=_described(description), id=scan_id, **columns)


def _column(content: bytes, number_type: str, readings: int) -> NDArray[Any]:
    return for_each(np.frombuffer(content, number_type), readings)


_shared_column = lru_cache(maxsize=16)(_column)  # an array from bytes cannot be changed, so scans may share it


def as_named(row: Sequence[Any]) -> Scan:
    """Return the scan in the cells under `WHOLE`, with the lamp that it has now."""
    scan = as_sent(row)
    lamp = row[1]
    return scan if lamp == scan.about.lamp else scan.described(lamp=lamp)


def as_summary(row: Sequence[Any]) -> ScanSummary:
    """Return the summary in the cells under `SUMMARY`."""
    scan_id, first_s, last_s, lamp, readings, flags, dismissed, reason, exposure_ms, description = row
    about = replace(_described(description), lamp=lamp)
    return ScanSummary(
        id=scan_id,
        t=first_s,
        last_t=last_s,
        source=about.source,
        lamp=about.lamp,
        readings=readings,
        flags=tuple(flags.split()),
        dismissed=bool(dismissed),
        reason=reason,
        unit=about.unit,
        values_are=about.values_are,
        integration_time_ms=exposure_ms,
        full_scale=about.full_scale,
        file=about.file,
        warnings=about.warnings,
    )
