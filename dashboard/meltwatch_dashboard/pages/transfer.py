"""A lamp's irradiance. The browser asks the API for it, and `answer` draws that."""

from collections.abc import Sequence
from typing import Any

import msgspec
from dash import dcc, html

from meltwatch.model import Measurement
from meltwatch.model.rounding import UNKNOWN, decimals, number, two_figures
from meltwatch.model.transfer import IrradiancePoint, Transfer
from meltwatch_dashboard import formatting, widgets
from meltwatch_dashboard.figures import style
from meltwatch_dashboard.updater import Json, PageUpdater
from meltwatch_dashboard.viewer import Viewer, Visit

_MOST_MEASUREMENTS = 20
_DASHES = ("dash", "dot", "dashdot", "longdash", "longdashdot")


def _span(visit: Visit) -> dict[str, float]:
    return {end: visit.viewer.read_moment(visit.query[end]) for end in ("from", "to") if visit.query.get(end)}


async def layout(visit: Visit) -> object:
    span = _span(visit)
    ends = [
        widgets.field(end.title(), end, visit.viewer.moment(span[end]) if end in span else "", placeholder=hint)
        for end, hint in (("from", "the latest run"), ("to", "now"))
    ]
    form = html.Form(
        [*ends, widgets.submit("Show", "")], className="inline", **widgets.data(go=visit.link("/transfer"))
    )
    note = "Each reading of the blackbody is paired with the calibrated temperature of its own moment."
    return html.Div(
        [
            widgets.heading("Irradiance transfer", form, note=note),
            *widgets.answer_place(load=visit.api("transfer", span)),
            _measurements(visit, await visit.monitor.measurements(visit.station)),
        ],
        className="stack",
    )


class TransferUpdater(PageUpdater):
    """Readings get their temperatures from a melt's final POI, so the page is drawn again when a melt ends."""

    _was_melting = False

    async def slow(self) -> None:
        melting = self.monitor.status(self.visit.station).state.phase == "melting"
        self.frame.signal("redraw", self._was_melting and not melting)
        self._was_melting = melting


def _measurements(visit: Visit, measurements: Sequence[Measurement]) -> html.Section:
    def row(one: Measurement) -> list[Any]:
        address = visit.link("/transfer", **{"from": one.start_s, "to": one.stop_s})
        lasted = "running" if one.stop_s is None else formatting.span(one.stop_s - one.start_s)
        started = dcc.Link(visit.viewer.moment(one.start_s), href=address)
        return [started, lasted, formatting.span(one.planned_s), one.by]

    if not measurements:
        return widgets.card("Measurements", widgets.note("None yet. An operator starts one on the live page."))
    table = widgets.table(("Started", "Lasted", "Planned", "By"), map(row, measurements[::-1][:_MOST_MEASUREMENTS]))
    return widgets.card("Measurements", table, widgets.note("Open one for the irradiance from its readings alone."))


def answer(visit: Visit, body: Json) -> object:
    transfer, span, viewer = msgspec.convert(body, Transfer), _span(visit), visit.viewer
    points = [point for point in transfer.spectrum if point.irradiance_W_m2_nm is not None]
    tools = [
        widgets.download("Download CSV", visit.api("transfer.csv", span)),
        widgets.report_link(visit.api("transfer/report", span)),
    ]
    missing = ", ".join(map(formatting.plain, transfer.not_evaluated))
    left_out = widgets.note(f"Every uncertainty is partial. Not evaluated: {missing}.") if missing else None
    charts = [
        widgets.figure_card("Spectral irradiance of the lamp", _spectrum(viewer, points), "irradiance"),
        widgets.figure_card("Budget", _budget(viewer, points, transfer.partial), "transfer-budget", left_out),
    ]
    return html.Div(
        [
            html.Div([widgets.warning_notice(text) for text in transfer.warnings]),
            html.Div(_stats(transfer, points), className="stats"),
            html.Div(charts, className="columns two"),
            widgets.card(
                "Melts used", _melts(visit, transfer), _table(viewer, transfer), tools=html.Div(tools, className="row")
            ),
            widgets.card("Assumed", *map(widgets.note, transfer.assumed)) if transfer.assumed else None,
        ],
        className="stack",
    )


def _expanded(value: float | None, u: float | None, unit: str) -> str:
    if value is None or u is None:
        return UNKNOWN if value is None else f"{value:.5g} {unit}"
    return f"{value:.{decimals(2 * u)}f} ± {two_figures(2 * u)} {unit}"


def _stats(transfer: Transfer, points: Sequence[IrradiancePoint]) -> list[html.Div]:
    stats, coverage = [], f"U at k = 2{', partial' * transfer.partial}"
    if (light := transfer.photometry) is not None:
        duv = "" if light.duv is None else f"; Duv {number(light.duv, '+z.4f')}"
        stats.append(
            widgets.stat("Illuminance", _expanded(light.illuminance_lx, light.illuminance_u_lx, "lx"), coverage)
        )
        stats.append(
            widgets.stat(
                "Correlated colour temperature", _expanded(light.cct_K, light.cct_u_K, "K"), f"{coverage}{duv}"
            )
        )
    covered = f"{points[0].wavelength_nm:g} to {points[-1].wavelength_nm:g} nm" if points else UNKNOWN
    used = sum(reading.used for reading in transfer.readings)
    unused = len(transfer.readings) - used
    remark = widgets.warning(f"{formatting.count(unused)} not used") if unused else "All were used"
    return [
        *stats,
        widgets.stat("Range", covered, formatting.count(len(points), "wavelength")),
        widgets.stat("Blackbody readings", formatting.count(used), remark),
    ]


def _hover(name: str, form: str, unit: str) -> str:
    return style.hover(name, form, unit, "%{x} nm")


def _spectrum(viewer: Viewer, points: Sequence[IrradiancePoint]) -> Json:
    colours, hover = style.palette(viewer), _hover("", ".6g", "W m⁻² nm⁻¹")

    def places(chosen: Sequence[IrradiancePoint]) -> Json:
        x, y = [point.wavelength_nm for point in chosen], [point.irradiance_W_m2_nm for point in chosen]
        return {"x": x, "y": y, "hovertemplate": hover}

    traces = [style.line("Lamp", colours.ink) | places(points)]
    if len(points) < 60:
        traces[0]["mode"] = "lines+markers"
    if flagged := [point for point in points if point.flags]:
        traces.append(style.dots("Flagged", colours.warning, 9, "triangle-up") | places(flagged))
    y = style.titled("E / W m⁻² nm⁻¹", rangemode="tozero", exponentformat="power")
    return style.figure(viewer, traces, style.titled("Wavelength / nm"), y, legend=len(traces) > 1)


def _budget(viewer: Viewer, points: Sequence[IrradiancePoint], is_partial: bool) -> Json:
    colours, x = style.palette(viewer), [point.wavelength_nm for point in points]
    names = list(dict.fromkeys(name for point in points for name in point.budget))
    terms = {"combined" + ", partial" * is_partial: [point.u_relative for point in points]}
    terms |= {name: [point.budget.get(name) for point in points] for name in names}
    traces = []
    for index, (name, values) in enumerate(terms.items()):
        label = style.literal(formatting.sentence(formatting.plain(name)))
        y = [None if u is None else 100 * u for u in values]
        look = (colours.soft, 1.5, _DASHES[(index - 1) % len(_DASHES)]) if index else (colours.ink, 2.5, "solid")
        traces.append(style.line(label, *look, x=x, y=y, hovertemplate=_hover(label, ".3g", "%")))
    axis = style.titled("Standard uncertainty / %", rangemode="tozero")
    return style.figure(viewer, traces, style.titled("Wavelength / nm"), axis, legend=True)


def _melts(visit: Visit, transfer: Transfer) -> Any:
    viewer = visit.viewer
    rows = [
        (
            dcc.Link(viewer.moment(melt.limits_s.start_s), href=visit.link("/plateau", id=melt.id)),
            viewer.expanded(melt.temperature_K, melt.u_K),
            UNKNOWN if melt.absolute is None else viewer.expanded(melt.absolute.reference_K, melt.absolute.u_K),
        )
        for melt in transfer.melts
    ]
    return widgets.table(("Onset", "POI as read ± U", "Calibrated POI ± U"), rows, numeric=(1, 2))


def _table(viewer: Viewer, transfer: Transfer) -> html.Details:
    """As one text: a scan may have thousands of wavelengths."""
    lines = [f"{'nm':>8} {'W/m²/nm':>12} {'u / %':>8} {viewer.unit:>9}"]
    for point in transfer.spectrum:
        u_percent = number(None if point.u_relative is None else 100 * point.u_relative, ".4f")
        lines.append(
            f"{point.wavelength_nm:>8g} {number(point.irradiance_W_m2_nm, '.5e'):>12} {u_percent:>8} "
            f"{viewer.degrees(point.temperature_K):>9} {', '.join(map(formatting.plain, point.flags))}".rstrip()
        )
    return html.Details(
        [
            html.Summary("Every wavelength" + ", with partial u" * transfer.partial),
            html.Pre("\n".join(lines), className="listing", tabIndex=0),
        ]
    )
