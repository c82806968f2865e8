"""The routes for reports and for the irradiance transfer. Each result is worked out from the stored samples."""

import asyncio

import msgspec
from fastapi import APIRouter
from fastapi.responses import HTMLResponse, Response

from meltwatch.report.records import PlateauRecord, Source, TransferRecord
from meltwatch.report.stored import stored_plateau, stored_transfer
from meltwatch.report.table import transfer_csv
from meltwatch.service.monitor import Monitor
from meltwatch.service.web.downloads import Span, csv_attachment
from meltwatch.settings.station import StationSettings


def _page(record: PlateauRecord | TransferRecord, station: str, settings: StationSettings) -> str:
    # Matplotlib takes a second to load, and most monitors are never asked for a report.
    from meltwatch.report import pages

    source = Source(station, start_s=0.0, stored=True)
    if isinstance(record, TransferRecord):
        return pages.transfer_page(record, source, settings)
    return pages.plateau_page([record], source, settings)


def router(monitor: Monitor) -> APIRouter:
    routes = APIRouter(prefix="/api/stations/{name}")

    async def transfer(name: str, span_s: Span) -> TransferRecord:
        settings = monitor.settings(name)
        return await monitor.read(lambda reader: stored_transfer(reader, name, settings, *span_s))

    @routes.get("/plateaus/{plateau_id}/report")
    async def plateau_report(name: str, plateau_id: int) -> Response:
        settings = monitor.settings(name)
        record = await monitor.read(lambda reader: stored_plateau(reader, name, settings, plateau_id))
        return HTMLResponse(await asyncio.to_thread(_page, record, name, settings))

    @routes.get("/transfer")
    async def transfer_json(name: str, span_s: Span) -> Response:
        record = await transfer(name, span_s)
        return Response(msgspec.json.encode(record.result), media_type="application/json")

    @routes.get("/transfer.csv")
    async def transfer_table(name: str, span_s: Span) -> Response:
        record = await transfer(name, span_s)
        headers = csv_attachment(name, "irradiance")
        return Response(transfer_csv(record.result), media_type="text/csv", headers=headers)

    @routes.get("/transfer/report")
    async def transfer_report(name: str, span_s: Span) -> Response:
        record = await transfer(name, span_s)
        return HTMLResponse(await asyncio.to_thread(_page, record, name, monitor.settings(name)))

    return routes
