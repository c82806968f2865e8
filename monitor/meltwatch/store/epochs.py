"""Which settings held for which samples, so that a stretch is analysed again as it was at the time."""

import math
from typing import NamedTuple

from meltwatch.model.samples import Flag, primary_of
from meltwatch.settings.station import StationSettings
from meltwatch.store.reader import Reader
from meltwatch.store.writer import Writer


class Epoch(NamedTuple):
    """Its settings hold for the plateaus that end after `from_s`, on the sender's clock."""

    from_s: float
    settings: StationSettings


def since(reader: Reader, station: str, segment: int, from_s: float) -> list[Epoch]:
    """The one in force at that stamp, and the segment's later ones. Empty if the station has never been analysed."""
    sql = "SELECT segment, from_s, settings FROM epochs WHERE station = ? AND segment <= ? ORDER BY id DESC"
    found: list[Epoch] = []
    for own_segment, own_s, text in reader.query(sql, station, segment):
        own_s = own_s if own_segment == segment else -math.inf
        if not found or own_s < found[0].from_s:  # else no sample came while it held
            found.insert(0, Epoch(own_s, StationSettings.model_validate_json(text)))
        if own_s < from_s or own_s == -math.inf:
            break
    return found


def in_force(reader: Reader, station: str) -> StationSettings | None:
    found = since(reader, station, reader.latest_segment(station), math.inf)
    return found[-1].settings if found else None


def begin(writer: Writer, station: str, settings: StationSettings) -> None:
    """From the newest sample on."""
    reader = writer.reader
    segment, series, newest = reader.latest_segment(station), reader.series(station), []
    if (primary := series.get(primary_of(series))) and in_force(reader, station) is not None:
        sql = (
            f"SELECT t FROM samples WHERE series = ? AND arrival >= ? AND NOT flag & {Flag.BAD_TIME:d} ORDER BY t DESC"
        )
        newest = reader.query(f"{sql} LIMIT 1", primary.id, reader.arrivals(station, segment, primary.id)[0])
    row = station, segment, newest[0][0] if newest else -math.inf, settings.model_dump_json(exclude_unset=True)
    writer.db.execute("INSERT INTO epochs VALUES (NULL, ?, ?, ?, ?)", row)
