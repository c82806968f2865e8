"""The list of a station's scans, and the forms that add, name and dismiss them."""

import json
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

from dash import dcc, html

from meltwatch.model.scans import LONGEST_LAMP_NAME, ScanSummary
from meltwatch_dashboard import formatting, widgets
from meltwatch_dashboard.viewer import Visit

Series = list[ScanSummary]

_CHANGE_OF_LAMP_S = 120.0  # no lamp is changed and warm again sooner, so scans this close are of one lamp
_MOST_SERIES = 100
_COLUMNS = ("From", "Source", "Scans", "Wavelengths", "Exposure", "In this result", "Remarks", "")
_SOURCES = {"": "As the file's column says", "blackbody": "The blackbody", "lamp": "A lamp", "dark": "A dark"}
_VALUES = {
    "": "As the file says",
    "raw": "Raw, with the dark in them",
    "net": "Net of dark",
    "rate": "A rate or an irradiance",
}


def label(scan: ScanSummary) -> str:
    """Return what the scan is of."""
    if scan.source != "lamp":
        return formatting.sentence(scan.source)
    return "Lamp without a name" if scan.lamp is None else f"Lamp {scan.lamp}"


def in_series(scans: Sequence[ScanSummary]) -> list[Series]:
    """Return the scans, which are in time order, grouped as they were taken: one source at a stretch.

    Darks are taken between other scans, and do not end their series.
    """
    found: list[Series] = []
    open_series: dict[bool, Series] = {}
    for scan in scans:
        is_dark = scan.source == "dark"
        series = open_series.get(is_dark)
        if series is None or not _goes_on(series[-1], scan):
            series = open_series[is_dark] = []
            found.append(series)
        series.append(scan)
    return found


def _goes_on(last: ScanSummary, scan: ScanSummary) -> bool:
    is_alike = (scan.source, scan.lamp) == (last.source, last.lamp)
    return is_alike and scan.t - last.last_t <= _CHANGE_OF_LAMP_S


def table(visit: Visit, scans: Sequence[ScanSummary], in_result: Collection[int]) -> Any:
    """Return a row for each series, the newest first."""
    if not scans:
        return widgets.note("None yet. Scans arrive by MQTT or HTTP, or as files that an operator drops on this page.")
    every = in_series(scans)[::-1]
    rows = [_row(visit, series, in_result) for series in every[:_MOST_SERIES]]
    parts = [widgets.table(_COLUMNS, rows, numeric=(2, 3, 4, 5))]
    if len(every) > _MOST_SERIES:
        parts.append(widgets.note(f"{len(every) - _MOST_SERIES} earlier series are not listed. Narrow the time span."))
    return parts


def _row(visit: Visit, series: Series, in_result: Collection[int]) -> list[Any]:
    first = series[0]
    return [
        link(visit, first, visit.viewer.moment(first.t)),
        html.Span(label(first), className="written"),
        formatting.count(len(series)),
        _range([scan.readings for scan in series], "d"),
        exposures(series),
        formatting.count(sum(scan.id in in_result for scan in series)),
        remarks(visit, series),
        buttons(visit, series),
    ]


def link(visit: Visit, scan: ScanSummary, text: str) -> dcc.Link:
    return dcc.Link(text, href=visit.link("/scan", id=scan.id), className="unbroken")


def _range(values: Sequence[float], form: str) -> str:
    return " to ".join(format(value, form) for value in sorted({min(values), max(values)}))


def exposures(series: Series) -> str | None:
    exposures_ms = [scan.integration_time_ms for scan in series if scan.integration_time_ms is not None]
    return f"{_range(exposures_ms, 'g')}\u00a0ms" if exposures_ms else None


def remarks(visit: Visit, series: Series) -> html.Span | None:
    """Return a tag for each flag, for warnings and for dismissals. It opens the first scan that it holds for."""
    counts: Counter[str] = Counter()
    firsts: dict[str, ScanSummary] = {}
    for scan in series:
        for remark in _remarks_on(scan):
            counts[remark] += 1
            firsts.setdefault(remark, scan)
    tags = []
    for remark, count in counts.items():
        text = formatting.plain(remark)
        if len(series) > 1:
            text += f": {count}"
        tag = widgets.tag(text, firsts[remark].reason) if remark == "dismissed" else widgets.warning(text)
        tags.append(dcc.Link(tag, href=visit.link("/scan", id=firsts[remark].id), className="tagged"))
    return html.Span(tags) if tags else None


def _remarks_on(scan: ScanSummary) -> tuple[str, ...]:
    if scan.dismissed:
        return ("dismissed",)
    return (*scan.flags, "warning") if scan.warnings else scan.flags


def buttons(visit: Visit, series: Series) -> html.Div:
    """Return the buttons that change a whole series, which may be of one scan."""
    first = series[0]
    address = visit.api(f"scans/{first.id}", {"through": series[-1].id})
    subject = f"{label(first)}: {formatting.count(len(series), 'scan')} from {visit.viewer.moment(first.t)}"

    def opens(text: str, dialog: str) -> html.Button:
        asks = widgets.data(dialog=dialog, request=f"PATCH {address}", subject=subject)
        return html.Button(text, className="operator unbroken", **asks)

    offered = []
    if first.source == "lamp":
        offered.append(opens("Name the lamp…", "name-lamp"))
    if not all(scan.dismissed for scan in series):
        offered.append(opens("Dismiss…", "dismiss-scans"))
    if any(scan.dismissed for scan in series):
        offered.append(opens("Restore…", "restore-scans"))
    return html.Div(offered, className="row")


def dialogs() -> list[html.Dialog]:
    """Return the dialogs that `buttons` open."""
    name = widgets.field("Lamp", "lamp", hint="Leave it empty to take the name away.", maxLength=LONGEST_LAMP_NAME)
    dismiss = json.dumps({"dismissed": True})
    restore = json.dumps({"dismissed": False})
    return [
        widgets.dialog("name-lamp", "Name", html.Div([name, _reason()], className="stack")),
        widgets.dialog("dismiss-scans", "Dismiss", _reason(), body=dismiss),
        widgets.dialog("restore-scans", "Restore", _reason(), body=restore),
    ]


def _reason() -> html.Label:
    text = html.Textarea(name="reason", maxLength=500, required=True)
    return html.Label([html.Span("Reason"), text, html.Small("It goes into the audit trail.")], className="field")


def add_button() -> html.Button:
    return html.Button("Add files…", id="choose-scans", className="operator", title="Or drop them on this page")


def files_dialog(visit: Visit) -> html.Dialog:
    """Return the dialog that asks what dropped files hold. assets/scans.js opens it and sends them."""
    time_hint = "Such as 2026-09-21 14:30:05, in your own time zone. Leave it empty if the file has a clock."
    form = html.Form(
        [
            html.H2(className="subject"),
            widgets.choice("What was read", "source", _SOURCES),
            widgets.field("Lamp", "lamp", hint="If empty, the station's lamp.", id="scan-files-lamp"),
            widgets.field("Time of the first reading", "t", hint=time_hint, id="scan-files-t"),
            widgets.field("Time zone of the file's clock", "zone", placeholder="if it does not say: Europe/Paris"),
            widgets.choice("The values are", "values_are", _VALUES),
            html.Div(
                [widgets.submit("Add"), html.Button("Cancel", type="button", **widgets.data(close=""))],
                className="row",
            ),
            html.P(className="progress soft", role="status"),
            html.P(className="problem written", role="alert"),
        ],
        **widgets.data(scans=visit.api("scans")),
    )
    return html.Dialog(form, id="scan-files", **widgets.aria(label="Add scans"))
