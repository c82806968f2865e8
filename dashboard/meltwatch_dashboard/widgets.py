"""The parts that pages are made of. Text goes in as text: nothing here reads markup.

Controls say what they do in `data-` attributes, and assets/actions.js does it over the HTTP API.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from dash import dcc, html

from meltwatch.model.cells import FIXED_POINTS
from meltwatch_dashboard.updater import Json

_ZOOM_KEYS = "Zoom with + and −, move with the arrow keys, reset with 0."


def data(**values: object) -> dict[str, Any]:
    return {f"data-{name}": str(value) for name, value in values.items()}


def aria(**values: str) -> dict[str, Any]:
    return {f"aria-{name}": value for name, value in values.items()}


def heading(title: str, *tools: Any, note: Any = None) -> html.Div:
    text = html.Div([html.H1(title), None if note is None else html.P(note, className="soft")])
    return html.Div([text, html.Div(list(tools), className="row")], className="heading")


def card(title: str, *children: Any, tools: Any = None, kind: str = "") -> html.Section:
    return html.Section([html.Header([html.H2(title), tools]), *children], className=f"card {kind}")


def empty(title: str, *text: Any) -> html.Div:
    return html.Div([html.H2(title), html.P(list(text), className="soft")], className="card empty")


def note(*text: Any) -> html.P:
    return html.P(list(text), className="note")


def warning(text: str) -> html.Span:
    return html.Span(f"▲\u00a0{text}", className="tag warning")


def warning_notice(text: str) -> html.P:
    return html.P(f"▲ {text}", className="notice warning")


def tag(text: str, explanation: str | None = None) -> html.Span:
    return html.Span(text, className="tag", title=explanation)


def figure_card(title: str, figure: Json, chart_id: str, *below: Any) -> html.Section:
    """A figure that stands still."""
    config: Any = {"displayModeBar": False, "showTips": False, "doubleClick": "reset"}
    graph = dcc.Graph(id=chart_id, figure=figure, config=config, responsive=True, style={"height": "100%"})
    return _chart_card(title, graph, below, "")


def chart_card(title: str, chart_id: str, kind: str = "", group: str = "", tools: Sequence[Any] = ()) -> html.Section:
    """A figure that an updater keeps up to date. Charts of one group zoom together."""
    return _chart_card(title, html.Div(id=chart_id, className="pushed", **data(group=group)), (), kind, tools)


def _chart_card(title: str, chart: Any, below: Sequence[Any], kind: str, tools: Sequence[Any] = ()) -> html.Section:
    buttons = [
        html.Button(sign, className="quiet", tabIndex=-1, title=name, **data(zoom=how), **aria(label=name))
        for sign, how, name in (("Reset", "0", "Reset the zoom"), ("−", "-", "Zoom out"), ("+", "+", "Zoom in"))
    ]
    frame = html.Div(chart, className="chart", tabIndex=0, role="group", **aria(label=f"{title}. {_ZOOM_KEYS}"))
    return card(title, frame, *below, tools=html.Div([*tools, *buttons], className="zoom"), kind=f"charted {kind}")


def table(columns: Sequence[str], rows: Iterable[Sequence[Any]], numeric: Sequence[int] = (), wide: bool = True) -> Any:
    """On a phone, each row of a wide table becomes a block with its own labels."""
    kinds = ["numeric" if index in numeric else "" for index in range(len(columns))]
    head = html.Tr([html.Th(name, className=kind, scope="col") for name, kind in zip(columns, kinds, strict=True)])
    body = [
        html.Tr([html.Td(c, className=k, **data(label=n)) for c, n, k in zip(row, columns, kinds, strict=True)])
        for row in rows
    ]
    return html.Table([html.Thead(head), html.Tbody(body)], className="wide" if wide else "")


def facts(pairs: Iterable[tuple[str, Any]]) -> html.Dl:
    return html.Dl([html.Div([html.Dt(name), html.Dd(value)]) for name, value in pairs], className="facts")


def stat(label: str, value: Any, below: Any = None) -> html.Div:
    parts = [html.Div(label, className="label"), html.Div(value, className="value"), html.Div(below, className="sub")]
    return html.Div(parts, className="card stat")


def answer_place() -> list[html.Div]:
    """Where the answer of a route is drawn, or the reason that there is none."""
    return [html.Div(id="answer-status", className="card", role="status"), html.Div(id="answer-shown")]


def page_link(text: str, address: str, current: bool = False) -> dcc.Link:
    return dcc.Link(text, href=address, className="button current" if current else "button")


def download(text: str, address: str, file_name: str = "", element_id: str | None = None) -> html.A:
    named: Json = {"id": element_id} if element_id else {}
    return html.A(text, href=address, download=file_name or "data.csv", className="button", **named)


def report_link(address: str) -> html.A:
    return html.A("Report", href=address, target="_blank", className="button primary", title="Opens in a new tab")


def action(text: str, request: str, body: Json, kind: str = "", **more: object) -> html.Button:
    """`request` is a method and a route. `done` is shown afterwards, and `redraw` draws the page again."""
    marks = data(send=request, body=json.dumps(body), **more)
    return html.Button(text, type="button", className=f"operator {kind}", **marks)


def form(request: str, *children: Any, kind: str = "", **more: object) -> html.Form:
    """Sends its fields as JSON, with those of `body`. Fields named in `numbers` go as numbers, or as null if empty."""
    problem = html.P(className="problem", role="alert")
    return html.Form([*children, problem], className=kind, **data(send=request, **more))


def dialog(element_id: str, verb: str, box: Any, **more: str) -> html.Dialog:
    """The button that opens it says where its form is sent."""
    cancel = html.Button("Cancel", type="button", **data(close=""))
    content = form("", html.H2(className="subject"), box, html.Div([submit(verb), cancel], className="row"), **more)
    return html.Dialog(content, id=element_id, **aria(label=verb))


def submit(text: str, kind: str = "primary") -> html.Button:
    return html.Button(text, type="submit", className=kind)


def field(label: Any, name: str, value: str = "", hint: str = "", **options: Any) -> html.Label:
    box = dcc.Input(name=name, value=value, type="text", autoComplete="off", **options)
    return html.Label([html.Span(label), box, html.Small(hint) if hint else None], className="field")


def choice(label: str, name: str, options: Mapping[str, str], chosen: str = "", hint: str = "") -> html.Label:
    items = [html.Option(text, value=value, selected=value == chosen) for value, text in options.items()]
    parts = [html.Span(label), html.Select(items, name=name), html.Small(hint) if hint else None]
    return html.Label(parts, className="field")


def cell_options(unset: str) -> dict[str, str]:
    return {"": unset} | {point.name: f"{point.name} ({point.temperature_K:.2f} K)" for point in FIXED_POINTS}
