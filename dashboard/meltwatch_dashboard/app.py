"""The Dash application: it draws the page that the address names, and hands it to the push socket."""

import json
import mimetypes
from importlib.resources import files
from pathlib import Path
from typing import Any

import msgspec
import plotly
from dash import ClientsideFunction, Dash, Input, Output, State, html
from fastapi import FastAPI, WebSocket
from fastapi.responses import FileResponse

from meltwatch.model.view import MonitorView
from meltwatch_dashboard import push, routes, shell
from meltwatch_dashboard.viewer import View, Visit

_PLOTLY = f"/_plotly/{plotly.__version__}.js"
_INDEX = """<!DOCTYPE html>
<html lang="en">
<head>{%metas%}<title>{%title%}</title><link rel="icon" href="/assets/icon.svg">{%css%}</head>
<body>
<noscript>Meltwatch's pages need JavaScript.</noscript>
{%app_entry%}
<footer hidden>{%config%}{%scripts%}{%renderer%}</footer>
</body>
</html>"""


def mount(api: FastAPI, monitor: MonitorView) -> None:
    """Add the pages to the application, after its own routes."""
    # Windows' registry may call a script plain text, and under `nosniff` no browser would run it.
    for kind, ending in (("text/javascript", ".js"), ("text/css", ".css"), ("image/svg+xml", ".svg")):
        mimetypes.add_type(kind, ending)

    @api.websocket("/_push")
    async def follow(socket: WebSocket) -> None:
        await push.serve(socket, monitor)

    @api.get(_PLOTLY, include_in_schema=False)
    async def plotly_script() -> FileResponse:
        script = files("plotly") / "package_data" / "plotly.min.js"
        return FileResponse(str(script), headers={"cache-control": "private, max-age=31536000, immutable"})

    app = Dash(
        __name__,
        server=api,  # type: ignore[arg-type]
        title="Meltwatch",
        update_title=None,
        index_string=_INDEX,
        assets_folder=str(Path(__file__).parent / "assets"),
        external_scripts=[_PLOTLY],
        suppress_callback_exceptions=True,
        add_log_handler=False,
        shared_storage=None,
        enable_mcp=False,
    )
    app.layout = shell.layout()

    app.clientside_callback(  # type: ignore[no-untyped-call]
        ClientsideFunction("meltwatch", "view"),
        Output("view", "data"),
        Input("address", "href"),
        Input("redraw", "data"),
    )

    @app.callback(Output("page", "children"), Output("nav", "children"), Input("view", "data"))
    async def draw(sent: dict[str, Any]) -> tuple[object, object]:
        view = msgspec.convert(sent, View)
        visit = Visit.of(monitor, view)
        # assets/push.js follows the page as soon as it finds this element in the document.
        marks: dict[str, Any] = {
            "data-view": json.dumps(msgspec.to_builtins(view)),
            "data-station": visit.known_station or "",
            "data-name": routes.title(visit),
        }
        return html.Div(await routes.layout(visit), id=f"drawing-{view.serial}", **marks), shell.links(visit)

    @app.callback(Output("answer-shown", "children"), Input("answer", "data"), State("view", "data"))
    async def show_answer(sent: dict[str, Any] | None, view: dict[str, Any]) -> object:
        """What a route of the API gave the browser: an analysed file."""
        if sent is None or sent["serial"] != view["serial"]:  # Dash also calls this for each new page
            return None
        return routes.answer(Visit.of(monitor, msgspec.convert(view, View)), sent["body"])
