"""A lamp's irradiance, and the scans that it is made from. The page follows both as scans arrive."""

import time
from collections.abc import Sequence
from typing import Any

from dash import dcc, html
from msgspec import UNSET, UnsetType

from meltwatch.errors import MeltwatchError, NotFoundError, SeveralLampsError
from meltwatch.model import Measurement
from meltwatch.model.scans import UNNAMED, ScanSummary
from meltwatch.model.transfer import Transfer
from meltwatch_dashboard import formatting, irradiance, scans, widgets
from meltwatch_dashboard.figures import spectra
from meltwatch_dashboard.updater import Frame, PageUpdater
from meltwatch_dashboard.viewer import Visit

_MOST_MEASUREMENTS = 20
_MOST_PLOTTED = 6
# While scans keep coming, a page rests this many times as long as its transfer took, to leave the monitor free.
_REST_FACTOR = 4


def _span(visit: Visit) -> dict[str, float]:
    return {end: visit.viewer.read_moment(visit.query[end]) for end in ("from", "to") if visit.query.get(end)}


async def layout(visit: Visit) -> object:
    span = _span(visit)
    ends = [
        widgets.field(end.title(), end, visit.viewer.moment(span[end]) if end in span else "", placeholder=hint)
        for end, hint in (("from", "the latest run"), ("to", "now"))
    ]
    here = visit.link("/transfer", lamp=visit.query.get("lamp"))
    form = html.Form([*ends, widgets.submit("Show", "")], className="inline", **widgets.data(go=here))
    note = "Each reading of the blackbody is paired with the calibrated temperature of its own moment."
    charts = [
        widgets.chart_card("Spectral irradiance of the lamp", "irradiance"),
        widgets.chart_card("Budget", "transfer-budget"),
    ]
    result = [html.Div(id="transfer-headline"), html.Div(charts, className="columns two"), html.Div(id="transfer-more")]
    return html.Div(
        [
            widgets.heading("Irradiance transfer", form, note=note),
            html.Div([html.Div(id="lamps", className="row"), html.Span(id="transfer-behind")], className="spans"),
            html.Div(id="transfer-status", role="status"),
            html.Div(result, id="transfer-result", className="stack"),
            widgets.card("Scans", html.Div(id="scans"), tools=scans.add_button()),
            widgets.chart_card("The latest scan of each source, as it was read", "latest-scans"),
            html.Div(id="measurements"),
            *scans.dialogs(),
            scans.files_dialog(visit),
        ],
        className="stack",
    )


class TransferUpdater(PageUpdater):
    def __init__(self, visit: Visit, frame: Frame) -> None:
        super().__init__(visit, frame)
        self._span = _span(visit)
        self._lamp = visit.query.get("lamp")
        self._scans: list[ScanSummary] = []
        self._listed_revision: int | None = None
        self._listed_measurement: Measurement | UnsetType | None = UNSET
        self._in_result: frozenset[int] = frozenset()
        self._shown_basis: object = None
        self._rest_until_s = 0.0

    def quick(self) -> None:
        is_behind = self._basis() != self._shown_basis
        self.frame.text("transfer-behind", "Working in the latest scans…" if is_behind else "")

    async def slow(self) -> None:
        await self._follow_scans()
        await self._follow_measurements()
        basis = self._basis()
        began_s = time.monotonic()
        if basis == self._shown_basis or began_s < self._rest_until_s:
            return
        await self._follow_result()
        self._shown_basis = basis
        now_s = time.monotonic()
        self._rest_until_s = now_s + _REST_FACTOR * (now_s - began_s)
        self._list_scans()

    def _basis(self) -> object:
        """Return what changes whenever the result may: the scans, the melts and the settings."""
        status = self.monitor.status(self.visit.station)
        settings = (status.cell, status.reference_K, status.reference_u_K, status.lamp)
        return status.scans_revision, status.revision, status.state.phase == "melting", settings

    async def _follow_scans(self) -> None:
        station = self.visit.station
        revision = self.monitor.status(station).scans_revision
        if revision == self._listed_revision:
            return
        self._scans = await self.monitor.scans_about(station, self._span.get("from"), self._span.get("to"), self._lamp)
        self._list_scans()
        latest = {scans.label(scan): scan.id for scan in self._scans if not scan.dismissed}
        plotted = {}
        for label in sorted(latest, key=latest.__getitem__)[-_MOST_PLOTTED:]:
            _, plotted[label] = await self.monitor.scan(station, latest[label])
        self.frame.figure("latest-scans", spectra.as_read(self.viewer, dict(sorted(plotted.items()))))
        self._listed_revision = revision

    async def _follow_measurements(self) -> None:
        """Read the list only when its latest entry has changed, as it does with every start and stop."""
        station = self.visit.station
        latest = self.monitor.status(station).measurement
        if latest == self._listed_measurement:
            return
        self.frame.region("measurements", _measurements(self.visit, await self.monitor.measurements(station)))
        self._listed_measurement = latest

    def _list_scans(self) -> None:
        self.frame.region("scans", scans.table(self.visit, self._scans, self._in_result))
        lamps = dict.fromkeys(scan.lamp for scan in self._scans if scan.source == "lamp" and not scan.dismissed)
        is_a_choice = len(lamps) > 1 or self._lamp is not None
        self.frame.region("lamps", [self._lamp_link(lamp) for lamp in lamps] if is_a_choice else [])

    def _lamp_link(self, lamp: str | None) -> dcc.Link:
        asked_for = lamp or UNNAMED
        address = self.visit.link("/transfer", **self._span, lamp=asked_for)
        return widgets.page_link(lamp or "Without a name", address, current=asked_for == self._lamp)

    async def _follow_result(self) -> None:
        span = self._span
        try:
            transfer = await self.monitor.transfer(self.visit.station, span.get("from"), span.get("to"), self._lamp)
        except MeltwatchError as error:
            self._show_none(self._why_none(error))
        except Exception:
            self._show_none(
                widgets.empty("The transfer failed", "That is a fault in Meltwatch. See the monitor's log.")
            )
            self._shown_basis = self._basis()  # it is tried again when something has changed
            raise
        else:
            self._show(transfer)

    def _show(self, transfer: Transfer) -> None:
        self._in_result = frozenset(transfer.scans)
        query: dict[str, object] = {**self._span, "lamp": self._lamp}
        self.frame.region("transfer-status", [])
        self.frame.region("transfer-headline", irradiance.headline(transfer))
        self.frame.region("transfer-more", irradiance.details(self.visit, transfer, query))
        self.frame.figure("irradiance", spectra.irradiance(self.viewer, transfer))
        self.frame.figure("transfer-budget", spectra.budget(self.viewer, transfer))
        self.frame.mark("transfer-result", "shown", "yes")

    def _show_none(self, why: object) -> None:
        self._in_result = frozenset()
        self.frame.mark("transfer-result", "shown", "no")
        self.frame.region("transfer-status", why)
        self.frame.region("transfer-headline", [])
        self.frame.region("transfer-more", [])

    def _why_none(self, error: MeltwatchError) -> object:
        if isinstance(error, SeveralLampsError):
            names = ", ".join(lamp or "one without a name" for lamp in error.lamps)
            return widgets.empty("Which lamp?", f"These scans are of several: {names}. Choose one above.")
        if isinstance(error, NotFoundError):
            return widgets.empty("There is no transfer to show", str(error))
        if self.monitor.status(self.visit.station).state.phase == "melting" and "to" not in self._span:
            waiting = widgets.note("The blackbody's readings get their temperatures when the melt has ended.")
            lacking = html.Details([html.Summary("What is lacking so far"), widgets.note(str(error))])
            return widgets.card("The melt is under way", waiting, lacking)
        return widgets.empty("These scans give no irradiance", str(error))


def _measurements(visit: Visit, measurements: Sequence[Measurement]) -> html.Section:
    def row(measurement: Measurement) -> list[Any]:
        span = {"from": measurement.start_s, "to": measurement.stop_s}
        address = visit.link("/transfer", **span, lamp=visit.query.get("lamp"))
        lasted = "running" if measurement.stop_s is None else formatting.span(measurement.stop_s - measurement.start_s)
        started = dcc.Link(visit.viewer.moment(measurement.start_s), href=address)
        return [started, lasted, formatting.span(measurement.planned_s), measurement.by]

    if not measurements:
        return widgets.card("Measurements", widgets.note("None yet. An operator starts one on the live page."))
    table = widgets.table(("Started", "Lasted", "Planned", "By"), map(row, measurements[::-1][:_MOST_MEASUREMENTS]))
    return widgets.card("Measurements", table, widgets.note("Open one for the irradiance from its readings alone."))
