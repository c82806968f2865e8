"""From publishing a sample to the painted frame that first shows it, or a newer one, on the chart.

One probe serves every page: after each animation frame it notes the newest stamp that the chart has drawn.
Each case has a broker, a server and a browser of its own, and starts in mid-melt with 20,000 samples in view.
"""

import argparse
import socket
import time

import numpy as np
import paho.mqtt.client as paho

from benchmarks.peers import IN_VIEW, NodeRed, Polling, install_node_red
from benchmarks.rig import SENSORS, START_S, chromium, curve, cycle, payloads, scratch, table, verdict
from tests.support import Mosquitto, Serve, publish, wait_for

SETTLE_S, GRACE_S = 3.0, 10.0
PROBE = """(newest) => {
  const read = eval(newest), painted = new MessageChannel(), seen = (window.seen = []);
  painted.port1.onmessage = ({ data }) => seen.push([data, Date.now() / 1000]);
  let last = 0;
  const frame = () => {
    const now = read();
    if (now > last) painted.port2.postMessage((last = now)); // handled once this frame is painted
    requestAnimationFrame(frame);
  };
  frame();
}"""


class Meltwatch(Serve):
    newest = "() => +document.getElementById('curve')?.dataset.timeS"

    def __init__(self, folder, broker):
        super().__init__(folder, broker.url)
        self.page = f"{self.url}/?station=a"


def history(station, until_s, samples=IN_VIEW):
    at_s = until_s - 1790 + 1790 * np.arange(samples) / samples
    return payloads(station, START_S + at_s, curve(np.maximum(at_s, 0)), 1000)


def schedule(station, from_s, seconds, rate_Hz, batch, channel="pyrometer", phase=0.0):
    """(when it is due, its newest stamp, topic, payload) for each message."""
    at_s = from_s + (np.arange(int(seconds * rate_Hz)) + phase) / rate_Hz
    last_s = at_s[batch - 1 :: batch]
    messages = payloads(station, START_S + at_s, curve(at_s, channel, seed=1), batch, channel)
    return [(s - from_s, START_S + s, *message) for s, message in zip(last_s.tolist(), messages, strict=True)]


def send(port, messages):
    """The stamp and the moment of sending of station a's messages."""
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.connect("127.0.0.1", port)
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.loop_start()
    began_s, sent = time.time(), []
    for due_s, stamp_s, topic, payload in sorted(messages):
        time.sleep(max(0, began_s + due_s - time.time()))
        if topic == "meltwatch/a/pyrometer" and due_s >= SETTLE_S:
            sent.append((stamp_s, time.time()))
        last = client.publish(topic, payload, 1)
    last.wait_for_publish()
    client.disconnect()
    client.loop_stop()
    return np.array(sent)


def measure(kind, seconds, rate_Hz, batch=1, stations=1, in_view=IN_VIEW, sensors=()):
    """The median and p95 in ms, and a remark."""
    start_s, _, _, end_s = cycle().melts[0].limits_s
    # The other stations' melts end one after another, so that final fits run throughout.
    now_s = {"a": round(start_s + 0.5 * (end_s - start_s))} | {
        f"s{i}": round(end_s + 4 * i) for i in range(1, stations)
    }
    with (
        scratch() as folder,
        Mosquitto(folder / "broker", "max_queued_messages 0\nset_tcp_nodelay true") as broker,
        kind(folder, broker) as server,
        chromium() as page,
    ):
        page.add_init_script(getattr(server, "prepare", ""))
        if kind is NodeRed:  # its server would keep a batch as one point
            page.goto(server.page)
            page.wait_for_function("window.uiCharts?.chart")
        publish(broker.port, history("a", now_s["a"], in_view))
        if kind is Meltwatch:
            wait_for(lambda: server.stored("a") == in_view)
        if kind is not NodeRed:
            page.goto(server.page)
        page.wait_for_function("document.querySelector('.js-plotly-plot .lines path, canvas')")
        if kind is not Meltwatch:
            page.wait_for_function(f"({server.newest})() >= {START_S + now_s['a'] - 1791 / in_view - 0.01}")
        page.evaluate(PROBE, server.newest)
        others = [name for name in now_s if name != "a"]
        publish(broker.port, [message for name in others for message in history(name, now_s[name])])
        wait_for(lambda: all(server.stored(name) == IN_VIEW for name in others))
        done_before = sum(len(server.melts(name)) for name in others)
        messages = [m for name, at_s in now_s.items() for m in schedule(name, at_s, seconds + SETTLE_S, rate_Hz, batch)]
        for index, channel in enumerate(sensors):
            messages += schedule("a", now_s["a"], seconds + SETTLE_S, rate_Hz, batch, channel, index / len(sensors))
        sent = send(broker.port, messages)
        remark = f"{sum(len(server.melts(name)) for name in others) - done_before} melts ended" if others else ""
        seen = frames(page, sent[-1, 0])
    shown = np.searchsorted(seen[:, 0], sent[:, 0] - 1e-4)
    latency_ms = 1e3 * (np.append(seen[:, 1], sent[-1, 1] + GRACE_S)[shown] - sent[:, 1])
    if unseen := int((shown == len(seen)).sum()):
        remark = f"lower bounds: {unseen} of {len(sent)} were never drawn"
    return *np.percentile(latency_ms, [50, 95]), remark


def frames(page, last_s):
    """A page that is hopelessly behind still answers, but only once it has worked off its queue."""
    until_s = time.time() + GRACE_S
    while True:
        seen = np.array(page.evaluate("window.seen")).reshape(-1, 2)
        if time.time() > until_s or (len(seen) and seen[-1, 0] >= last_s - 1e-4):
            return seen[seen[:, 1] <= until_s]
        time.sleep(0.2)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=30)
    parser.add_argument("--only", default="", help="a word of the cases to run")
    arguments = parser.parse_args()
    cases = {
        "Meltwatch, 10 Hz": (Meltwatch, {"rate_Hz": 10}),
        "Meltwatch, 100 Hz": (Meltwatch, {"rate_Hz": 100}),
        "Meltwatch, 1 kHz in batches of 100": (Meltwatch, {"rate_Hz": 1000, "batch": 100}),
        "Meltwatch, 20 stations at 10 Hz": (Meltwatch, {"rate_Hz": 10, "stations": 20}),
        "Meltwatch, 10 Hz with 8 sensors at 10 Hz": (Meltwatch, {"rate_Hz": 10, "sensors": SENSORS}),
        "Polling Dash page, 10 Hz": (Polling, {"rate_Hz": 10}),
    }
    if versions := install_node_red():
        print("Node-RED {} with dashboard {}.\n".format(*versions))
        for rate_Hz in (10, 100):
            cases[f"Node-RED, {rate_Hz} Hz"] = NodeRed, {"rate_Hz": rate_Hz}
            cases[f"Node-RED, {rate_Hz} Hz, from an empty chart"] = NodeRed, {"rate_Hz": rate_Hz, "in_view": 2}
    else:
        print("Node-RED is left out: there is no npm.\n")
    found = {
        name: measure(kind, arguments.seconds, **options)
        for name, (kind, options) in cases.items()
        if arguments.only in name
    }
    table(
        ["Publish to screen", "Median, ms", "p95, ms", ""],
        [[name, f"{median:,.0f}", f"{p95:,.0f}", remark] for name, (median, p95, remark) in found.items()],
    )
    targets = [
        ("Meltwatch, 10 Hz", "Polling Dash page, 10 Hz", 0.5),
        ("Meltwatch, 10 Hz with 8 sensors at 10 Hz", "Polling Dash page, 10 Hz", 0.5),
        ("Meltwatch, 100 Hz", "Node-RED, 100 Hz", 0.1),
        ("Meltwatch, 100 Hz", "Node-RED, 100 Hz, from an empty chart", 0.1),
        ("Meltwatch, 1 kHz in batches of 100", "Meltwatch, 10 Hz", 2),
        ("Meltwatch, 20 stations at 10 Hz", "Meltwatch, 10 Hz", 2),
    ]
    table(
        ["p95 of", "Beside", "Ratio", "Target"],
        [[a, b, *verdict(found[a][1] / found[b][1], most=most)] for a, b, most in targets if {a, b} <= set(found)],
    )


if __name__ == "__main__":
    main()
