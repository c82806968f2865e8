"""A night with the furnace, on a phone."""

import threading
import time

from playwright.sync_api import expect

from tests.dashboard.parts import Furnace, demo_config, drawn, go, traces
from tests.support import publish, wait_for

PHONE = {"width": 375, "height": 667}
HOSTILE = "<img src=x onerror=alert(1)>"
MK_RANGE = "document.querySelector('#plateau .js-plotly-plot')?._fullLayout.yaxis.range"
CONFIG = """
[[notify.target]]
name = "duty"
url = "{url}"

[stations.night]
alarms.no_data_s = 3
sensors.argon = {{ min = 1.0, unit = "l/min" }}
"""


class Night(threading.Thread):
    """At fifty times real time."""

    def __init__(self, port):
        super().__init__(daemon=True)
        self.port, self.argon, self.cooling_K_per_s, self.on = port, 1.5, 0.0, True

    def run(self):
        time_s, cavity_K = time.time(), 2700.0
        while self.on:
            time_s, cavity_K = time_s + 5, max(cavity_K - 5 * self.cooling_K_per_s, 900)
            reading_K = cavity_K + time_s % 7 / 100
            values = {
                "pyrometer": (reading_K, "K"),
                "furnace": (reading_K + 3, "K"),
                "sensor/argon": (self.argon, "l/min"),
            }
            publish(
                self.port,
                [(f"meltwatch/night/{name}", {"t": time_s, "value": v, "unit": u}) for name, (v, u) in values.items()],
            )
            time.sleep(0.1)


def check_first_screen(page):
    for tile in ("#temperature-tile", "#poi", "#remaining-tile", "#furnace-tile"):
        box = page.locator(tile).bounding_box()
        assert box["y"] >= 0 and box["y"] + box["height"] <= PHONE["height"], tile
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]


def test_the_argon_fails_then_the_power_and_the_station_is_put_on_standby(page, serve, webhook):
    hook = webhook()
    monitor = serve(config=CONFIG.format(url=hook.url))
    (night := Night(monitor.mqtt_port)).start()
    page.set_viewport_size(PHONE)
    page.goto(f"{monitor.url}/?station=night")
    expect(page.locator("#furnace")).to_contain_text("2703.")
    expect(page.locator("#sensors")).to_have_text("argon1.5 l/min")
    expect(page.locator("#not-watched")).to_have_text("Not watched: over temperature, rate limit")
    expect(page.locator("footer.bottom")).to_contain_text("no safety interlock")

    night.argon = 0.1
    alarm = page.locator("#alarms .alarm.loud")
    expect(alarm).to_contain_text("The sensor argon read 0.1 l/min, below its limit of 1 l/min.")
    check_first_screen(page)
    alarm.get_by_role("button", name="Acknowledge").click()
    expect(alarm).to_have_count(0)
    assert wait_for(lambda: hook.titles) == ["[Meltwatch night] CRITICAL: sensor limit (argon)"]

    night.cooling_K_per_s = 4.0
    expect(alarm).to_contain_text("Rapid cooling")
    check_first_screen(page)
    night.on = False
    wait_for(lambda: len(hook.titles) >= 3 and "no data" in hook.titles[-1], "the lack of data")
    assert "Nor do any come from the furnace or the sensor argon" in hook.taken[-1]["message"]

    page.get_by_role("button", name="Put on standby").click()
    expect(page.locator("#phase")).to_have_text("standby")
    told = list(hook.titles)
    time.sleep(7)  # longer than any channel may be silent
    assert hook.titles == told and sum("sensor limit" in title for title in told) == 1
    assert monitor.alarms("no_data") == []


def test_marks_wishes_overlays_and_archiving(page, serve):
    monitor = serve(config=demo_config("f1"))
    furnace = Furnace(monitor.mqtt_port, "f1")
    furnace.play_melt(0, 0.5)
    page.set_viewport_size(PHONE)
    page.goto(f"{monitor.url}/watch?station=f1")
    page.get_by_text("the melt has begun or ended").click()
    form = page.locator("details[open]")
    form.get_by_label("When").select_option("molten")
    form.get_by_label("Name").fill(HOSTILE)
    form.get_by_role("button", name="Tell me").click()
    expect(page.locator("#wishes")).to_contain_text(HOSTILE)
    expect(page.locator("#watched")).to_contain_text("Set alarms.max_rate_K_per_s.")

    go(page, "Live")
    publish(monitor.mqtt_port, [(f"meltwatch/f1/sensor/{HOSTILE}", {"t": furnace.start_s, "value": 1, "unit": "<b>"})])
    expect(page.locator("#sensors")).to_have_text(f"{HOSTILE}1 <b>")
    at_s = furnace.start_s + furnace.run.melts[0].limits_s[1]
    monitor.http.post("/api/stations/f1/marks", json={"text": HOSTILE, "t": at_s}).raise_for_status()
    expect(page.locator("#curve .annotation-text", has_text="<img src=x")).to_be_visible()
    page.get_by_role("button", name="Mark…").click()
    page.get_by_label("Remark").fill("Lamp shutter open")
    page.get_by_role("button", name="Mark", exact=True).click()
    wait_for(lambda: len(monitor.get("/api/stations/f1/marks")) == 2)
    furnace.play_melt(1, 1.5)
    expect(page.locator("#toast")).to_have_text(f"{HOSTILE}: The melt has ended.")
    expect(page.locator("#remaining-second")).to_contain_text("Too short")
    wait_for(lambda: (ends := page.evaluate(MK_RANGE)) and ends[1] - ends[0] < 2000, "the flat part of the short melt")

    go(page, "History")
    expect(page.locator("#plateaus")).to_contain_text("Lamp shutter open")
    for count in (1, 2):
        page.get_by_role("button", name="Overlay", pressed=False).first.click()
        wait_for(lambda: len(traces(page, "overlay")) == count)  # noqa: B023
    page.get_by_role("link", name="Aligned at the POI").click()
    for melt in monitor.melts("f1"):
        name = time.strftime("%Y-%m-%d %H:%M", time.gmtime(melt["limits_s"][0]))
        first_s = melt["limits_s"][0] - 0.15 * (melt["limits_s"][3] - melt["limits_s"][0]) - melt["time_s"]
        drawn(page, "overlay", name, lambda trace: abs(trace["x"][0] - first_s) < 2)  # noqa: B023

    go(page, "Data")
    expect(page.get_by_role("heading", name=HOSTILE)).to_be_visible()
    go(page, "Settings")
    page.get_by_role("button", name="Archive this station").click()
    expect(page.locator("section", has_text="Archived stations")).to_contain_text("f1")
    assert page.locator("img").count() == 0
