"""Forgetting old samples, where a lab asks for it. Those of any revision, a doubtful pause or a measurement stay."""

import math

from meltwatch.model.samples import sensor_name
from meltwatch.store import candidates
from meltwatch.store.summaries import invalidate
from meltwatch.store.writer import Writer

MARGIN_S = 1800.0  # kept on both sides: all that the analysis looks at
_ROWS_AT_ONCE = 20_000


def prune(writer: Writer, station: str, before_s: float) -> bool:
    """Delete a few of the samples stamped before then, so that ingest never waits long. False when none are left."""
    reader = writer.reader
    resume_s = reader.resume_s(station)
    if resume_s is None:
        return False
    limits = "json_extract(body, '$.limits_s[0]'), json_extract(body, '$.limits_s[3]')"
    kept = reader.query(f"SELECT {limits} FROM revisions WHERE station = ?", station)
    kept += reader.query("SELECT start_s, end_s FROM plateaus WHERE station = ?", station)
    kept += [one.limits_s.widened() for one in candidates.listed(reader, station) if one.verdict == "uncertain"]
    kept += [(m.start_s, m.stop_s or m.start_s + m.planned_s) for m in reader.measurements(station)]
    kept.append((resume_s, math.inf))  # the plateau that may be under way
    free, from_s = [], -math.inf
    for start_s, end_s in sorted(kept):
        if from_s < (to_s := min(start_s - MARGIN_S, before_s)):
            free.append((from_s, to_s))
        from_s = max(from_s, end_s + MARGIN_S)
    for series in reader.all_series(station).values():
        done = series.analysed if sensor_name(series.channel) is None else series.arrivals
        for from_s, to_s in free:
            span = "series = ? AND t > ? AND t < ? AND arrival < ?"
            sql = f"SELECT min(t), max(t) FROM (SELECT t FROM samples WHERE {span} ORDER BY t LIMIT {_ROWS_AT_ONCE})"
            first_s, last_s = reader.query(sql, series.id, from_s, to_s, done)[0]
            if first_s is not None:
                arguments = (series.id, from_s, math.nextafter(last_s, math.inf), done)
                deleted = writer.db.execute(f"DELETE FROM samples WHERE {span}", arguments).rowcount
                writer.db.execute("UPDATE series SET samples = samples - ? WHERE id = ?", (deleted, series.id))
                writer.db.execute(
                    "DELETE FROM summaries WHERE series = ? AND t BETWEEN ? AND ?", (series.id, first_s, last_s)
                )
                invalidate(writer.db, series.id, last_s, last_s)
                return True
    return False
