"""A transfer's result in words and numbers."""

from typing import Any

from dash import dcc, html

from meltwatch.model.rounding import UNKNOWN, decimals, number, two_figures
from meltwatch.model.transfer import Transfer
from meltwatch_dashboard import formatting, widgets
from meltwatch_dashboard.viewer import Viewer, Visit


def headline(transfer: Transfer) -> html.Div:
    """Return the warnings and the main figures."""
    warnings = html.Div([widgets.warning_notice(text) for text in transfer.warnings])
    stats = html.Div([_lamp(transfer), *_photometry(transfer), _readings(transfer)], className="stats")
    return html.Div([warnings, stats], className="stack")


def details(visit: Visit, transfer: Transfer, query: dict[str, object]) -> html.Div:
    """Return what the result rests on, and its downloads. `query` asks the API for the same result."""
    tools = [
        widgets.download("Download CSV", visit.api("transfer.csv", query)),
        widgets.report_link(visit.api("transfer/report", query)),
    ]
    tables = (_melts(visit, transfer), _table(visit.viewer, transfer))
    cards = [widgets.card("Melts used", *tables, tools=html.Div(tools, className="row"))]
    assumed = list(transfer.assumed)
    if transfer.not_evaluated:
        lacking = ", ".join(map(formatting.plain, transfer.not_evaluated))
        assumed.insert(0, f"Every uncertainty is partial. Not evaluated: {lacking}.")
    if assumed:
        cards.append(widgets.card("Assumed", *map(widgets.note, assumed)))
    return html.Div(cards, className="stack")


def _lamp(transfer: Transfer) -> html.Div:
    measured_nm = [point.wavelength_nm for point in transfer.spectrum if point.irradiance_W_m2_nm is not None]
    covered = formatting.count(len(measured_nm), "wavelength")
    if measured_nm:
        covered += f", {measured_nm[0]:g} to {measured_nm[-1]:g} nm"
    return widgets.stat("Lamp", html.Span(transfer.lamp or "No name", className="written"), covered)


def _photometry(transfer: Transfer) -> list[html.Div]:
    light = transfer.photometry
    if light is None:
        return []
    coverage = "U at k = 2, partial" if transfer.partial else "U at k = 2"
    duv = "" if light.duv is None else f"; Duv {number(light.duv, '+z.4f')}"
    return [
        widgets.stat("Illuminance", _expanded(light.illuminance_lx, light.illuminance_u_lx, "lx"), coverage),
        widgets.stat("Correlated colour temperature", _expanded(light.cct_K, light.cct_u_K, "K"), coverage + duv),
    ]


def _readings(transfer: Transfer) -> html.Div:
    remark: Any = "All were used"
    if transfer.readings_not_used:
        remark = widgets.warning(f"{formatting.count(transfer.readings_not_used)} not used")
    if transfer.runs > 1:
        remark = [remark, f", in {transfer.runs} runs"]
    return widgets.stat("Blackbody readings", formatting.count(transfer.readings_used), remark)


def _expanded(value: float | None, u: float | None, unit: str) -> str:
    if value is None:
        return UNKNOWN
    if u is None:
        return f"{value:.5g} {unit}"
    return f"{value:.{decimals(2 * u)}f} ± {two_figures(2 * u)} {unit}"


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
    """Return every wavelength as one text, since a scan may have thousands."""
    lines = [f"{'nm':>8} {'W/m²/nm':>12} {'u / %':>8} {viewer.unit:>9}"]
    for point in transfer.spectrum:
        u_percent = number(None if point.u_relative is None else 100 * point.u_relative, ".4f")
        lines.append(
            f"{point.wavelength_nm:>8g} {number(point.irradiance_W_m2_nm, '.5e'):>12} {u_percent:>8} "
            f"{viewer.degrees(point.temperature_K):>9} {', '.join(map(formatting.plain, point.flags))}".rstrip()
        )
    title = "Every wavelength, with partial u" if transfer.partial else "Every wavelength"
    return html.Details([html.Summary(title), html.Pre("\n".join(lines), className="listing", tabIndex=0)])
