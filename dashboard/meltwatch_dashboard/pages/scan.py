"""One scan: its readings, what is known of it, and the scans about it."""

from typing import Any

from dash import html

from meltwatch.errors import NotFoundError
from meltwatch.model.rounding import UNKNOWN
from meltwatch.model.scans import ScanSummary
from meltwatch_dashboard import formatting, scans, widgets
from meltwatch_dashboard.figures import spectra
from meltwatch_dashboard.updater import PageUpdater
from meltwatch_dashboard.viewer import Visit

_NEIGHBOURS = 8  # on either side
_VALUES = {
    "raw": "Raw, with the dark in them",
    "net": "Net of dark",
    "rate": "A rate, which is not divided by the exposure",
    None: "Not said",
}


def _scan_id(visit: Visit) -> int:
    text = visit.query.get("id", "")
    if not text.isdecimal() or len(text) > 18:
        raise NotFoundError("This address names no scan. Open one from the list on the Transfer page.")
    return int(text)


async def layout(visit: Visit) -> object:
    summary, _ = await visit.monitor.scan(visit.station, _scan_id(visit))
    number = widgets.field("Scan number", "id", str(summary.id), inputMode="numeric")
    go = html.Form([number, widgets.submit("Open", "")], className="inline", **widgets.data(go=visit.link("/scan")))
    cards = [widgets.chart_card("As it was read", "scan"), html.Div(id="scan-facts")]
    return html.Div(
        [
            widgets.heading(f"Scan {summary.id}", go),
            html.Div(id="scan-warnings"),
            html.Div(cards, className="columns two"),
            html.Div(id="scan-neighbours"),
            *scans.dialogs(),
        ],
        className="stack",
    )


class ScanUpdater(PageUpdater):
    _revision: int | None = None

    async def slow(self) -> None:
        visit = self.visit
        revision = self.monitor.status(visit.station).scans_revision
        if revision == self._revision:
            return
        try:
            summary, scan = await self.monitor.scan(visit.station, _scan_id(visit))
        except NotFoundError:  # the layout has said so
            return
        about = await self.monitor.scans_about(visit.station, summary.t, summary.last_t)
        self.frame.figure("scan", spectra.as_read(self.viewer, {scans.label(summary): scan}, with_darks=True))
        self.frame.region("scan-warnings", [widgets.warning_notice(text) for text in summary.warnings])
        self.frame.region("scan-facts", _facts(visit, summary))
        self.frame.region("scan-neighbours", _neighbours(visit, summary, about))
        self._revision = revision


def _facts(visit: Visit, summary: ScanSummary) -> html.Section:
    taken = visit.viewer.moment(summary.t)
    if summary.last_t > summary.t:
        taken += f", for {formatting.span(summary.last_t - summary.t)}"
    full_scale = summary.full_scale
    facts: list[tuple[str, Any]] = [
        ("Source", scans.label(summary)),
        ("Taken", taken),
        ("Wavelengths", formatting.count(summary.readings)),
        ("Unit", summary.unit or "Not said"),
        ("Its values are", _VALUES[summary.values_are]),
        ("Exposure", scans.exposures([summary]) or UNKNOWN),
        ("Full scale", UNKNOWN if full_scale is None else f"{full_scale:g}"),
    ]
    if summary.file:
        facts.append(("File", summary.file))
    if summary.flags or summary.dismissed:
        facts.append(("Remarks", scans.remarks(visit, [summary])))
    if summary.reason:
        facts.append(("Reason for the last change", html.Span(summary.reason, className="written")))
    return widgets.card("This scan", widgets.facts(facts), tools=scans.buttons(visit, [summary]))


def _neighbours(visit: Visit, summary: ScanSummary, about: list[ScanSummary]) -> html.Section:
    place = [scan.id for scan in about].index(summary.id)
    rows = [
        (
            html.Strong(str(scan.id)) if scan.id == summary.id else scans.link(visit, scan, str(scan.id)),
            visit.viewer.moment(scan.t),
            html.Span(scans.label(scan), className="written"),
            scans.exposures([scan]),
            scans.remarks(visit, [scan]),
        )
        for scan in about[max(0, place - _NEIGHBOURS) : place + _NEIGHBOURS + 1]
    ]
    run = visit.link("/transfer", **{"from": about[0].t, "to": max(scan.last_t for scan in about)})
    table = widgets.table(("Scan", "Taken", "Source", "Exposure", "Remarks"), rows, numeric=(3,))
    return widgets.card("Before and after", table, tools=widgets.page_link("The transfer of this run", run))
