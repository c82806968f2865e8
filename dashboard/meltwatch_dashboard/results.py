"""A finished plateau in words and tables, for the history and for an analysed file."""

from collections.abc import Callable, Sequence
from typing import Any

from dash import html

from meltwatch.model import METHODS, BudgetLine, Candidate, Evidence, Plateau
from meltwatch.model.flags import doubts, explained
from meltwatch.model.rounding import UNKNOWN, number
from meltwatch_dashboard import formatting, widgets
from meltwatch_dashboard.viewer import Viewer


def value_name(plateau: Plateau) -> str:
    return "POI" if plateau.kind == "melt" else "Freeze temperature"


def duration(plateau: Plateau) -> str:
    return formatting.duration(plateau.duration_s, plateau.flags)


def status_tag(plateau: Plateau) -> Any:
    return (widgets.warning if plateau.status in ("tentative", "withdrawn") else widgets.tag)(plateau.status)


def tags(plateau: Plateau) -> list[Any]:
    found = [] if plateau.status == "final" else [status_tag(plateau)]
    found += [widgets.warning("too short")] if plateau.too_short and plateau.kind == "melt" else []
    for flag in plateau.flags:
        name = formatting.plain(flag)
        found.append(widgets.warning(name) if doubts([flag]) else widgets.tag(name, explained(flag)))
    found += [widgets.tag("corrected")] if plateau.automatic is not None else []
    return found + ([widgets.tag("dismissed")] if plateau.dismissed else [])


def headline(viewer: Viewer, plateau: Plateau) -> html.Div:
    basis = "Uncalibrated. " + ("U is not known." if plateau.u_K is None else "U at k = 2.")
    basis += " By the least slope." * (plateau.kind == "melt" and plateau.poi == "least_slope")
    stats = [widgets.stat(f"{value_name(plateau)} as read", viewer.expanded(plateau.temperature_K, plateau.u_K), basis)]
    if plateau.least_slope is not None and plateau.poi == "multifit":
        value = viewer.expanded(plateau.least_slope.temperature_K, plateau.least_slope.u_K)
        stats.append(widgets.stat("Least slope as read", value, "Where the curve itself is flattest."))
    if plateau.absolute is not None:
        value = viewer.expanded(plateau.absolute.reference_K, plateau.absolute.u_K)
        basis = "The cell's reference value. " + ("U is not known." if plateau.absolute.u_K is None else "U at k = 2.")
        stats.append(widgets.stat("Calibrated POI", value, basis))
    verdict: Any = None
    if plateau.kind == "melt":
        needed = "" if plateau.settings is None else f": {formatting.span(plateau.settings.required_s)} needed"
        verdict = "Whether it was long enough is not known" if plateau.too_short is None else f"Long enough{needed}"
        verdict = widgets.warning(f"Too short{needed}") if plateau.too_short else verdict
    stats.append(widgets.stat("Duration, min:s", duration(plateau), verdict))
    if plateau.furnace_step_K is not None or plateau.advised_step_K is not None:
        advice = "Above the POI"
        if plateau.advised_step_K is not None:
            advice = f"{number(plateau.advised_step_K, '+.1f')} K would have been long enough"
        step = UNKNOWN if plateau.furnace_step_K is None else f"{number(plateau.furnace_step_K, '+.1f')} K"
        stats.append(widgets.stat("Furnace step", step, advice))
    return html.Div(stats, className="stats")


def flag_notices(plateau: Plateau) -> html.Div:
    notices = []
    for flag in plateau.flags:
        text = explained(flag) or formatting.sentence(formatting.plain(flag))
        sign, look = ("▲ ", "notice warning") if doubts([flag]) else ("", "notice")
        notices.append(html.P(sign + text, className=look))
    remark = [] if plateau.poi_remark is None else [html.P(plateau.poi_remark, className="notice")]
    return html.Div([*notices, *remark])


def methods(viewer: Viewer, plateau: Plateau) -> html.Section:
    poi_K = plateau.temperature_K
    rows = [
        (
            METHODS.get(name, name),
            viewer.temperature(value_K, 4),
            formatting.millikelvin(None if value_K is None or poi_K is None else value_K - poi_K, signed=True),
        )
        for name, value_K in plateau.methods_K.items()
    ]
    notes = [f"{formatting.count(plateau.fits.accepted)} of {formatting.count(plateau.fits.tried)} fits were accepted."]
    if plateau.liquidus_K is not None:
        low, high = plateau.liquidus_K
        notes.append(f"The liquidus lies between {viewer.degrees(low)} and {viewer.temperature(high)}, as read.")
    table = widgets.table(("Method", "POI as read", "From the result"), rows, numeric=(1, 2), wide=False)
    return widgets.card("Four methods", table, widgets.note(" ".join(notes)))


def budget(title: str, lines: Sequence[BudgetLine], u_K: float | None) -> html.Section:
    rows: list[tuple[Any, Any]] = [
        (
            [
                formatting.sentence(formatting.plain(line.name)),
                html.Small("" if line.basis == "not evaluated" else line.basis, className="basis"),
            ],
            "not evaluated" if line.u_K is None else formatting.millikelvin(line.u_K),
        )
        for line in lines
    ]
    partial = ", partial" * any(line.u_K is None for line in lines)
    rows.append((html.Strong(f"Combined, u{partial}"), html.Strong(formatting.millikelvin(u_K))))
    rows.append(("Expanded, U (k = 2)", formatting.millikelvin(None if u_K is None else 2 * u_K)))
    return widgets.card(title, widgets.table(("Term", "Standard uncertainty"), rows, numeric=(1,), wide=False))


def tables(viewer: Viewer, plateau: Plateau) -> list[html.Section]:
    cards = [methods(viewer, plateau)] if plateau.methods_K else []
    if plateau.budget:
        cards.append(budget("Budget of the reading", plateau.budget, plateau.u_K))
    if plateau.absolute is not None and plateau.absolute.budget:
        cards.append(budget("Budget of the calibrated POI", plateau.absolute.budget, plateau.absolute.u_K))
    if plateau.evidence:
        cards.append(widgets.card(f"Evidence for a {plateau.kind}", _evidence(plateau.evidence)))
    return cards


def _evidence(lines: Sequence[Evidence]) -> Any:
    rows = [
        ([formatting.sentence(one.name), html.Small(one.bounds, className="basis")], f"{one.value:.3g}", one.says)
        for one in lines
    ]
    return widgets.table(("Weighed", "Value", "Says"), rows, numeric=(1,), wide=False)


def candidates(
    viewer: Viewer, found: Sequence[Candidate], onset: Callable[[Candidate], Any], action: Callable[[Candidate], Any]
) -> html.Section:
    rows = [
        (
            onset(one),
            f"{formatting.sentence(one.kind)}?" if one.verdict == "uncertain" else "Hold",
            viewer.temperature(one.temperature_K, 1),
            formatting.duration(one.limits_s.length_s, one.flags),
            html.Details([html.Summary(one.reason), _evidence(one.evidence)]),
            action(one),
        )
        for one in found
    ]
    table = widgets.table(
        ("Onset", "Verdict", "Level", "Duration", "Reason and evidence", "To take it"), rows, numeric=(2, 3)
    )
    return widgets.card("Candidates", widgets.note("These pauses are not results, and calibrate nothing."), table)
