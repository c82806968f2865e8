"""What a station is watched for: its alarms, standby, and the wishes to be told."""

from typing import Any

from dash import dcc, html

from meltwatch.model import Wish
from meltwatch.model.view import StationStatus
from meltwatch_dashboard import formatting, readouts, widgets
from meltwatch_dashboard.updater import PageUpdater
from meltwatch_dashboard.viewer import Visit

_CHANNELS = {"pyrometer": "Pyrometer", "furnace": "Furnace", "ambient": "Ambient"}
_PHASES = {"melting": "The melt has begun", "molten": "The melt has ended", "freezing": "The freeze has begun"}
_NO_INTERLOCK = "Meltwatch only tells you. It is no safety interlock, and never controls the furnace."


async def layout(visit: Visit) -> object:
    wishes = [html.Div(id="wishes"), html.Div(_wish_forms(visit), className="operator stack")]
    return html.Div(
        [
            widgets.heading(f"Watching {visit.station}", note=_NO_INTERLOCK),
            widgets.card("Standby", html.Div(id="standby")),
            widgets.card("Tell me when", *wishes),
            html.Div(id="sensor-table"),
            widgets.card("Alarms", html.Div(id="watched")),
        ],
        className="stack narrow",
    )


def _wish_forms(visit: Visit) -> list[html.Details]:
    def form(title: str, *fields: Any, numbers: str = "") -> html.Details:
        name = widgets.field("Name, if you like", "name", maxLength=100)
        parts = html.Div([*fields, name], className="fields"), html.Div(widgets.submit("Tell me"), className="row")
        request = f"POST {visit.api('when')}"
        return html.Details(
            [html.Summary(title), widgets.form(request, *parts, numbers=numbers, done="You will be told.")]
        )

    def number(label: str, name: str, value: str = "") -> html.Label:
        return widgets.field(label, name, value, inputMode="decimal")

    def channel() -> html.Label:
        return widgets.choice("Channel", "channel", _CHANNELS, "pyrometer")

    steady = number("Highest minus lowest / K", "steady_within_K", "0.5"), number("For / s", "for_s", "600")
    return [
        form("… it has risen to a temperature", channel(), number("Above / K", "above_K"), numbers="above_K"),
        form("… it has fallen to a temperature", channel(), number("Below / K", "below_K"), numbers="below_K"),
        form("… it has been steady", channel(), *steady, numbers="steady_within_K for_s"),
        form("… the melt has begun or ended", widgets.choice("When", "phase", _PHASES, "melting")),
    ]


def standby_button(visit: Visit, standby: bool) -> html.Button:
    text = "End the standby" if standby else "Put on standby"
    return widgets.action(text, f"PATCH {visit.api('settings')}", {"standby": not standby})


class WatchUpdater(PageUpdater):
    async def slow(self) -> None:
        status, wishes = self.monitor.status(self.visit.station), self.monitor.wishes(self.visit.station)
        self.frame.region_of("standby", status.standby, lambda: self._standby(status.standby))
        self.frame.region_of("wishes", wishes, lambda: self._wishes(wishes))
        self.frame.region("sensor-table", self._sensors(status))
        self.frame.region_of("watched", (status.watching, status.unwatched), lambda: _watched(status))

    def _standby(self, standby: bool) -> html.Div:
        text = "If the furnace is off on purpose, standby keeps the lack of data from raising an alarm."
        if standby:
            text = "The station is on standby, so the lack of data raises no alarm. It ends when readings come again."
        return html.Div(
            [html.P(f"{text} All other alarms stay on."), standby_button(self.visit, standby)], className="spans"
        )

    def _wishes(self, wishes: list[Wish]) -> Any:
        def row(wish: Wish) -> list[Any]:
            remove = widgets.action("Remove", f"DELETE {self.visit.api(f'when/{wish.id}')}", {})
            return [
                html.Span(wish.text, className="written"),
                html.Span(wish.name, className="written") if wish.name else None,
                "not yet" if wish.told_s is None else self.viewer.moment(wish.told_s),
                html.Span("In the configuration", className="soft") if wish.configured else remove,
            ]

        note = widgets.note("You are told each time a condition comes true, in the same ways as for an alarm.")
        return [widgets.table(("When", "Name", "Last told", ""), map(row, wishes)) if wishes else None, note]

    def _sensors(self, status: StationStatus) -> html.Section | None:
        rows = [
            (
                html.Span(name, className="written"),
                readouts.quantity(sensor.value, sensor.unit),
                readouts.sensor_limits(sensor),
                formatting.roughly(sensor.age_s),
            )
            for name, sensor in status.sensors.items()
        ]
        curves = dcc.Link("Curves", href=self.visit.link("/data"), className="button")
        table = widgets.table(("Sensor", "Reading", "Limits", "Age"), rows)
        return widgets.card("Other sensors", table, tools=curves) if rows else None


def _watched(status: StationStatus) -> list[Any]:
    watched = ", ".join(map(formatting.alarm_title, status.watching)) or "Nothing"
    rows = [(formatting.alarm_title(name), reason) for name, reason in status.unwatched.items()]
    return [
        html.P([html.Strong("Watched: "), f"{watched}."]),
        widgets.table(("Not watched", "Why, or what to do"), rows, wide=False) if rows else None,
    ]
