"""All stations at a glance."""

from collections.abc import Sequence

from dash import html

from meltwatch.model import Alarm
from meltwatch_dashboard import banner, formatting, readouts, widgets
from meltwatch_dashboard.updater import Frame, PageUpdater
from meltwatch_dashboard.viewer import Visit

_FACTS = {
    "poi": readouts.poi,
    "remaining": readouts.remaining,
    "furnace": readouts.furnace,
    "measurement": readouts.measurement,
}


async def layout(visit: Visit) -> object:
    heading = widgets.heading("Overview", note="Temperatures are as the instruments read them, uncalibrated.")
    cards = html.Div(_cards(visit, visit.monitor.stations()), className="stations")
    old = [
        widgets.page_link(name, visit.link("/history", station=name)) for name in visit.monitor.stations(archived=True)
    ]
    archived = widgets.card("Archived stations", html.Div(old, className="row")) if old else None
    return html.Div([heading, cards, archived], className="stack")


def _cards(visit: Visit, names: Sequence[str]) -> list[html.A]:
    """Empty: the updater writes into them, which is cheap however many there are."""

    def card(key: str, name: str) -> html.A:
        facts = [html.Div([html.Dt(id=f"{key}-{fact}-label"), html.Dd(id=f"{key}-{fact}")]) for fact in _FACTS]
        parts = [
            html.Header([html.H2(name), html.Span(id=f"{key}-cell", className="soft")]),
            html.Div([html.Span(id=f"{key}-phase"), html.Span(id=f"{key}-temperature")], className="value headline"),
            html.Dl(facts, className="facts"),
            html.Div(id=f"{key}-alarms", className="alarm-names"),
        ]
        marks = widgets.data(page="", station=name)
        return html.A(parts, id=key, href=visit.link("/", station=name), className="card station", **marks)

    return [card(_key(name), name) for name in names]


def _key(name: str) -> str:
    return f"station-{name.encode(errors='replace').hex()}"


class OverviewUpdater(PageUpdater):
    def __init__(self, visit: Visit, frame: Frame) -> None:
        super().__init__(visit, frame)
        self._names = self.monitor.stations()

    async def slow(self) -> None:
        alarms = banner.by_urgency([a for a in self.monitor.alarms() if a.active and not banner.is_shelved(a)])
        for name in self._names:
            self._show(name, [alarm for alarm in alarms if alarm.station == name])
        self.frame.signal("cards", len(self.monitor.stations()))

    def _show(self, name: str, alarms: Sequence[Alarm]) -> None:
        key, status, frame = _key(name), self.monitor.status(name), self.frame
        frame.text(f"{key}-cell", readouts.cell_name(status))
        frame.text(f"{key}-phase", status.state.phase if status.live else "standby" if status.standby else "no data")
        frame.text(f"{key}-temperature", readouts.temperature(self.viewer, status).value)
        for fact, read in _FACTS.items():
            readout = read(self.viewer, status)
            frame.text(f"{key}-{fact}-label", readout.label)
            frame.text(f"{key}-{fact}", readout.value)
        signs = [f"{banner.sign(alarm)[0]}\u00a0{formatting.alarm_title(alarm.name)}" for alarm in alarms]
        frame.text(f"{key}-alarms", "  ".join(signs) or "✓ No active alarms")
        frame.mark(key, "alarm", min((alarm.severity for alarm in alarms), default=""))
        frame.mark(key, "look", "" if status.live else "stale")
