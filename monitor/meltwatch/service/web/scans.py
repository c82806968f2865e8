"""The routes that take scans, list them and change them."""

import asyncio
import time
from typing import Any

import msgspec
import numpy as np
from fastapi import APIRouter, Request
from fastapi.responses import Response

from meltwatch.errors import InputError
from meltwatch.ingest.payloads import Decoder
from meltwatch.ingest.scan_checks import source_named, values_named
from meltwatch.model.samples import Decoded, SentScan
from meltwatch.model.scans import OPTIONAL_COLUMNS, Scan, ScanSummary, lamp_name
from meltwatch.model.times import unix_s
from meltwatch.report.selection import is_of, lamp_asked_for
from meltwatch.service.monitor import Monitor
from meltwatch.service.stations.scans import ScanChange
from meltwatch.service.web.bodies import answer, body_of, sent
from meltwatch.service.web.downloads import Span
from meltwatch.settings.config import Config
from meltwatch.settings.sources import STATION_NAME, STATION_RULE, find_zone
from meltwatch.store import scans
from meltwatch.store.reader import Reader
from meltwatch.store.writer import Stored

_OF_A_FILE = ("name", "source", "lamp", "t", "zone", "values_are")


def _from_message(content: bytes, station: str, config: Config) -> Decoded:
    """Return what the same JSON would give on the station's topic."""
    standard = [source for source in config.source if source.topic is None]
    decoded = Decoder(standard, config.limits).decode(f"meltwatch/{station}/spectrum", content, time.time())
    if not decoded.scans:
        raise InputError(" ".join(refusal.reason for refusal in decoded.refusals) or "The request holds no scan.")
    return decoded


def _from_file(content: bytes, station: str, given: dict[str, str], config: Config) -> Decoded:
    # The readers of files take a while to load, and most monitors are never sent one.
    from meltwatch.ingest.tables.spectra import uploaded_scans

    try:
        zone = find_zone(given["zone"]) if "zone" in given else None
    except ValueError as error:
        raise InputError(f"`zone`: {error}") from None
    found = uploaded_scans(
        content,
        given.get("name", "upload")[:200],
        source=source_named(given["source"]) if "source" in given else None,
        lamp=lamp_name(given.get("lamp", "")),
        time_s=unix_s(given.get("t", ""), "`t`", zone),
        zone=zone,
        values_are=values_named(given.get("values_are")),
        now_s=time.time(),
        max_bytes=config.limits.max_file_bytes,
    )
    return Decoded(scans=[SentScan(station, scan, is_whole=True) for scan in found])


def _with_arrays(summary: ScanSummary, scan: Scan) -> dict[str, Any]:
    """Return the scan in the form in which it could be sent. NaN, which stands for a lacking value, becomes null."""
    whole = msgspec.structs.asdict(summary)
    whole |= {"time_s": scan.time_s.tolist(), "wavelength_nm": scan.wavelength_nm.tolist()}
    whole |= {"value": scan.value.tolist(), "flag": scan.flag.tolist()}
    for name in OPTIONAL_COLUMNS:
        if whole.get(name) is None:
            column = scan.column(name)
            whole[name] = None if np.isnan(column).all() else column.tolist()
    return whole


def _contradictions(reader: Reader, decoded: Decoded, stored: list[Stored]) -> list[str]:
    """Return a reason for each scan that was not stored again, though it says something else of its readings."""
    reasons = []
    for (station, scan, _), outcome in zip(decoded.scans, stored, strict=True):
        if outcome.new:
            continue
        (earlier,) = scans.loaded(reader, [scans.summary(reader, station, outcome.scan_ids[0])])
        if scan.contradicts(earlier):
            reasons.append(
                f"Its readings are stored as scan {earlier.id}, with another description. Dismiss that first."
            )
    return reasons


def router(monitor: Monitor) -> APIRouter:
    routes = APIRouter(prefix="/api/stations/{name}/scans")
    one_file = asyncio.Lock()  # bounds the memory
    config = monitor.config

    async def decode(station: str, request: Request) -> Decoded:
        given = {key: value for key, value in request.query_params.items() if value}
        if unknown := [key for key in given if key not in _OF_A_FILE]:
            raise InputError(f"`{unknown[0][:40]}` says nothing about a file. There are: {', '.join(_OF_A_FILE)}.")
        if not given:
            content = await body_of(request, config.limits.max_payload_bytes, "Send one scan at a time.")
            if content.lstrip()[:1] not in (b"{", b"["):
                raise InputError("Send a scan as JSON, or a spectrometer's file with ?name= and &source=.")
            return await asyncio.to_thread(_from_message, content, station, config)
        async with one_file:
            content = await body_of(request, config.limits.max_file_bytes, "Raise limits.max_file_bytes.")
            if content.lstrip()[:1] == b"{":
                raise InputError("A scan in JSON names its own source, lamp and time. Send it without a query.")
            return await asyncio.to_thread(_from_file, content, station, given, config)

    @routes.post("")
    async def add(name: str, request: Request) -> Response:
        if not STATION_NAME.fullmatch(name):
            raise InputError(STATION_RULE)
        decoded = await decode(name, request)
        stored = await monitor.add_scans(name, decoded)
        ids = list(dict.fromkeys(scan_id for one in stored for scan_id in one.scan_ids))
        first = await monitor.read(lambda reader: scans.summary(reader, name, ids[0]))
        refused = [refusal.reason for refusal in decoded.refusals]
        refused += await monitor.read(lambda reader: _contradictions(reader, decoded, stored))
        outcome = {
            "ids": ids,
            "new_readings": sum(one.new for one in stored),
            "refused": refused,
        }
        return answer(msgspec.structs.asdict(first) | outcome)

    @routes.get("")
    async def listed(name: str, span_s: Span, lamp: str = "") -> Response:
        found = await monitor.scans(name, *span_s)
        if wanted := lamp_asked_for(lamp):
            found = [scan for scan in found if is_of(scan, wanted)]
        return answer(found)

    @routes.get("/{scan_id}")
    async def whole(name: str, scan_id: int) -> Response:
        return answer(_with_arrays(*await monitor.scan(name, scan_id)))

    @routes.patch("/{scan_id}")
    async def change(name: str, scan_id: int, request: Request, through: int | None = None) -> Response:
        await monitor.change_scans(name, scan_id, through, await sent(request, ScanChange), request.state.user)
        return await whole(name, scan_id)

    return routes
