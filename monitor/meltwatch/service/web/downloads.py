"""Stored samples as CSV, streamed in bounded memory."""

import math
import re
from collections.abc import AsyncIterator
from functools import partial
from typing import Annotated

from fastapi import Depends, Query

from meltwatch.model.samples import Channel, extra_columns, find_channel
from meltwatch.model.times import unix_s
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
        spectra = await storage.read(lambda reader: reader.spectra(station, from_s, to_s))
        names, extras = extra_columns(spectra)
        yield f"t,value,flag,wavelength_nm,source{names}\n"
        rows = zip(spectra, extras, strict=True)
        yield "".join(f"{r.time_s!r},{r.signal!r},{r.flag},{r.wavelength_nm!r},{r.source}{more}\n" for r, more in rows)
        return
    yield "t,value,flag\n"
    while chunk := await storage.read(partial(_chunk, station=station, channel=channel, from_s=from_s, to_s=to_s)):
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
