"""Format 2 kept a row for each reading of a spectrum. They become scans, and every reading is kept as it was."""

import bisect
import json
import sqlite3
from collections.abc import Iterator
from typing import Any

import numpy as np

from meltwatch.model.scans import Description, Scan, Source
from meltwatch.store.scan_intake import gather

_ROWS_AT_ONCE = 50_000
_COLUMNS = ("time_s", "value", "wavelength_nm", "seq", "flag", "dark", "integration_time_ms", "std")
_SOURCES: tuple[Source, ...] = ("blackbody", "lamp")


def spectra_to_scans(db: sqlite3.Connection) -> None:
    sql = "SELECT id, station, unit, settings FROM series JOIN stations ON name = station WHERE channel = 'spectrum'"
    for series, station, unit, settings in db.execute(sql).fetchall():
        since_s, lamps = _lamps(db, station, json.loads(settings))
        for source in _SOURCES:
            for readings in _readings(db, series, Description(source=source, unit=unit)):
                if source == "blackbody":
                    gather(db, station, readings)
                    continue
                period = np.searchsorted(since_s, readings.time_s, "right")
                for place in np.unique(period):
                    gather(db, station, readings[period == place].described(lamp=lamps[place]))
    db.execute("DROP TABLE spectra")


def _lamps(db: sqlite3.Connection, station: str, settings: dict[str, Any]) -> tuple[list[float], list[str | None]]:
    """Return the moments at which the monitor started, and the lamp that was configured before and after each."""
    since_s: list[float] = []
    lamps = [_lamp_in(settings)]  # nothing is known of the time before the first start
    for time_s, body in db.execute("SELECT time_s, body FROM audit WHERE action = 'start' ORDER BY id"):
        configured = json.loads(body)["after"].get("stations", {}).get(station, {})
        place = bisect.bisect(since_s, time_s)
        since_s.insert(place, time_s)
        lamps.insert(place + 1, _lamp_in(configured))
    # Where a lab named its lamp only after scanning it, that name is the one that its results have borne.
    for place in reversed(range(len(lamps) - 1)):
        lamps[place] = lamps[place] or lamps[place + 1]
    return since_s, lamps


def _lamp_in(settings: dict[str, Any]) -> str | None:
    lamp: str | None = settings.get("transfer", {}).get("lamp")
    return lamp or None


def _readings(db: sqlite3.Connection, series: int, about: Description) -> Iterator[Scan]:
    """Yield one source's readings in time order and in bounded memory. Those under one stamp stay together."""
    sql = (
        "SELECT t, signal, wavelength_nm, seq, flag, dark, integration_time_ms, std FROM spectra "
        "WHERE series = ? AND source = ? AND t > ? AND t <= ? ORDER BY t"
    )
    after_s = -np.inf
    while rows := db.execute(f"{sql} LIMIT {_ROWS_AT_ONCE}", (series, about.source, after_s, np.inf)).fetchall():
        last_s = rows[-1][0]
        rows = [row for row in rows if row[0] < last_s]
        rows += db.execute(sql, (series, about.source, np.nextafter(last_s, -np.inf), last_s)).fetchall()
        yield Scan.of(about, **dict(zip(_COLUMNS, zip(*rows, strict=True), strict=True)))
        after_s = last_s
