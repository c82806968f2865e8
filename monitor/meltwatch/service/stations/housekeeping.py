"""Work on the store that can wait: summaries for long spans, and retention. It goes in small pieces."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Mapping
from functools import partial

from meltwatch.errors import StoreError
from meltwatch.model.samples import Channel
from meltwatch.service.stations.live import LiveStation
from meltwatch.service.storage import Storage
from meltwatch.store import retention, summaries
from meltwatch.store.reader import Series
from meltwatch.store.writer import Writer

_EVERY_S = 10.0
_PRUNE_EVERY_S = 3600.0
_SETTLED_S = 120.0  # newer samples may still be flagged
_BETWEEN_PIECES_S = 0.02


async def keep_house(storage: Storage, live_stations: Mapping[str, LiveStation], retention_days: float | None) -> None:
    async def piecemeal(job: Callable[[Writer], bool]) -> None:
        while await storage.write(job):  # noqa: ASYNC110 (the pause leaves the disk to ingest)
            await asyncio.sleep(_BETWEEN_PIECES_S)

    prune_at_s = 0.0
    while True:
        await asyncio.sleep(_EVERY_S)
        pruning = time.monotonic() >= prune_at_s
        with contextlib.suppress(StoreError):
            for name, live in list(live_stations.items()):
                if (newest_s := live.newest_s) is None:
                    continue
                await piecemeal(partial(_summarise, station=name, until_s=newest_s - _SETTLED_S))
                if retention_days is not None and pruning:
                    # By both clocks: a sender's wrong date must not make today's samples look old.
                    before_s = min(time.time(), newest_s) - retention_days * 86_400
                    await piecemeal(partial(retention.prune, station=name, before_s=before_s))
                    for channel, series in (await storage.write(partial(_series, station=name))).items():
                        live.feeds[channel].samples = series.samples
            prune_at_s = time.monotonic() + _PRUNE_EVERY_S if pruning else prune_at_s


def _summarise(writer: Writer, station: str, until_s: float) -> bool:
    return any(summaries.advance(writer.db, series.id, until_s) for series in _series(writer, station).values())


def _series(writer: Writer, station: str) -> dict[Channel, Series]:
    return writer.reader.all_series(station)
