"""A station's melts and freezes, newest first."""

from typing import Any

from dash import dcc, html

from meltwatch.model import Candidate, Plateau
from meltwatch.model.rounding import UNKNOWN, number
from meltwatch_dashboard import formatting, marks, results, widgets
from meltwatch_dashboard.figures import overlay
from meltwatch_dashboard.updater import PageUpdater
from meltwatch_dashboard.viewer import Visit

_ROWS = 50
_SHOWN = {"": "All", "melt": "Melts", "freeze": "Freezes", "dismissed": "Dismissed", "withdrawn": "Withdrawn"}
_COLUMNS = ("Onset", "Kind", "Cell", "As read ± U (k = 2)", "Duration", "Furnace step", "Remarks", "Note", "")
_MOST_OVERLAID = 12


async def layout(visit: Visit) -> object:
    shown = visit.query.get("show", "")
    filters = [
        widgets.page_link(text, _link(visit, show=key or None, skip=None), key == shown) for key, text in _SHOWN.items()
    ]
    download = widgets.download("Download JSON", visit.api("plateaus"), "plateaus.json")
    note = "Open a plateau for its fit, its budget and its report. Temperatures are uncalibrated."
    heading = widgets.heading("History", *filters, download, note=note)
    return html.Div([heading, await _overlay(visit), html.Div(id="plateaus")], className="stack")


def _chosen(visit: Visit) -> list[str]:
    return [one for one in visit.query.get("overlay", "").split(",") if one.isdecimal()][-_MOST_OVERLAID:]


def _link(visit: Visit, **changes: object) -> str:
    """This page, with the rest of its choices kept."""
    return visit.link(
        "/history", **{key: visit.query.get(key) for key in ("show", "skip", "overlay", "align")} | changes
    )


async def _overlay(visit: Visit) -> html.Div | None:
    if not (chosen := _chosen(visit)):
        return None
    by_id = {str(one.id): one for one in await visit.monitor.plateaus(visit.station, dismissed=True, withdrawn=True)}
    melts, at_poi = [], visit.query.get("align") == "poi"
    for melt in filter(None, map(by_id.get, chosen)):
        span_s = melt.limits_s.widened(0.15 * melt.limits_s.length_s)
        melts.append((melt, (await visit.monitor.trace(visit.station, "pyrometer", *span_s, 1200)).usable))
    whole, close = overlay.figures(visit.viewer, melts, at_poi)
    tools = [
        widgets.page_link("Aligned at the onset", _link(visit, align=None), not at_poi),
        widgets.page_link("Aligned at the POI", _link(visit, align="poi"), at_poi),
        widgets.page_link("Clear", _link(visit, overlay=None, align=None)),
    ]
    charts = [
        widgets.figure_card("Overlay", whole, "overlay"),
        widgets.figure_card("In millikelvin", close, "overlay-mK"),
    ]
    return html.Div([html.Div(tools, className="row"), html.Div(charts, className="columns two")], className="stack")


class HistoryUpdater(PageUpdater):
    _revision: object = None

    async def slow(self) -> None:
        station, shown = self.visit.station, self.visit.query.get("show", "")
        status = self.monitor.status(station)
        if (revision := (status.revision, status.marks_revision)) == self._revision:
            return
        plateaus = await self.monitor.plateaus(station, shown == "dismissed", shown == "withdrawn")
        chosen = [p for p in reversed(plateaus) if shown in ("", p.kind, p.status, "dismissed" * p.dismissed)]
        pauses = [one for one in reversed(await self.monitor.candidates(station)) if shown in ("", one.kind)]
        tables = [self._table(chosen), self._candidates(pauses[:_ROWS]) if pauses else None]
        tables.append(marks.card(self.visit, (await self.monitor.marks(station))[: -_ROWS - 1 : -1]))
        self.frame.region("plateaus", html.Div(tables, className="stack"))
        self._revision = revision

    def _table(self, plateaus: list[Plateau]) -> Any:
        if not plateaus:
            return widgets.empty("Nothing here yet", "A melt or a freeze is listed as soon as it has ended.")
        skip = self.visit.query.get("skip", "")
        first = min(int(skip) if skip.isdecimal() and len(skip) < 10 else 0, len(plateaus) - 1)
        table = widgets.table(_COLUMNS, map(self._row, plateaus[first : first + _ROWS]), numeric=(3, 4, 5))
        turns = [
            widgets.page_link(text, _link(self.visit, skip=max(0, start)))
            for text, start, wanted in (
                ("← Newer", first - _ROWS, first > 0),
                ("Older →", first + _ROWS, first + _ROWS < len(plateaus)),
            )
            if wanted
        ]
        return html.Div([table, html.Div(turns, className="row")], className="card")

    def _candidates(self, pauses: list[Candidate]) -> html.Section:
        def onset(one: Candidate) -> dcc.Link:
            from_s, to_s = map(round, one.limits_s.widened(one.limits_s.length_s / 2))
            curve = self.visit.link("/data", **{"from": from_s, "to": to_s})
            return dcc.Link(self.viewer.moment(one.limits_s.start_s), href=curve, className="unbroken")

        def accept(one: Candidate) -> html.Button:
            request = f"POST {self.visit.api(f'candidates/{one.id}/accept')}"
            return widgets.action(f"Accept as a {one.kind}", request, {}, "unbroken", done="It is a plateau now.")

        return results.candidates(self.viewer, pauses, onset, accept)

    def _row(self, plateau: Plateau) -> list[Any]:
        onset, own, chosen = self.viewer.moment(plateau.limits_s.start_s), str(plateau.id), _chosen(self.visit)
        toggled = [one for one in chosen if one != own] if own in chosen else [*chosen, own]
        toggle = widgets.data(href=_link(self.visit, overlay=",".join(toggled) or None))
        toggle |= widgets.aria(pressed=str(own in chosen).lower())
        return [
            dcc.Link(onset, href=self.visit.link("/plateau", id=plateau.id), className="unbroken"),
            formatting.sentence(plateau.kind),
            ", ".join(filter(None, (plateau.cell, plateau.identity.cell_serial))) or UNKNOWN,
            self.viewer.expanded(plateau.temperature_K, plateau.u_K),
            results.duration(plateau),
            None if plateau.furnace_step_K is None else f"{number(plateau.furnace_step_K, '+.1f')} K",
            results.tags(plateau),
            html.Span(plateau.note[:160] + "…" * (len(plateau.note) > 160), className="written")
            if plateau.note
            else None,
            html.Button("Overlay", className="primary" * (own in chosen), **toggle) if plateau.kind == "melt" else None,
        ]
