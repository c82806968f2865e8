"""A log file, analysed and not stored. The browser sends it to the API, and `answer` draws the result."""

from typing import Any

import msgspec
from dash import html

from meltwatch.model import Candidate, Plateau
from meltwatch.model.samples import Samples
from meltwatch_dashboard import formatting, results, widgets
from meltwatch_dashboard.figures import plateau as figures
from meltwatch_dashboard.updater import Json
from meltwatch_dashboard.viewer import Viewer, Visit

_UNITS = {
    "": "From the file",
    "K": "K",
    "C": "°C",
    "F": "°F",
    "A": "A (photodiode)",
    "V": "V (photodiode or thermocouple)",
    "mV": "mV (thermocouple)",
    "uV": "µV (thermocouple)",
}
_MORE = {
    "thermocouple": ("Thermocouple", "its letter, such as S"),
    "cold-junction-C": ("Cold junction / °C", "0"),
    "prt": ("Platinum thermometer / Ω", "at 0 °C, such as 100"),
    "column": ("Column", "name or number"),
    "time-column": ("Time column", "name or number"),
    "furnace-column": ("Furnace column", "name or number"),
    "time-format": ("Time format", "as for --time-format"),
    "interval": ("Interval / s", "with no time column"),
    "decimal": ("Decimal mark", "point or comma"),
    "sheet": ("Sheet", "of a workbook"),
    "wavelength-nm": ("Wavelength / nm", "of a photodiode"),
    "required": ("Required time / s", "480"),
    "threshold": ("Threshold", "0.995"),
    "poi": ("Which point", "multifit or least_slope"),
    "limits": ("Limits / s", "ts,tms,tme,te"),
}
_MOST_OPENED = 6


async def layout(visit: Visit) -> object:
    drop = [
        html.Strong("Drop a log file here"),
        html.Span("Text, CSV, xlsx or LabVIEW. It is analysed, and not stored.", className="soft"),
        html.Button("Choose a file…", id="choose-file", type="button"),
        html.Span(id="file-name"),
    ]
    usual = [widgets.choice("Cell", "cell", widgets.cell_options("Find it")), widgets.choice("Unit", "unit", _UNITS)]
    more = [widgets.field(label, name, placeholder=hint, id=f"option-{name}") for name, (label, hint) in _MORE.items()]
    options = [
        html.Div(usual, className="fields"),
        html.Details([html.Summary("More options"), html.Div(more, className="fields")]),
        html.Div(widgets.submit("Analyse"), className="row"),
    ]
    form = html.Form(
        [html.Div(drop, className="drop"), html.Div(options, className="stack")],
        id="upload",
        className="card columns two",
    )
    return html.Div([widgets.heading("Analyse a file"), form, *widgets.answer_place()], className="stack")


def answer(visit: Visit, body: Json) -> object:
    viewer, plateaus = visit.viewer, msgspec.convert(body["plateaus"], list[Plateau])
    pauses = msgspec.convert(body["candidates"], list[Candidate])
    curve = Samples.of(body["curve"]["time_s"], body["curve"]["temperature_K"])
    read = f"{formatting.count(body['samples'], 'sample')} read, {formatting.count(body['skipped'], 'row')} skipped."
    parts: list[Any] = [
        html.P(f"{read} {formatting.sentence('; '.join(body['chosen']))}.", className="notice"),
        html.Div([widgets.warning_notice(text) for text in body["warnings"]]),
        widgets.figure_card("The whole file", figures.recording(viewer, curve, plateaus, pauses), "recording"),
    ]
    if not plateaus:
        parts.append(
            widgets.empty("No plateau was found", "Check the cell, the unit and the column, or give the limits.")
        )
    if pauses:
        parts.append(results.candidates(viewer, pauses, lambda one: f"{one.limits_s.start_s:.0f} s", _as_option))
    for number, plateau in enumerate(plateaus, 1):
        parts += _plateau(viewer, number, plateau, curve if number <= _MOST_OPENED else None)
    return html.Div(parts, className="stack")


def _as_option(pause: Candidate) -> str | None:
    return f"Give the limits {','.join(f'{at_s:.0f}' for at_s in pause.limits_s)}" if pause.kind == "melt" else None


def _plateau(viewer: Viewer, number: int, plateau: Plateau, curve: Samples | None) -> list[Any]:
    limits = ", ".join(f"{time_s:.1f}" for time_s in plateau.limits_s)
    title = html.H2(f"{number}: {plateau.kind}{'' if plateau.cell is None else f' of {plateau.cell}'}")
    parts: list[Any] = [
        html.Div([title, html.Span(f"Limits: {limits} s", className="soft")], className="heading"),
        results.headline(viewer, plateau),
        results.flag_notices(plateau),
    ]
    if curve is not None and plateau.kind == "melt":
        fit = figures.close(viewer, plateau, Samples.of(curve.time_s - plateau.limits_s.start_s, curve.value), None)
        cards = [widgets.figure_card("Fit", fit, f"fit-{number}"), *results.tables(viewer, plateau)]
        parts.append(html.Div(cards, className="columns two"))
    return parts
