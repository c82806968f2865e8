"""What stands around every page: the menu, the viewer's choices, the alarm banner and the warning of a stale page."""

from typing import Any

from dash import dcc, html

from meltwatch_dashboard import banner, marks
from meltwatch_dashboard.updater import Frame
from meltwatch_dashboard.viewer import Visit
from meltwatch_dashboard.widgets import aria, data

_OF_STATION = {
    "/": "Live",
    "/watch": "Watch",
    "/history": "History",
    "/cell": "Cell",
    "/data": "Data",
    "/transfer": "Transfer",
    "/settings": "Settings",
}
_OF_MONITOR = {
    "/overview": "Overview",
    "/alarms": "Alarms",
    "/audit": "Audit",
    "/diagnostics": "Diagnostics",
    "/analyze": "Analyse a file",
}
_NO_INTERLOCK = "Meltwatch is a monitor, and no safety interlock. It never controls the furnace."


def layout() -> html.Div:
    # assets/choices.js writes the labels of these.
    choices = [html.Button(id=f"choose-{name}", **data(choose=name)) for name in ("unit", "theme", "sound")]
    top: list[Any] = [
        dcc.Link([html.Span(className="logo"), html.Span("Meltwatch", className="name")], href="/", className="brand"),
        html.Select(id="station", **aria(label="Station")),
        html.Nav(id="nav", **aria(label="Pages")),
        html.Div([*choices, html.Button(id="log-out")], className="choices"),
    ]
    stores: list[Any] = [dcc.Store(id=name) for name in ("view", "redraw", "answer")]
    stale: list[Any] = [html.Strong("✕ Not live."), " The monitor does not answer. ", html.Span(id="not-live-since")]
    return html.Div(
        [
            dcc.Location(id="address"),
            *stores,
            html.Button("Skip to the page", id="skip"),
            html.Header(top, className="top"),
            html.Div(stale, id="not-live", role="alert"),
            html.Div(id="alarms", role="region", **aria(label="Alarms", live="polite")),
            html.Div(id="page-fault", role="alert"),
            html.Main(id="page", tabIndex=-1),
            html.Footer([html.Span(_NO_INTERLOCK), html.Span(id="version")], className="bottom"),
            html.Div(id="toast", role="status"),
            *banner.dialogs(),
            marks.dialog(),
        ],
        className="shell",
    )


def links(visit: Visit) -> list[object]:
    here = {"/plateau": "/history", "/scan": "/transfer"}.get(visit.path, visit.path)

    def group(pages: dict[str, str]) -> list[object]:
        return [
            dcc.Link(title, href=visit.link(path), className="current" if path == here else "")
            for path, title in pages.items()
        ]

    return [*group(_OF_STATION), html.Span(className="divider"), *group(_OF_MONITOR)]


def update(visit: Visit, frame: Frame) -> None:
    frame.signal("stations", visit.monitor.stations())
    frame.signal("station", visit.known_station or "")
    frame.signal("version", visit.monitor.health().version)
    news = [
        {"title": one.name or one.station, "text": one.text, "id": f"{one.id}@{one.t}"} for one in visit.monitor.news()
    ]
    frame.signal("news", news)
    banner.update(visit, frame)
