"""Old logs into a station's history."""

import hashlib
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from meltwatch.errors import InputError
from meltwatch.model import Plateau
from meltwatch.model.samples import Channel, Samples, primary_of
from meltwatch.settings.station import StationSettings
from meltwatch.station import runs
from meltwatch.store import audit, results, revisions
from meltwatch.store.reader import Reader
from meltwatch.store.revisions import Why
from meltwatch.store.schema import IMPORTED
from meltwatch.store.writer import Writer

_SAME_S = 1e-3  # stamps this close are one, for files round them


class OldLog(NamedTuple):
    """Its times count from `origin_s`."""

    name: str
    channels: Mapping[Channel, Samples]
    signal_unit: str
    origin_s: float


class Imported(NamedTuple):
    samples: int
    plateaus: list[Plateau]
    candidates: int


def import_log(writer: Writer, station: str, log: OldLog, settings: StationSettings, user: str) -> Imported | None:
    """Returns what was new, or None if the monitor has taken these samples live. Call it inside a transaction."""
    reader, primary = writer.reader, primary_of(log.channels)
    digest = hashlib.sha256(np.append(log.channels[primary].time_s, log.channels[primary].value).tobytes()).hexdigest()
    # A log that comes again keeps its first date, so that another --date or --zone cannot double it.
    writer.db.execute("INSERT OR IGNORE INTO imports VALUES (?, ?, ?)", (station, digest, log.origin_s))
    ((origin_s,),) = reader.query("SELECT origin_s FROM imports WHERE station = ? AND digest = ?", station, digest)
    channels = {name: _dated(one, origin_s) for name, one in log.channels.items() if len(one)}
    if _is_there_live(reader, station, log, channels[primary]):
        return None
    writer.add_station(station)
    units = dict.fromkeys(channels, "K") | {"photodiode": log.signal_unit}
    count = sum(writer.add_imported(station, name, units[name], one) for name, one in channels.items())
    found = runs.run(channels, settings, earlier=reader.plateaus_before(station, origin_s))
    findings = results.Findings(
        [replace(one, flags=(*one.flags, "imported")) for one in found.plateaus],
        [replace(one, flags=(*one.flags, "imported")) for one in found.candidates],
        outliers=(primary, found.outliers_s),
        seen={name: end for name, (_, end) in reader.segment_arrivals(station, IMPORTED).items()},
        imported=(Why(user, f"Imported from {log.name}."), settings),
    )
    new = results.save(writer, station, IMPORTED, findings).new
    # A subscriber would take one for a melt that has just ended.
    for plateau, _, _ in reader.stored_plateaus("station = ? AND segment = ?", station, IMPORTED):
        revisions.mark_published(writer, plateau)
    if count or new:
        audit.record(
            writer.db, user, "import", station, log.name, None, {"samples": count, "plateaus": [one.id for one in new]}
        )
    return Imported(count, new, len(found.candidates))


def _dated(samples: Samples, origin_s: float) -> Samples:
    kept = samples[np.isfinite(samples.value)]
    kept = kept[np.argsort(kept.time_s, kind="stable")]
    return Samples(origin_s + kept.time_s, kept.value, kept.flag)


def _is_there_live(reader: Reader, station: str, log: OldLog, samples: Samples) -> bool:
    """Refuses a log that is at odds with what the station holds."""
    series, primary = reader.series(station), primary_of(log.channels)
    live = [name for name, one in series.items() if one.arrivals]
    if "photodiode" in live and primary_of(live) != primary_of([*live, primary]):
        raise InputError(
            f"Station {station} is analysed from its photodiode, but {log.name} holds pyrometer readings. "
            "Name another --station."
        )
    if "photodiode" in log.channels and reader.unit(station, "photodiode") not in ("", log.signal_unit):
        raise InputError(
            f"The photodiode of {log.name} is in {log.signal_unit}, unlike station {station}'s. Name another --station."
        )
    span_s = float(samples.time_s[0]), float(samples.time_s[-1])
    there = reader.samples(station, primary, *span_s)
    own = set(zip((samples.time_s / _SAME_S).round().tolist(), samples.value.round(6).tolist(), strict=True))
    if not own.issuperset(zip((there.time_s / _SAME_S).round().tolist(), there.value.round(6).tolist(), strict=True)):
        raise InputError(
            f"Station {station} has other readings for the time of {log.name}. Check --zone, give the log's start "
            "as in --date 2019-05-07T14:30, or name another --station."
        )
    return len(there) > len(reader.segment_samples(station, IMPORTED, primary, *span_s))
