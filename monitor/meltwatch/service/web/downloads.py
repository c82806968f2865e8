"""Stored samples as CSV, streamed in bounded memory."""

import math
import re
from collections.abc import AsyncIterator
from functools import partial
from typing import Annotated

from fastapi import Depends, Query

from meltwatch.model.samples import Channel, find_channel
from meltwatch.model.times import unix_s
from meltwatch.report.scan_export import ReadingsTable
from meltwatch.service.storage import Storage
from meltwatch.store.reader import Reader


async def _span_s(start: Annotated[str, Query(alias="from")] = "", to: str = "") -> tuple[float | None, float | None]:
    return unix_s(start, "`from`"), unix_s(to, "`to`")


Span = Annotated[tuple[float | None, float | None], Depends(_span_s)]


async def named_channel(channel: str = "pyrometer") -> Channel:
    return find_channel(channel, "`channel`")


def csv_attachment(station: str, what: str) -> dict[str, str]:
    """The header that has a browser save the answer."""
    file = f"{re.sub(r'[^A-Za-z0-9.-]+', '_', f'{station}-{what}')}.csv"
    return {"Content-Disposition": f'attachment; filename="{file}"'}


async def samples_csv(
    storage: Storage, station: str, channel: Channel, from_s: float | None, to_s: float | None
) -> AsyncIterator[str]:
    if channel == "spectrum":
        table = await storage.read_at_leisure(lambda reader: ReadingsTable.of(reader, station, from_s, to_s))
        yield table.csv_header("t,value,flag,wavelength_nm,source")
        columns = ("time_s", "value", "flag", "wavelength_nm", "source")
        for piece in table.pieces:
            yield await storage.read_at_leisure(partial(table.csv_rows, piece=piece, first=columns))
        return
    yield "t,value,flag\n"
    next_chunk = partial(_chunk, station=station, channel=channel, to_s=to_s)
    while chunk := await storage.read_at_leisure(partial(next_chunk, from_s=from_s)):
        text, from_s = chunk
        yield text


def _chunk(
    reader: Reader, station: str, channel: Channel, from_s: float | None, to_s: float | None
) -> tuple[str, float] | None:
    """The first lines of the span, and where the next ones start."""
    samples = next(reader.sample_chunks(station, channel, from_s, to_s), None)
    if samples is None:
        return None
    rows = zip(samples.time_s.tolist(), samples.value.tolist(), samples.flag.tolist(), strict=True)
    return "".join(f"{t!r},{value!r},{flag}\n" for t, value, flag in rows), math.nextafter(samples.time_s[-1], math.inf)
