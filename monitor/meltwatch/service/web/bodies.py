"""What a request brings and what it is answered with, within limits of size and time."""

import asyncio
from typing import TypeVar

import msgspec
from fastapi import HTTPException, Request
from fastapi.responses import Response

from meltwatch.service.stations.operations import decoded

T = TypeVar("T")
_LARGEST_JSON_BYTES = 65_536
# Uploads take turns, so one that stalls or trickles must give way.
_LONGEST_PAUSE_S = 15.0
_SLOWEST_BYTES_PER_S = 10_000


def answer(content: object, status: int = 200) -> Response:
    return Response(msgspec.json.encode(content), status, media_type="application/json")


async def body_of(request: Request, most_bytes: int, remedy: str) -> bytes:
    too_large = HTTPException(413, f"The request has more than {most_bytes} bytes. {remedy}")
    if int(request.headers.get("content-length", 0)) > most_bytes:
        raise too_large
    body = bytearray()
    now_s = asyncio.get_running_loop().time
    began_s = now_s()
    try:
        async with asyncio.timeout(_LONGEST_PAUSE_S) as limit:
            async for part in request.stream():
                body += part
                if len(body) > most_bytes:
                    raise too_large
                limit.reschedule(min(now_s(), began_s + len(body) / _SLOWEST_BYTES_PER_S) + _LONGEST_PAUSE_S)
    except TimeoutError:
        stalled = f"The request stalled after {len(body)} bytes. Check the connection, and send it again."
        raise HTTPException(408, stalled) from None
    return bytes(body)


async def sent(request: Request, form: type[T]) -> T:
    return decoded(await body_of(request, _LARGEST_JSON_BYTES, "Send less."), form)
