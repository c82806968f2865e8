"""Two other ways to put an MQTT stream on a chart: a Dash page that polls, and Node-RED. Both bind to loopback."""

import json
import shutil
import subprocess
import sys
from collections import deque

from tests.support import ROOT, Process, free_port, listening

PEERS = ROOT / "benchmarks" / ".peers"
PACKAGES = ("node-red@4", "@flowfuse/node-red-dashboard@1")
TOPIC = "meltwatch/a/pyrometer"
IN_VIEW = 20_000


class Polling(Process):
    newest = "() => document.querySelector('#curve .js-plotly-plot')?.data?.[0]?.x.at(-1)"

    def __init__(self, folder, broker):
        self.port = free_port()
        self.page = f"http://127.0.0.1:{self.port}/"
        command = [sys.executable, "-m", "benchmarks.peers", broker.port, self.port]
        super().__init__(command, folder / "polling.log", {"PYTHONPATH": str(ROOT)})

    def ready(self):
        return listening(self.port)


def serve_polling_page(mqtt_port, port):
    """Every 250 ms the page fetches only the samples that it lacks, which is the quickest plain way."""
    import paho.mqtt.client as paho
    from dash import Dash, Input, Output, State, dcc, html, no_update

    held = deque(maxlen=IN_VIEW)

    def take(_client, _userdata, message):
        sent = json.loads(message.payload)
        held.extend((one["t"], one["value"]) for one in (sent if isinstance(sent, list) else [sent]))

    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.on_message = take
    client.connect("127.0.0.1", mqtt_port)
    client.subscribe(TOPIC, 1)
    client.loop_start()

    app = Dash(__name__, update_title=None)
    figure = {"data": [{"x": [], "y": [], "mode": "lines"}]}
    app.layout = html.Div([dcc.Graph("curve", figure=figure), dcc.Interval("poll", 250), dcc.Store("seen", data=0)])

    @app.callback(
        Output("curve", "extendData"), Output("seen", "data"), Input("poll", "n_intervals"), State("seen", "data")
    )
    def poll(_, seen_s):
        new = [row for row in held.copy() if row[0] > seen_s]
        if not new:
            return no_update, no_update
        time_s, value_K = zip(*new, strict=True)
        return ({"x": [time_s], "y": [value_K]}, [0], IN_VIEW), time_s[-1]

    app.run("127.0.0.1", port, dev_tools_silence_routes_logging=True, dev_tools_disable_version_check=True)


def install_node_red():
    """Its versions, or None where there is no npm."""
    if not (PEERS / "node_modules" / "node-red").exists():
        if not shutil.which("npm"):
            return None
        PEERS.mkdir(exist_ok=True)
        command = [shutil.which("npm"), "install", "--prefix", PEERS, "--no-audit", "--no-fund", "--no-package-lock"]
        subprocess.run([*command, *PACKAGES], check=True, stdout=sys.stderr)
    files = (PEERS / "node_modules" / name.rpartition("@")[0] / "package.json" for name in PACKAGES)
    return [json.loads(file.read_text(encoding="utf-8"))["version"] for file in files]


class NodeRed(Process):
    # Its chart shows itself to a page that claims to be under test.
    prepare = "window.Cypress = true"
    newest = "() => window.uiCharts?.chart?.chart.getModel().getSeries()[0]?.option.data.at(-1)?.[0] / 1000"

    def __init__(self, folder, broker):
        self.port = free_port()
        self.page = f"http://127.0.0.1:{self.port}/dashboard/live"
        settings = {
            "uiHost": "127.0.0.1",
            "uiPort": self.port,
            "httpAdminRoot": False,
            "flowFile": "flows.json",
            "credentialSecret": False,
            "nodesDir": str(PEERS / "node_modules" / "@flowfuse" / "node-red-dashboard"),
            "telemetry": {"enabled": False, "updateNotification": False},
            "diagnostics": {"enabled": False},
            "externalModules": {"palette": {"allowInstall": False}},
        }
        (folder / "settings.js").write_text(f"module.exports = {json.dumps(settings)}")
        (folder / "package.json").write_text("{}")
        (folder / "flows.json").write_text(json.dumps(_flow(broker.port)))
        command = ["node", PEERS / "node_modules" / "node-red" / "red.js", "--userDir", folder, "--no-telemetry"]
        super().__init__(command, folder / "node-red.log")

    def ready(self):
        return "Connected to broker" in self.log()


def _flow(mqtt_port):
    to_point = (
        "const point = (one) => ({x: one.t * 1000, y: one.value});"
        "return {topic: 'T', payload: Array.isArray(msg.payload) ? msg.payload.map(point) : point(msg.payload)};"
    )
    chart = {
        **{"group": "group", "label": "", "order": 1, "width": 12, "height": 8, "colors": ["#000000"]},
        **{"chartType": "line", "category": "topic", "categoryType": "msg", "action": "append"},
        **{"xAxisType": "time", "xAxisFormatType": "auto", "xAxisProperty": "x", "xAxisPropertyType": "property"},
        **{"yAxisProperty": "y", "yAxisPropertyType": "property", "ymin": "", "ymax": "", "xmin": "", "xmax": ""},
        **{"pointShape": "false", "removeOlder": 0, "removeOlderUnit": "3600", "removeOlderPoints": str(IN_VIEW)},
    }
    colours = dict.fromkeys(("surface", "primary", "bgPage", "groupBg", "groupOutline"), "#ffffff")
    nodes = [
        ("flow", "tab", {}),
        ("broker", "mqtt-broker", {"broker": "127.0.0.1", "port": mqtt_port, "autoConnect": True}),
        ("base", "ui-base", {"name": "Peer", "path": "/dashboard"}),
        ("theme", "ui-theme", {"colors": colours}),
        ("page", "ui-page", {"name": "Live", "ui": "base", "path": "/live", "layout": "grid", "theme": "theme"}),
        ("group", "ui-group", {"name": "Melt", "page": "page", "width": 12, "height": 1}),
        ("in", "mqtt in", {"topic": TOPIC, "qos": "1", "datatype": "json", "broker": "broker", "wires": [["point"]]}),
        ("point", "function", {"func": to_point, "outputs": 1, "wires": [["chart"]]}),
        ("chart", "ui-chart", chart | {"wires": [[]]}),
    ]
    return [{"id": id, "type": kind, **rest} | ({"z": "flow"} if "wires" in rest else {}) for id, kind, rest in nodes]


if __name__ == "__main__":
    serve_polling_page(*map(int, sys.argv[1:]))
