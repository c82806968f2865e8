"""The web application: the API, the pages, and errors as JSON."""

import logging
from collections.abc import Callable
from typing import TypeAlias

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import Response
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from starlette.websockets import WebSocketDisconnect

from meltwatch.errors import MeltwatchError, NotFoundError, SeveralLampsError, StoreError
from meltwatch.model.view import MonitorView
from meltwatch.service.monitor import Monitor
from meltwatch.service.web import scans, transfers
from meltwatch.service.web.api import monitor_routes, station_routes
from meltwatch.service.web.bodies import answer

log = logging.getLogger(__name__)

Pages: TypeAlias = Callable[[FastAPI, MonitorView], object]


async def _error(_: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return answer({"error": error.detail}, error.status_code)
    if isinstance(error, RequestValidationError):
        problem = error.errors()[0]
        return answer({"error": f"`{problem['loc'][-1]}`: {problem['msg']}."}, 404 if "path" in problem["loc"] else 400)
    if isinstance(error, SeveralLampsError):
        return answer({"error": str(error), "lamps": error.lamps}, 400)
    status = 404 if isinstance(error, NotFoundError) else 503 if isinstance(error, StoreError) else 400
    return answer({"error": str(error)}, status)


def _logging_faults(app: ASGIApp) -> ASGIApp:
    """Return the routes with every unexpected error logged. Dash, which wraps them, would swallow it."""

    async def logged(scope: Scope, receive: Receive, send: Send) -> None:
        has_begun = False

        async def sending(message: Message) -> None:
            nonlocal has_begun
            has_begun = True
            await send(message)

        try:
            await app(scope, receive, sending)
        except (ClientDisconnect, WebSocketDisconnect):
            return
        except Exception as error:
            log.exception("%s %r failed.", scope.get("method", "The socket"), scope.get("path"))
            if has_begun or scope["type"] != "http":
                raise  # the connection breaks, so that half a download does not pass for a whole one
            reason = f"Meltwatch failed on this request ({type(error).__name__}). Please report it, with its log."
            await answer({"error": reason}, 500)(scope, receive, send)

    return logged


async def _unknown(request: Request) -> Response:
    return answer({"error": f"There is no route {request.method} {request.url.path}."}, 404)


def build_app(monitor: Monitor, pages: Pages) -> FastAPI:
    # FastAPI's own documentation pages load from the internet.
    app = FastAPI(openapi_url=None)
    for kind in (MeltwatchError, HTTPException, RequestValidationError):
        app.add_exception_handler(kind, _error)
    app.add_middleware(_logging_faults)
    for routes in (monitor_routes(monitor), station_routes(monitor), scans.router(monitor), transfers.router(monitor)):
        app.include_router(routes)
    # Dash answers every other path with its page.
    for path in ("/api", "/api/{rest:path}"):
        app.add_route(path, _unknown, ["GET", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"])
    pages(app, monitor)
    # Dash opens this socket unasked. No page uses it, and a callback sent to it puts a traceback in the log.
    app.router.routes[:] = [route for route in app.routes if getattr(route, "path", "") != "/_dash-ws-callback"]
    return app
