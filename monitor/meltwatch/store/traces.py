"""Any span of a channel, thinned for drawing so that spikes survive."""

import math
from itertools import chain

from meltwatch.model.samples import UNUSABLE, Channel, Samples, thin
from meltwatch.model.view import Trace
from meltwatch.store.reader import EVERY_ARRIVAL, Reader, Series, as_block, as_samples, bounds
from meltwatch.store.summaries import BUCKET_S

_SUMMARISED_BEYOND_S = 3 * 3600.0


def read_trace(
    reader: Reader, station: str, channel: Channel, from_s: float | None, to_s: float | None, points: int
) -> Trace:
    """With a start and no end, only the samples since the sender's clock last stepped back."""
    series = reader.all_series(station).get(channel)
    if series is None:
        return Trace(Samples.join([]), Samples.join([]), False)
    arrivals, (low_s, high_s) = _arrivals(reader, series, from_s, to_s), bounds(from_s, to_s)
    parts, thinned = [], False
    summarised_s = min(high_s // BUCKET_S * BUCKET_S if to_s else math.inf, series.summarised_s or -math.inf)
    if arrivals[0] <= 0 and summarised_s > low_s:
        sql = "SELECT t, value, 0, flag FROM summaries WHERE series = ? AND t >= ? AND t < ? ORDER BY t"
        summary = as_samples(as_block(reader.query(sql, series.id, low_s, summarised_s)))
        if len(summary) * BUCKET_S / 2 > _SUMMARISED_BEYOND_S:
            parts, low_s, thinned = [summary], summarised_s, True
    usable, flagged, count = [], [], 0
    for samples in chain(parts, map(as_samples, reader.blocks(series.id, low_s, high_s, arrivals))):
        good = samples.flag & UNUSABLE == 0
        usable.append(thin(samples[good], 4 * points))
        flagged.append(thin(samples[~good], points))
        count += int(good.sum())
    return Trace(thin(Samples.join(usable), points), thin(Samples.join(flagged), points), thinned or count > points)


def read_means(
    reader: Reader, station: str, channel: Channel, from_s: float | None, to_s: float | None, points: int
) -> Samples:
    """The usable samples, averaged in at most `points` equal spans of time. Long spans are only thinned."""
    series = reader.all_series(station).get(channel)
    if series is None:
        return Samples.join([])
    where = f"series = ?1 AND t BETWEEN ?2 AND ?3 AND arrival >= ?4 AND arrival < ?5 AND flag & {UNUSABLE} = 0"
    span = (series.id, *bounds(from_s, to_s), *_arrivals(reader, series, from_s, to_s))
    first_s, last_s = (
        reader.query(f"SELECT {end}(t) FROM samples WHERE {where}", *span)[0][0] for end in ("min", "max")
    )
    if first_s is None or last_s - first_s > 2 * _SUMMARISED_BEYOND_S:
        return read_trace(reader, station, channel, from_s, to_s, points).usable
    sql = f"SELECT avg(t - ?6) + ?6, avg(value), 0, 0 FROM samples WHERE {where} GROUP BY CAST((t - ?6) / ?7 AS INT)"
    return as_samples(as_block(reader.query(f"{sql} ORDER BY 1", *span, first_s, (last_s - first_s) / points or 1.0)))


def _arrivals(reader: Reader, series: Series, from_s: float | None, to_s: float | None) -> tuple[int, int]:
    if from_s is None or to_s is not None:
        return EVERY_ARRIVAL
    return reader.arrivals(series.station, reader.latest_segment(series.station), series.id)
