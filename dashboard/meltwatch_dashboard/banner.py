"""The alarms that want attention, from all stations, with their controls."""

import time
from collections.abc import Sequence
from typing import Any

from dash import dcc, html

from meltwatch.model import Alarm
from meltwatch.model.samples import sensor_name
from meltwatch_dashboard import formatting, widgets
from meltwatch_dashboard.updater import Frame
from meltwatch_dashboard.viewer import Visit

_MOST = 3  # a flood of alarms must not push the readouts off the screen
_OF_THE_FURNACE = ("no_data", "over_temperature", "rapid_cooling", "rate_limit", "sensor_limit")
_SHELF = {"900": "15 minutes", "3600": "1 hour", "14400": "4 hours", "43200": "12 hours"}


def is_shelved(alarm: Alarm) -> bool:
    return alarm.shelved_until_s is not None and alarm.shelved_until_s > time.time()


def by_urgency(alarms: Sequence[Alarm], station: str | None = None) -> list[Alarm]:
    """On a station's page, its own alarms and the monitor's go before those of the others."""

    def rank(alarm: Alarm) -> tuple[bool, ...]:
        foreign = station is not None and alarm.station not in (None, station)
        return not alarm.active, alarm.acknowledged_s is not None, foreign, alarm.severity != "critical"

    return sorted(alarms, key=rank)


def update(visit: Visit, frame: Frame) -> None:
    listed = visit.monitor.alarms()
    shown = [alarm for alarm in listed if not is_shelved(alarm)]
    shelved = len(listed) - len(shown)
    status = visit.monitor.status(visit.known_station) if visit.known_station and visit.path == "/" else None
    off = [name for name in _OF_THE_FURNACE if status and name in status.unwatched]
    if not frame.is_new("source", "alarms", (shown, shelved, off)):
        return
    frame.region("alarms", _banner(visit, by_urgency(shown, visit.known_station), shelved, off))
    calling = [
        {"id": f"{a.id}@{a.raised_s}", "title": _title(a), "text": f"{a.message} {a.advice}", "severity": a.severity}
        for a in shown
        if a.acknowledged_s is None
    ]
    frame.signal("calling", calling)


def _title(alarm: Alarm) -> str:
    subject = f" ({sensor_name(alarm.subject) or alarm.subject})" if alarm.subject else ""
    return formatting.alarm_title(alarm.name) + subject + ("" if alarm.station is None else f" · {alarm.station}")


def _banner(visit: Visit, alarms: Sequence[Alarm], shelved: int, off: Sequence[str]) -> list[Any]:
    if visit.path == "/alarms":
        return []
    most = 1 if visit.viewer.narrow else _MOST
    rest = by_urgency(alarms[most:])
    line: list[Any] = [] if alarms else [html.Span("No alarms" if shelved else "✓ No alarms")]
    for alarm in rest[:_MOST]:
        look = f"tag {alarm.severity if alarm.active else ''}"
        line.append(html.Span(f"{sign(alarm)[0] if alarm.active else '○'} {_title(alarm)}", className=look))
    counts = [f"{count} {kind}" for count, kind in ((len(rest), "more"), (shelved, "shelved")) if count]
    line += [dcc.Link(", ".join(counts), href=visit.link("/alarms"))] if counts else []
    if off and not (alarms and visit.viewer.narrow):  # "No alarms" must not pass for "all is well"
        names = ", ".join(formatting.plain(name) for name in off)
        line.append(dcc.Link(f"Not watched: {names}", href=visit.link("/watch"), id="not-watched"))
    return [*(row(visit, alarm) for alarm in alarms[:most]), html.Div(line, className="calm") if line else None]


def sign(alarm: Alarm) -> str:
    return "◆ Critical" if alarm.severity == "critical" else "▲ Warning"


def row(visit: Visit, alarm: Alarm) -> html.Div:
    when = visit.viewer.clock
    facts = [f"Raised {when(alarm.raised_s)}"]
    facts += [] if alarm.active else [f"cleared {when(alarm.cleared_s)}"]
    if alarm.acknowledged_s is not None:
        comment = f": {alarm.comment}" if alarm.comment else ""
        facts.append(f"acknowledged by {alarm.acknowledged_by} at {when(alarm.acknowledged_s)}{comment}")
    facts += [f"shelved until {when(alarm.shelved_until_s)}"] if is_shelved(alarm) else []
    text = [
        html.Div([html.Strong(_title(alarm)), " ", html.Span(alarm.message)], className="what"),
        html.Div([alarm.advice, " ", html.Span(", ".join(facts), className="when")], className="advice"),
    ]
    loud = alarm.active and alarm.acknowledged_s is None and not is_shelved(alarm)
    return html.Div(
        [
            html.Div(sign(alarm) if alarm.active else "○ Cleared", className="sign"),
            html.Div(text, className="text"),
            html.Div(_controls(alarm), className="row operator"),
        ],
        className=f"alarm {alarm.severity}{' loud' if loud else '' if alarm.active else ' cleared'}",
        **widgets.data(alarm=alarm.name),
    )


def _controls(alarm: Alarm) -> list[Any]:
    acknowledge, shelve = (f"POST /api/alarms/{alarm.id}/{verb}" for verb in ("acknowledge", "shelve"))

    def ask(text: str, dialog: str, request: str) -> html.Button:
        return html.Button(text, **widgets.data(dialog=dialog, request=request, subject=_title(alarm)))

    controls = []
    if alarm.acknowledged_s is None:
        controls.append(widgets.action("Acknowledge", acknowledge, {"comment": ""}, "primary"))
        controls.append(ask("Comment…", "comment-dialog", acknowledge))
    if is_shelved(alarm):
        controls.append(widgets.action("Unshelve", shelve, {"duration_s": 0}))
    elif alarm.active:
        controls.append(ask("Shelve…", "shelve-dialog", shelve))
    return controls


def dialogs() -> list[html.Dialog]:
    """They stand outside the banner, which may be drawn again while someone types."""
    comment = html.Label([html.Span("Comment"), html.Textarea(name="comment", maxLength=500)], className="field")
    hint = "A shelved alarm leaves the banner and stays silent. It comes back afterwards if it is still true."
    shelf = widgets.choice("Shelve for", "duration_s", _SHELF, "900", hint)
    return [
        widgets.dialog("comment-dialog", "Acknowledge", comment),
        widgets.dialog("shelve-dialog", "Shelve", shelf, numbers="duration_s"),
    ]
