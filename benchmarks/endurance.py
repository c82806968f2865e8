"""Memory after a simulated day beside that after two hours; start-up with a month stored beside three days."""

import argparse
import statistics
import time

import httpx
import psutil

from benchmarks.rig import SENSORS, chromium, feed, scratch, seconds, table, verdict
from tests.support import Mosquitto, Serve, wait_for

HOUR_S, DAY_S = 3600, 86_400
ROUNDS = 5
DRAWN = "document.querySelector('#curve .lines path')"


def memory_MB(monitor, page):
    time.sleep(5)  # until the page has drawn the last of it
    session, browser = page.context.new_cdp_session(page), page.context.browser.new_browser_cdp_session()
    session.send("HeapProfiler.collectGarbage")
    processes = browser.send("SystemInfo.getProcessInfo")["processInfo"]
    renderers = [psutil.Process(one["id"]).memory_info().rss for one in processes if one["type"] == "renderer"]
    return {
        "Server, resident": psutil.Process(monitor.process.pid).memory_info().rss / 1e6,
        "Page, JavaScript heap": session.send("Runtime.getHeapUsage")["usedSize"] / 1e6,
        "Page, resident": max(renderers) / 1e6,
    }


def memory():
    channels = (*SENSORS, "photodiode", "pyrometer")
    with scratch() as folder, Mosquitto(folder) as broker, Serve(folder, broker.url) as monitor, chromium() as page:
        feed(monitor, "a", 0, 60, channels)
        page.goto(f"{monitor.url}/?station=a")
        page.wait_for_function(DRAWN)
        feed(monitor, "a", 60, 2 * HOUR_S, channels, step_s=60, batch=100)
        early = memory_MB(monitor, page)
        feed(monitor, "a", 2 * HOUR_S, DAY_S, channels, step_s=60, batch=100)
        late = memory_MB(monitor, page)
    table(
        ["Memory at 10 Hz on two channels and 8 sensors", "2 hours, MB", "24 hours, MB", "Ratio", "Target"],
        [
            [name, f"{early[name]:.0f}", f"{late[name]:.0f}", *verdict(late[name] / early[name], most=1.2)]
            for name in late
        ],
    )


def opening_s(monitor):
    def restored():
        try:
            return monitor.get("/api/stations/a")["poi_K"]
        except httpx.TransportError:
            return None

    start_s = seconds(lambda: monitor.start(wait=False) and wait_for(restored, longest_pause_s=0.05))
    found = {"Start, until the state is restored": start_s}
    with chromium() as page:

        def show(path, drawn):
            page.goto(f"{monitor.url}{path}?station=a")
            page.wait_for_function(drawn)

        found["Open the live page"] = seconds(lambda: show("/", DRAWN))
        found["Open the history"] = seconds(lambda: show("/history", "document.querySelector('tbody tr')"))
    monitor.stop()
    return found


def start_up():
    config = "[limits]\nmax_burst = 100_000_000"
    with scratch() as folder, Mosquitto(folder, "max_queued_messages 0") as broker:
        monitors = {days: Serve(folder / str(days), broker.url, config) for days in (3, 30)}
        for days, monitor in monitors.items():
            with monitor:
                feed(monitor, "a", 0, days * DAY_S)
            broker.stop()  # which forgets that monitor's session, so that the other's samples never reach it
            broker.start()
        rounds = [{days: opening_s(monitor) for days, monitor in monitors.items()} for _ in range(ROUNDS)]
        size_GB = sum(file.stat().st_size for file in monitors[30].data.iterdir()) / 1e9
    rows = []
    for name in rounds[0][3]:
        few_s, many_s = (statistics.median(one[days][name] for one in rounds) for days in monitors)
        rows.append([name, f"{few_s:.2f}", f"{many_s:.2f}", *verdict(many_s / few_s, most=1.5)])
    table(["At 10 Hz", "3 days stored, s", f"30 days ({size_GB:.1f} GB), s", "Ratio", "Target"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["memory", "start_up"])
    only = parser.parse_args().only
    for part in (memory, start_up):
        if only in (None, part.__name__):
            part()


if __name__ == "__main__":
    main()
