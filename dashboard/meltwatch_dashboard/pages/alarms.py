"""The alarms that stand now, shelved ones too, and the record of earlier ones."""

from collections.abc import Sequence
from typing import Any

from dash import html

from meltwatch.model import Alarm
from meltwatch_dashboard import banner, formatting, widgets
from meltwatch_dashboard.updater import PageUpdater
from meltwatch_dashboard.viewer import Visit

_COLUMNS = ("Raised", "Station", "Alarm", "What happened", "Cleared", "Acknowledged", "Comment")
_ROWS = 100


async def layout(visit: Visit) -> object:
    test = widgets.action("Send a test notification", "POST /api/notifications/test", {}, report="test-result")
    record = widgets.download("Download JSON", "/api/alarms?history=true&limit=100000", "alarms.json")
    note = "An alarm stays here until it has cleared and been acknowledged. Alarms work with no browser open."
    return html.Div(
        [
            widgets.heading("Alarms", test, note=note),
            html.Div(id="test-result", className="notice written", role="status"),
            html.Div(id="standing", className="alarm-list"),
            widgets.card(f"Record (the latest {_ROWS})", html.Div(id="record"), tools=record),
        ],
        className="stack",
    )


class AlarmsUpdater(PageUpdater):
    _drawn: object = None

    async def slow(self) -> None:
        alarms = banner.by_urgency(self.monitor.alarms())
        wanted = [(alarm, banner.is_shelved(alarm)) for alarm in alarms]
        if wanted != self._drawn:
            rows = [banner.row(self.visit, alarm) for alarm in alarms]
            self.frame.region("standing", rows or widgets.empty("✓ No alarms"))
            self.frame.region("record", self._record(await self.monitor.alarm_history(_ROWS)))
            self._drawn = wanted

    def _record(self, alarms: Sequence[Alarm]) -> Any:
        return widgets.table(_COLUMNS, map(self._row, alarms)) if alarms else widgets.note("None so far.")

    def _row(self, alarm: Alarm) -> list[Any]:
        def when(time_s: float | None) -> str:
            same_day = self.viewer.moment(time_s, "%Y-%m-%d") == self.viewer.moment(alarm.raised_s, "%Y-%m-%d")
            return self.viewer.clock(time_s) if same_day else self.viewer.moment(time_s)

        acknowledged = "not yet"
        if alarm.acknowledged_s is not None:
            acknowledged = f"{when(alarm.acknowledged_s)} by {alarm.acknowledged_by}"
        return [
            html.Span(self.viewer.moment(alarm.raised_s), className="unbroken"),
            html.Span(alarm.station or "the monitor", className="name"),
            html.Span(
                f"{banner.sign(alarm)[0]} {formatting.alarm_title(alarm.name)}",
                className="unbroken",
                title=alarm.severity,
            ),
            alarm.message,
            "active" if alarm.active else when(alarm.cleared_s),
            acknowledged,
            html.Span(alarm.comment, className="written") if alarm.comment else None,
        ]
