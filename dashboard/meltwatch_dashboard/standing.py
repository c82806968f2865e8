"""Where a stored result stands: its status, its approval and its revisions."""

from collections.abc import Sequence
from typing import Any

from dash import dcc, html

from meltwatch.model import Plateau
from meltwatch_dashboard import results, widgets
from meltwatch_dashboard.viewer import Viewer, Visit

_WARNINGS = {
    "tentative": "Tentative. The stream fell silent, and more samples may change this result.",
    "withdrawn": "Withdrawn. Do not use this result.",
}


def notices(viewer: Viewer, plateau: Plateau, objection: str | None) -> html.Div:
    found = [widgets.warning_notice(text) for text in (_WARNINGS.get(plateau.status), objection) if text]
    if plateau.status == "approved":
        when = viewer.moment(plateau.approved_s)
        signed = f"✓ Revision {plateau.revision}, approved by {plateau.approved_by} on {when}."
        found.insert(0, html.P(signed, className="notice"))
    return html.Div(found, id="status")


def cards(visit: Visit, revisions: Sequence[Plateau], objection: str | None) -> list[html.Section | None]:
    return [_approval(visit, revisions[-1], objection), _revisions(visit.viewer, revisions)]


def _approval(visit: Visit, plateau: Plateau, objection: str | None) -> html.Section | None:
    def form(action: str, field: Any, button: str, numbers: str = "") -> html.Form:
        request, send = f"POST {visit.api(f'plateaus/{plateau.id}/{action}')}", widgets.submit(button)
        return widgets.form(request, *field, html.Div(send, className="row"), done="Done.", redraw="", numbers=numbers)

    if plateau.status == "withdrawn" or plateau.dismissed:
        return None
    forms = []
    if plateau.status != "approved" or objection:
        seen = dcc.Input(type="hidden", name="revision", value=str(plateau.revision))
        comment = widgets.field(
            "Comment on the approval", "comment", "", "An approved result stays as it is, whatever comes later."
        )
        forms.append(form("approve", [comment, seen], f"Approve revision {plateau.revision}", numbers="revision"))
    if plateau.status == "approved":
        reason = widgets.field("Reason to reopen it", "reason", "", "The approved revision is kept.")
        forms.append(form("reopen", [reason], "Reopen"))
    return widgets.card("Approval", html.Div(forms, className="columns two"), kind="operator")


def _revisions(viewer: Viewer, found: Sequence[Plateau]) -> html.Section:
    rows = (
        (
            str(one.revision),
            html.Span(viewer.moment(one.revised_s), className="unbroken"),
            results.status_tag(one),
            viewer.expanded(one.temperature_K, one.u_K),
            one.revised_by,
            html.Span(one.reason, className="written"),
        )
        for one in reversed(found)
    )
    columns = ("Revision", "Made", "Status", "As read ± U (k = 2)", "By", "Reason")
    return widgets.card("Revisions", html.Div(widgets.table(columns, rows, numeric=(3,)), id="revisions"))
