"""The live page in Chromium, on a real monitor and a real broker."""

import json
import re
import signal

import numpy as np
import pytest
from playwright.sync_api import expect
from websockets.sync.client import connect

from tests.dashboard.parts import T0, axis_range, drag_across, drawn, plot
from tests.support import Mosquitto, Serve, publish, readings, run_cli, wait_for

WATCH_TIP = """new MutationObserver(() => {
    const canvas = document.querySelector("#curve > canvas");
    window.tipWasInked ||= canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data.some(Boolean);
}).observe(document.getElementById("curve"), {attributeFilter: ["data-time-s"]})"""


@pytest.fixture(scope="module")
def monitor(needs_mosquitto, tmp_path_factory):
    with (
        Mosquitto(tmp_path_factory.mktemp("broker")) as broker,
        Serve(tmp_path_factory.mktemp("monitor"), broker.url) as one,
    ):
        yield one


def ramp(monitor, station, from_s, to_s, step_s=1.0):
    """1500 K at T0, rising by 10 mK a second."""
    time_s = np.arange(from_s, to_s, step_s)
    publish(monitor.mqtt_port, readings(station, T0 + time_s, 1500 + 0.01 * time_s, batch=1000))


def show(page, monitor, station):
    ramp(monitor, station, 0, 600)
    wait_for(lambda: monitor.stored(station) == 600)
    page.goto(f"{monitor.url}/?station={station}")
    drawn(page, "curve")


def test_an_empty_monitor_says_how_to_send_data_and_then_shows_a_measured_melt(page, monitor, data):
    page.goto(f"{monitor.url}/?station=lp5")
    expect(page.locator("#no-data")).to_contain_text(f"--broker {monitor.broker_url} --station lp5")
    expect(page.get_by_text("no safety interlock")).to_be_visible()

    options = ("--broker", monitor.broker_url, "--station", "lp5", "--speed", 0, "--cell", "WC-C")
    replay = run_cli("replay", data / "lp5-wc-c.txt", *options)
    assert replay.returncode == 0, replay.stderr

    expect(page.locator("#poi")).to_contain_text(re.compile(r"final3020\.367\d K±"))
    expect(page.locator("#poi")).to_contain_text(re.compile(r"final.*± 0\.0\d+\sK \(k\s=\s2\)"))
    expect(page.locator("#alarms [data-alarm=too_short]")).to_contain_text("too short")
    expect(page.locator("#remaining-tile")).to_contain_text("Too short")
    expect(page.locator("#not-live")).to_be_hidden()
    assert drawn(page, "curve", "POI")["y"] == [pytest.approx(3020.367, abs=0.01)]
    assert drawn(page, "plateau", "Averaged cubic")


def test_samples_are_pushed_and_each_is_drawn_once(page, monitor):
    show(page, monitor, "pushed")
    page.wait_for_load_state("networkidle")
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    page.evaluate(WATCH_TIP)
    for second in range(600, 620):
        ramp(monitor, "pushed", second, second + 1)
        expect(page.locator("#curve")).to_have_attribute("data-time-s", f"{T0 + second:.0f}")
    assert page.evaluate("window.tipWasInked"), "between Plotly's drawings, new samples go onto the canvas"
    expect(page.locator("#temperature")).to_have_text("1506.19 K")
    curve = drawn(page, "curve", enough=lambda trace: trace["x"][-1] == "2026-09-21T14:23:39.000")
    assert curve["y"] == pytest.approx(1500 + 0.01 * np.arange(620))
    assert asked == []


def test_a_zoom_survives_updates_and_brings_every_sample(page, monitor):
    ramp(monitor, "zoom", 0, 600, 0.05)
    wait_for(lambda: monitor.stored("zoom") == 12_000)
    page.goto(f"{monitor.url}/?station=zoom")
    assert len(drawn(page, "curve")["x"]) < 4000
    whole = axis_range(page, "curve")
    drag_across(page, "curve", 0.4, 0.45)
    zoomed = wait_for(lambda: (now := axis_range(page, "curve")) != whole and now)

    def steps_in_view_ms(trace):
        stamps = np.array(trace["x"], "datetime64[ms]")
        inside = stamps[(stamps > np.datetime64(zoomed[0])) & (stamps < np.datetime64(zoomed[1]))]
        return set(np.diff(inside).astype(int).tolist())

    drawn(page, "curve", enough=lambda trace: steps_in_view_ms(trace) == {50})
    ramp(monitor, "zoom", 600, 900)
    drawn(page, "curve", enough=lambda trace: trace["y"][-1] == pytest.approx(1508.99))
    assert axis_range(page, "curve") == zoomed

    page.get_by_role("group", name="Curve").press("0")
    wait_for(lambda: axis_range(page, "curve")[1] > "2026-09-21T14:28:19", "the whole curve")


def test_the_page_holds_a_bounded_number_of_points(page, monitor):
    show(page, monitor, "long")
    for second in range(600, 1600, 25):
        ramp(monitor, "long", second, second + 25, 0.04)
        wait_for(lambda end_s=second + 24: float(page.get_attribute("#temperature", "data-time-s")) > T0 + end_s)
    curve = drawn(page, "curve", enough=lambda trace: trace["y"][-1] > 1515.99)
    assert monitor.stored("long") == 25_600
    assert len(curve["x"]) < 5000


def test_unit_and_theme_are_kept(page, monitor):
    show(page, monitor, "units")
    page.locator("#choose-unit").press("Enter")
    page.locator("#choose-theme").press("Enter")
    expect(page.locator("#temperature")).to_have_text("1232.84 °C")
    page.reload()
    expect(page.locator("#temperature")).to_have_text("1232.84 °C")
    expect(page.locator("html")).to_have_attribute("data-theme", "dark")
    assert drawn(page, "curve")["y"][0] == pytest.approx(1226.85)
    expect(plot(page, "curve")).to_contain_text("Reading / °C, uncalibrated")


def test_a_stalled_viewer_is_sent_nothing_more_and_holds_no_one_up(page, monitor):
    show(page, monitor, "stalled")
    with connect(f"ws://127.0.0.1:{monitor.port}/_push", proxy=None) as stalled:
        stalled.send(json.dumps({"view": {"address": "/?station=stalled", "serial": 1}}))
        stalled.recv(60)
        ramp(monitor, "stalled", 600, 700)
        expect(page.locator("#temperature")).to_have_text("1506.99 K")
        with pytest.raises(TimeoutError):
            stalled.recv(0)

        def catches_up():
            stalled.send(json.dumps({"seen": 1}))
            return json.loads(stalled.recv(60)).get("texts", {}).get("temperature") == "1506.99 K"

        wait_for(catches_up)


def test_a_retained_value_is_not_shown_as_live(page, monitor, serve):
    publish(monitor.mqtt_port, [("meltwatch/dead/pyrometer", {"t": T0, "value": 1500, "unit": "K"})], retain=True)
    late = serve(monitor.broker_url)
    page.goto(f"{late.url}/?station=dead")
    expect(page.locator("#temperature-tile")).to_contain_text("No fresh reading")
    expect(page.locator("#temperature-tile")).to_have_attribute("data-look", "stale")


@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="A process cannot be frozen here")
def test_a_silent_monitor_is_shown_as_not_live_within_ten_seconds(page, monitor):
    page.clock.install()
    show(page, monitor, "silent")
    monitor.process.send_signal(signal.SIGSTOP)  # as with a cut cable, no socket closes
    try:
        page.wait_for_timeout(500)  # for the frame under way
        page.clock.pause_at(page.evaluate("Date.now() / 1000") + 2)
        page.clock.run_for(7500)
        assert page.locator("#not-live").is_visible()
        assert "Not live" in page.title()
    finally:
        monitor.process.send_signal(signal.SIGCONT)
    page.clock.resume()
    expect(page.locator("#not-live")).to_be_hidden()


def test_the_page_recovers_after_a_long_outage_with_its_zoom_and_the_missed_samples(page, monitor):
    page.clock.install()
    show(page, monitor, "outage")
    page.get_by_role("group", name="Curve").press("+")
    expect(page.locator(".zoomed")).to_have_count(1)
    zoomed = axis_range(page, "curve")
    monitor.kill()
    try:
        ramp(monitor, "outage", 600, 700)
        for _ in range(24):
            page.clock.fast_forward("01:00:00")
        expect(page.locator("#not-live")).to_be_visible()
    finally:
        monitor.start()
    expect(page.locator("#not-live")).to_be_hidden()
    expect(page.locator("#temperature")).to_have_text("1506.99 K")
    drawn(page, "curve", enough=lambda trace: len(trace["x"]) == 700)
    assert axis_range(page, "curve") == zoomed
