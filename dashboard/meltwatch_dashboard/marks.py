"""Remarks on a station's curve: the button that adds one, and their list."""

from collections.abc import Sequence

from dash import dcc, html

from meltwatch.model import Mark
from meltwatch_dashboard import widgets
from meltwatch_dashboard.viewer import Visit

_AROUND_S = 900


def button(visit: Visit) -> html.Button:
    asks = widgets.data(dialog="mark-dialog", request=f"POST {visit.api('marks')}", subject="Mark the curve now")
    return html.Button("Mark…", className="operator", **asks)


def dialog() -> html.Dialog:
    text = html.Textarea(name="text", maxLength=500, placeholder="Lamp shutter open")
    return widgets.dialog("mark-dialog", "Mark", html.Label([html.Span("Remark"), text], className="field"))


def card(visit: Visit, marks: Sequence[Mark]) -> html.Section | None:
    def row(mark: Mark) -> list[object]:
        curve = visit.link("/data", **{"from": round(mark.t) - _AROUND_S, "to": round(mark.t) + _AROUND_S})
        when = dcc.Link(visit.viewer.moment(mark.t), href=curve, className="unbroken")
        return [when, html.Span(mark.text, className="written"), html.Span(mark.by, className="written")]

    return widgets.card("Marks", widgets.table(("Time", "Remark", "By"), map(row, marks))) if marks else None
