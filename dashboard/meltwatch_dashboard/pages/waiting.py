"""What stands in for a station's pages until it has sent something."""

import re

from dash import dcc, html

from meltwatch_dashboard import formatting, widgets
from meltwatch_dashboard.updater import PageUpdater
from meltwatch_dashboard.viewer import Visit


async def layout(visit: Visit) -> object:
    health, wanted = visit.monitor.health(), visit.query.get("station")
    # The commands are there to be pasted into a shell, and the name comes from the address.
    station = wanted if wanted and re.fullmatch(r"\w[\w.-]{0,63}", wanted) else "furnace1"
    host = "127.0.0.1" if health.broker_host in ("0.0.0.0", "::") else health.broker_host
    broker = f"mqtt://{f'[{host}]' if ':' in host else host}:{health.broker_port}"
    ways = {
        "Try it with a simulated furnace": f"meltwatch simulate --broker {broker} --station {station} --speed 20",
        "Play a recorded log": f"meltwatch replay LOGFILE --broker {broker} --station {station} --cell WC-C",
        "Publish readings from your own program": (
            f"mosquitto_pub -h {host} -p {health.broker_port} -q 1 -t meltwatch/{station}/pyrometer "
            """-m '{"value": 3020.51, "unit": "K"}'"""
        ),
        "Read an instrument, or follow the log that its software writes": "meltwatch bridge --help",
    }
    return html.Div(
        [
            widgets.heading(
                f"No data yet from “{wanted}”" if wanted else "No data yet",
                note=f"The monitor takes readings from {broker}. A station appears here with its first message.",
            ),
            html.Div(id="waiting-trouble"),
            *(widgets.card(title, html.Pre(command, tabIndex=0)) for title, command in ways.items()),
            widgets.note("You can also ", dcc.Link("analyse a log file", href="/analyze"), " without sending it."),
        ],
        className="stack narrow",
        id="no-data",
    )


class WaitingUpdater(PageUpdater):
    async def slow(self) -> None:
        trouble: list[object] = []
        if not self.monitor.health().subscribed:
            trouble.append(widgets.warning_notice("The monitor is not connected to the broker."))
        trouble += [widgets.warning_notice(text) for text in self.monitor.health().broker_problems]
        if refusals := self.monitor.refusals():
            text = f"▲ A message came, but gave no reading. {formatting.sentence(refusals[0].reason)} "
            trouble.append(html.P([text, dcc.Link("Diagnostics", href="/diagnostics")], className="notice warning"))
        self.frame.region("waiting-trouble", trouble)
        names, wanted = self.monitor.stations(), self.visit.query.get("station")
        self.frame.signal("redraw", wanted in names if wanted and self.visit.path != "/overview" else bool(names))
