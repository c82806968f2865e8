"""A station's cell, reference value and required time, and what its results are to name."""

import json

from dash import html

from meltwatch.model.scans import LONGEST_LAMP_NAME
from meltwatch_dashboard import formatting, widgets
from meltwatch_dashboard.viewer import Visit

_NUMBERS = "reference_K reference_u_K required_s"
_IDENTITY = {
    "cell_serial": ("Cell's serial number", "Repeatability, drift and the forecast begin afresh with a new one."),
    "instrument": ("Instrument", ""),
    "furnace": ("Furnace", ""),
    "operator": ("Operator", "Each result keeps these four as they were at the time."),
}


def _typed(value: float | None) -> str:
    return "" if value is None else f"{value:.10g}"


async def layout(visit: Visit) -> object:
    status, request = visit.monitor.status(visit.station), f"PATCH {visit.api('settings')}"
    values = {
        "cell": status.cell or "",
        "reference_K": _typed(status.reference_K),
        "reference_u_K": _typed(status.reference_u_K),
        "required_s": _typed(status.required_s),
        "lamp": status.lamp or "",
    } | {key: getattr(status.identity, key) or "" for key in _IDENTITY}
    cells = widgets.cell_options("Not set")
    cells.setdefault(values["cell"], values["cell"])
    fields = [
        widgets.choice(
            "Cell",
            "cell",
            cells,
            values["cell"],
            "Tells a melt from a furnace hold. A guessed cell calibrates nothing.",
        ),
        widgets.field(
            "Reference value / K",
            "reference_K",
            values["reference_K"],
            "Always in kelvin. "
            "Each melt's POI calibrates the instruments to it. If empty, the cell's tabled value is used.",
            inputMode="decimal",
        ),
        widgets.field(
            "Its standard uncertainty / K",
            "reference_u_K",
            values["reference_u_K"],
            "k = 1: halve a certificate's expanded uncertainty.",
            inputMode="decimal",
        ),
        widgets.field(
            "Required time / s",
            "required_s",
            values["required_s"],
            "How long a measurement takes. A shorter plateau raises an alarm.",
            inputMode="decimal",
        ),
        widgets.field(
            "Lamp",
            "lamp",
            values["lamp"],
            "The one on the bench. From now on, a lamp's scan that names none takes this name.",
            maxLength=LONGEST_LAMP_NAME,
        ),
        *(widgets.field(label, key, values[key], hint, maxLength=200) for key, (label, hint) in _IDENTITY.items()),
    ]
    reset = widgets.action(
        "Return to the configuration file's values", request, dict.fromkeys(values), done="Done.", redraw=""
    )
    buttons = html.Div([widgets.submit("Save"), reset], className="row")
    # Only what was changed is sent, so that the rest goes on following the file and the table of cells.
    form = widgets.form(
        request,
        *fields,
        buttons,
        kind="operator",
        numbers=_NUMBERS,
        nullable="cell",
        changed=json.dumps(values),
        done="Saved.",
        redraw="",
    )
    reference = "none" if status.reference_K is None else f"{values['reference_K']} K"
    facts = [
        ("Cell", status.cell or "not set"),
        ("Reference value", reference),
        ("Its standard uncertainty", "not known" if status.reference_u_K is None else f"{values['reference_u_K']} K"),
        ("Required time", f"{values['required_s']} s ({formatting.span(status.required_s)})"),
        ("Lamp", status.lamp or "not set"),
        *((label, values[key] or "not set") for key, (label, _) in _IDENTITY.items()),
    ]
    shown = html.Div([widgets.facts(facts), widgets.note("An operator can change these.")], className="viewer")
    note = "What is saved here overrides the configuration file, which holds all other settings."
    return html.Div(
        [
            widgets.heading(f"Settings of {visit.station}", note=note),
            html.Div([form, shown], className="card"),
            None if status.archived else _archive(visit),
        ],
        className="stack narrow",
    )


def _archive(visit: Visit) -> html.Section:
    text = (
        "An archived station leaves the lists and raises no alarms. Its data stay, and its next reading brings it back."
    )
    button = widgets.action("Archive this station", f"DELETE {visit.api('')}", {}, done="Archived.", then="/overview")
    return widgets.card("Archive", html.Div([html.P(text), button], className="spans"), kind="operator")
