"""The routes for reports and for the irradiance transfer. Each result is worked out from the stored samples."""

import asyncio
from collections.abc import AsyncIterator, Iterator
from typing import Annotated

from fastapi import APIRouter, Depends
from fastapi.responses import HTMLResponse, Response, StreamingResponse

from meltwatch.report.records import PlateauRecord, Source, TransferRecord
from meltwatch.report.selection import Request, lamp_asked_for
from meltwatch.report.stored import stored_plateau
from meltwatch.report.table import transfer_csv
from meltwatch.service.monitor import Monitor
from meltwatch.service.web.downloads import Span, csv_attachment
from meltwatch.settings.station import StationSettings


async def _request(span_s: Span, lamp: str = "") -> Request:
    return Request(*span_s, lamp_asked_for(lamp))


Asked = Annotated[Request, Depends(_request)]


def _page(record: PlateauRecord | TransferRecord, station: str, settings: StationSettings) -> str:
    # Matplotlib takes a second to load, and most monitors are never asked for a report.
    from meltwatch.report import pages

    source = Source(station, start_s=0.0, stored=True)
    if isinstance(record, TransferRecord):
        return pages.transfer_page(record, source, settings)
    return pages.plateau_page([record], source, settings)


def router(monitor: Monitor) -> APIRouter:
    routes = APIRouter(prefix="/api/stations/{name}")

    async def streamed(pieces: Iterator[bytes]) -> AsyncIterator[bytes]:
        while piece := await monitor.storage.read_at_leisure(lambda _: next(pieces, b"")):
            yield piece

    @routes.get("/plateaus/{plateau_id}/report")
    async def plateau_report(name: str, plateau_id: int) -> Response:
        settings = monitor.settings(name)
        record = await monitor.read(lambda reader: stored_plateau(reader, name, settings, plateau_id))
        return HTMLResponse(await asyncio.to_thread(_page, record, name, settings))

    @routes.get("/transfer")
    async def transfer_json(name: str, request: Asked, readings: bool = True) -> Response:
        record = await monitor.transfer_record(name, request)
        return StreamingResponse(streamed(record.json(readings)), media_type="application/json")

    @routes.get("/transfer.csv")
    async def transfer_table(name: str, request: Asked) -> Response:
        result = await monitor.transfer(name, *request)
        table = await monitor.storage.read_at_leisure(lambda _: transfer_csv(result))
        what = "irradiance" if request.lamp is None else f"irradiance-{request.lamp}"
        return Response(table, media_type="text/csv", headers=csv_attachment(name, what))

    @routes.get("/transfer/report")
    async def transfer_report(name: str, request: Asked) -> Response:
        record = await monitor.transfer_record(name, request)
        return HTMLResponse(await asyncio.to_thread(_page, record, name, monitor.settings(name)))

    return routes
