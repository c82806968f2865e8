"""How the readings arrive: each channel's rate, age and clock, and the messages that were refused."""

from typing import Any

from dash import html

from meltwatch.model.rounding import UNKNOWN, number, two_figures
from meltwatch.model.samples import Refusal
from meltwatch.model.view import ChannelHealth
from meltwatch_dashboard import formatting, widgets
from meltwatch_dashboard.feeds import Pace
from meltwatch_dashboard.updater import Frame, PageUpdater
from meltwatch_dashboard.viewer import Visit

_CHANNEL_COLUMNS = ("Station", "Channel", "Stored", "Rate", "Age", "Clock offset", "Refused")
_REFUSAL_COLUMNS = ("Time", "Station", "Channel", "Reason", "The message began")
_MOST_REFUSALS = 50


async def layout(visit: Visit) -> object:
    offset = widgets.note("The clock offset is the newest reading's time stamp minus its time of arrival.")
    return html.Div(
        [
            widgets.heading("Diagnostics"),
            html.Div(id="health", className="stats"),
            html.Div(id="station-notices"),
            widgets.card("Channels", html.Div(id="channels"), offset),
            widgets.card("Latest refusals", html.Div(id="refusals")),
        ],
        className="stack",
    )


class DiagnosticsUpdater(PageUpdater):
    def __init__(self, visit: Visit, frame: Frame) -> None:
        super().__init__(visit, frame)
        self._pace = Pace(0.9)

    async def slow(self) -> None:
        if not self._pace.due:
            return
        with self._pace:
            self.frame.region("health", self._health())
            problems = self.monitor.health().broker_problems
            notices = [widgets.warning_notice(text) for text in problems]
            notices += [
                html.P(f"{name}: {text}", className="notice")
                for name in self.monitor.stations()
                for text in self.monitor.status(name).notices
                if text not in problems
            ]
            self.frame.region("station-notices", notices)
            rows = [_channel_row(channel) for channel in self.monitor.channels()]
            table = widgets.table(_CHANNEL_COLUMNS, rows, numeric=range(2, 7))
            self.frame.region("channels", table if rows else widgets.note("Nothing has arrived yet."))
            refusals = self.monitor.refusals()[:_MOST_REFUSALS]
            self.frame.region_of("refusals", refusals, lambda: self._refusals(refusals))

    def _health(self) -> list[html.Div]:
        health = self.monitor.health()
        broker = f"{health.broker_host}:{health.broker_port}{', embedded' if health.embedded_broker else ''}"
        return [
            widgets.stat("Broker", "✓ connected" if health.subscribed else widgets.warning("not connected"), broker),
            widgets.stat("Storage", "✓ storing" if health.storing else widgets.warning("not storing")),
            *(
                widgets.stat(f"Notifications to {target}", widgets.warning("failing"), why)
                for target, why in health.notifications_failing.items()
            ),
            widgets.stat("Stations", str(len(self.monitor.stations()))),
            widgets.stat("Version", health.version),
        ]

    def _refusals(self, refusals: list[Refusal]) -> Any:
        rows = [
            (
                html.Span(self.viewer.moment(refusal.time_s), className="unbroken"),
                html.Span(refusal.station or UNKNOWN, className="written"),
                refusal.channel or UNKNOWN,
                refusal.reason
                + (f" ({formatting.count(refusal.readings, 'reading')})" if refusal.readings > 1 else ""),
                html.Code(refusal.preview),
            )
            for refusal in refusals
        ]
        return widgets.table(_REFUSAL_COLUMNS, rows) if rows else widgets.note("None since the monitor started.")


def _channel_row(channel: ChannelHealth) -> list[Any]:
    offset_s, rate_Hz = channel.clock_offset_s, channel.rate_Hz
    offset = (
        f"{number(offset_s, '+z.2f')} s"
        if offset_s is not None and abs(offset_s) < 100
        else formatting.roughly(offset_s)
    )
    return [
        html.Span(channel.station, className="written"),
        html.Span(channel.channel, className="written"),
        formatting.count(channel.samples),
        UNKNOWN if rate_Hz is None else f"{two_figures(rate_Hz)} Hz",
        formatting.roughly(channel.age_s),
        offset,
        widgets.warning(formatting.count(channel.refused)) if channel.refused else "0",
    ]
