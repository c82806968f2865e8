"""An operator's day, and what a viewer sees of it. The tests share one monitor, and run its furnace on in order."""

import csv
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from meltwatch.service.web.access import users
from tests.dashboard.parts import PASSWORD, T0, Furnace, demo_config, drawn, go, log_in, traces
from tests.support import Serve, publish, readings, wait_for

MARKUP = "<img src=x onerror=alert(1)><b>bold</b>"
PAGES = (
    "Live",
    "History",
    "Cell",
    "Data",
    "Transfer",
    "Settings",
    "Overview",
    "Alarms",
    "Diagnostics",
    "Analyse a file",
)
# Stands in for the loudspeaker and the desktop, which a test cannot hear or see.
LISTEN = """
window.heard = {tones: 0, notifications: []};
const start = OscillatorNode.prototype.start;
OscillatorNode.prototype.start = function (...when) { heard.tones++; return start.apply(this, when); };
window.Notification = class { static permission = "granted"; constructor(title) { heard.notifications.push(title); } };
"""


@pytest.fixture(scope="module")
def monitor(tmp_path_factory):
    one = Serve(tmp_path_factory.mktemp("monitor"), config=demo_config("wc", "[web]\nrequire_login = true"))
    with users.editing(one.data) as accounts:
        for role in ("operator", "viewer"):
            accounts.add_user(role, role, PASSWORD)
        one.http.headers["Authorization"] = f"Bearer {accounts.add_token('tests', 'operator')}"
    with one:
        yield one


@pytest.fixture(scope="module")
def furnace(monitor):
    return Furnace(monitor.mqtt_port, "wc")


@pytest.fixture
def melts(monitor, furnace):
    furnace.play_melt(1, 1.5)
    return wait_for(lambda: len(found := monitor.melts("wc")) >= 2 and found, "two melts")


def enter(page, monitor, role, path="/?station=wc"):
    page.goto(monitor.url + path)
    log_in(page, role)


def test_an_operator_logs_in_watches_is_warned_acknowledges_compares_and_downloads(page, monitor, furnace):
    furnace.play_melt(0, 0.6)
    page.add_init_script(LISTEN)
    enter(page, monitor, "operator")
    page.locator("#choose-sound").click()

    expect(page.locator("#phase")).to_have_text("melting")
    expect(page.locator("#poi")).to_contain_text("provisional")
    expect(page.locator("#remaining")).to_have_text(re.compile(r"\d+:\d\d"))
    expect(page.locator("#measurement-label")).to_have_text("Measuring, time left")
    expect(page.locator("#curve")).to_contain_text("forecast end")
    expect(page.locator("#temperature-first")).to_have_text("The first melt will calibrate it")
    onset = np.datetime64(int(T0 + furnace.run.melts[0].limits_s[0]), "s")
    assert np.datetime64(drawn(page, "curve")["x"][0]) < onset, "opened in mid-melt, it shows the whole melt"
    assert drawn(page, "photodiode", "Photodiode")
    assert drawn(page, "rate", "dT/dt")

    furnace.play_melt(0, 1.3)
    expect(page.locator("#poi")).to_contain_text("final")
    expect(page.locator("#temperature-first")).to_contain_text("Calibrated: 30")
    expect(page.locator("#temperature-label")).to_contain_text("uncalibrated")
    assert float(page.inner_text("#poi-value").split()[0]) == pytest.approx(furnace.run.melts[0].reading_K, abs=0.05)
    tones = page.evaluate("heard.tones")

    furnace.play_melt(1, 0.7)
    warning = page.locator("#alarms [data-alarm=too_short_forecast]")
    expect(warning).to_contain_text("▲ Warning")
    expect(page.locator("#measurement")).to_have_text("✕ no")
    wait_for(lambda: "Too short (forecast) · wc" in page.evaluate("heard.notifications"), "a notification")
    assert page.evaluate("heard.tones") > tones

    warning.get_by_role("button", name="Comment…").click()
    page.get_by_role("textbox", name="Comment").fill(MARKUP)
    page.get_by_role("dialog").get_by_role("button", name="Acknowledge").click()
    expect(warning).to_contain_text(re.compile("acknowledged by operator at .*: " + re.escape(MARKUP)))

    # The last melt is laid over this one: it reaches this one's temperature at onset at about the same moment.
    name = wait_for(lambda: next((name for name in traces(page, "curve") if name.startswith("Melt of")), None))
    earlier, first = drawn(page, "curve", name), furnace.run.melts[0]
    first_onset_K = np.interp(first.limits_s[0], furnace.run.time_s, furnace.run.pyrometer_K)
    crossing = np.datetime64(earlier["x"][int(np.searchsorted(earlier["y"], first_onset_K))], "s").astype(float)
    assert crossing == pytest.approx(T0 + furnace.run.melts[1].limits_s[0], abs=25)

    page.get_by_role("button", name="Start measurement").click()
    expect(page.locator("#alarms [data-alarm=measurement_overrun]")).to_be_visible()
    expect(page.locator("#curve")).to_contain_text("measuring, 8:00 left")
    page.get_by_role("button", name="Stop measurement").click()
    expect(page.get_by_role("button", name="Start measurement")).to_be_visible()

    furnace.play_melt(1, 1.5)
    short = page.locator("#alarms [data-alarm=too_short]")
    short.get_by_role("button", name="Shelve…").click()
    page.get_by_role("dialog").get_by_role("button", name="Shelve").click()
    expect(short).to_be_hidden()
    page.get_by_role("link", name="1 shelved").click()
    page.get_by_role("button", name="Unshelve").click()
    page.locator("#standing [data-alarm=too_short]").get_by_role("button", name="Acknowledge").click()
    expect(page.locator("#standing [data-alarm=too_short]")).to_contain_text("acknowledged by operator")
    expect(page.locator("#record")).to_contain_text(MARKUP)

    go(page, "History")
    page.get_by_role("row").filter(has_text="too short").get_by_role("link").click()
    assert drawn(page, "fit", "The melt before")
    with page.expect_download() as download:
        page.get_by_role("link", name="Download CSV").click()
    rows = list(csv.DictReader(download.value.path().read_text().splitlines()))
    time_s, value_K = (np.array([float(row[key]) for row in rows]) for key in ("t", "value"))
    assert time_s[0] < T0 + furnace.run.melts[1].limits_s[0] < T0 + furnace.run.melts[1].limits_s[3] < time_s[-1]
    assert value_K == pytest.approx(np.interp(time_s - T0, furnace.run.time_s, furnace.run.pyrometer_K), abs=1e-4)

    page.get_by_role("button", name="Log out").click()
    expect(page.get_by_label("Password")).to_be_visible()


def test_a_plateau_is_noted_corrected_restored_dismissed_and_reported(page, monitor, melts):
    route = f"/api/stations/wc/plateaus/{melts[0]['id']}"
    enter(page, monitor, "operator", f"/plateau?station=wc&id={melts[0]['id']}")
    for method in ("Selective multiple fit", "CCT", "Half-width", "Histogram"):
        expect(page.get_by_role("cell", name=method).first).to_be_visible()
    assert np.std(drawn(page, "residuals", "Residual")["y"]) > 5
    assert drawn(page, "map", None)["z"]

    page.get_by_role("textbox", name="Note").fill(MARKUP)
    page.get_by_role("button", name="Save note").click()
    wait_for(lambda: monitor.get(route)["note"] == MARKUP)

    page.get_by_label("Inner start").fill("soon")
    page.get_by_role("button", name="Fit with these limits").click()
    expect(page.get_by_text("“soon” is not a number")).to_be_visible()
    page.get_by_label("Inner start").fill("150,5")
    page.get_by_role("button", name="Fit with these limits").click()
    expect(page.get_by_text("Automatic result", exact=True)).to_be_visible()
    assert monitor.get(route)["limits_s"][1] == pytest.approx(melts[0]["limits_s"][0] + 150.5)
    page.get_by_role("button", name="Restore the automatic result").click()
    expect(page.get_by_text("Automatic result", exact=True)).to_be_hidden()
    assert monitor.get(route)["temperature_K"] == melts[0]["temperature_K"]

    with page.expect_popup() as report:
        page.get_by_role("link", name="Report").click()
    expect(report.value.locator("body")).to_contain_text(MARKUP)
    report.value.close()

    page.get_by_role("button", name="Dismiss").click()
    expect(page.get_by_text("It counts in no forecast")).to_be_visible()
    go(page, "History")
    page.get_by_role("link", name="Dismissed").click()
    page.get_by_role("row").filter(has_text="dismissed").filter(has_text=MARKUP).get_by_role("link").click()
    page.get_by_role("button", name="Count it again").click()
    wait_for(lambda: not monitor.get(route)["dismissed"])


def test_the_cell_and_the_transfer_show_the_monitors_results(page, monitor, melts):
    enter(page, monitor, "viewer", "/cell?station=wc")
    assert drawn(page, "life-0", "POI")["y"] == [melt["temperature_K"] for melt in melts]
    assert drawn(page, "lengths-0", "Too short")["y"] == [None, melts[1]["duration_s"]]
    go(page, "Transfer")
    spectrum = monitor.get("/api/stations/wc/transfer")["spectrum"]
    assert drawn(page, "irradiance", "Lamp")["y"] == [point["irradiance_W_m2_nm"] for point in spectrum]
    with page.expect_download() as download:
        page.get_by_role("link", name="Download CSV").click()
    assert download.value.path().read_text().startswith("wavelength_nm,irradiance_W_m2_nm,u_relative")


def test_any_span_keeps_its_spikes_and_downloads_what_is_in_view(page, monitor):
    time_s = np.arange(20_000) / 2
    publish(
        monitor.mqtt_port, readings("room", T0 + time_s, np.where(time_s == 5000, 299.0, 293.0), "ambient", batch=5000)
    )
    wait_for(lambda: monitor.stored("room", "ambient") == 20_000)
    enter(page, monitor, "viewer", "/data?station=room&from=2026-09-21+14:00&to=2026-09-21+18:00")
    expect(page.locator("#ambient-resolution")).to_contain_text("Thinned")
    assert max(drawn(page, "ambient-chart", "ambient")["y"]) == 299

    page.get_by_label("From").fill("2026-09-21 15:36")
    page.get_by_label("To", exact=True).fill("yesterday")
    page.keyboard.press("Enter")
    expect(page.get_by_text("'yesterday' is not a time")).to_be_visible()
    page.get_by_label("To", exact=True).fill("2026-09-21 15:38")
    page.keyboard.press("Enter")
    expect(page.locator("#ambient-resolution")).to_have_text("All 241 samples")
    drawn(page, "ambient-chart", "ambient")
    page.get_by_role("group", name="Ambient").press("+")
    expect(page.locator("#ambient-resolution")).to_have_text("All 121 samples")
    with page.expect_download() as download:
        page.get_by_role("link", name="Download CSV").click()
    assert len(download.value.path().read_text().splitlines()) == 1 + 121


def test_settings_are_changed_and_a_bad_one_is_explained(page, monitor):
    publish(monitor.mqtt_port, readings("new (2)", [T0], [1300.0]))
    enter(page, monitor, "operator", "/overview")
    page.get_by_role("link", name="new (2)").click()
    expect(page.locator("#temperature")).to_have_text("1300.00 K")
    go(page, "Settings")
    page.get_by_label("Cell").first.select_option("Co-C")
    page.get_by_label("Reference value").fill("1324")
    page.get_by_role("button", name="Save").click()
    expect(page.get_by_text("is far from Co-C")).to_be_visible()
    page.get_by_label("Reference value").fill("1597,41")
    page.get_by_label("Required time").fill("300")
    page.get_by_role("button", name="Save").click()
    expect(page.locator("#toast")).to_have_text("Saved.")
    saved = monitor.get("/api/stations/new (2)/settings")
    assert (saved["cell"], saved["reference_K"], saved["required_s"]) == ("Co-C", 1597.41, 300)
    go(page, "Live")
    expect(page.locator("#measurement-label")).to_have_text("Measure 5:00 now?")


def test_a_dropped_file_is_refused_until_its_unit_is_known(page, monitor, data):
    enter(page, monitor, "viewer", "/overview")
    script = "text => { const d = new DataTransfer(); d.items.add(new File([text], 'run.txt')); return d; }"
    dropped = page.evaluate_handle(script, (data / "lp5-wc-c.txt").read_text())
    page.dispatch_event("body", "drop", {"dataTransfer": dropped})
    expect(page.locator("#answer-status")).to_contain_text("Re-C")
    page.get_by_role("combobox", name="Unit").select_option("C")
    expect(page.locator("#answer-shown")).to_contain_text("1: melt of WC-C")
    assert drawn(page, "recording", "POI")["y"] == [pytest.approx(3020.367, abs=0.01)]
    page.locator("#choose-unit").click()
    expect(page.locator("#answer-shown")).to_contain_text("2747.2")
    expect(page.get_by_role("combobox", name="Unit")).to_have_value("C")


def test_on_a_phone_a_viewer_sees_every_page_whole_as_text_and_with_no_controls(page, monitor, melts):
    publish(monitor.mqtt_port, [("meltwatch/wc/pyrometer", MARKUP)])
    page.set_viewport_size({"width": 390, "height": 800})
    enter(page, monitor, "viewer")
    ready = {
        "Live": "#curve .trace",
        "History": "#plateaus td",
        "Cell": ".trace",
        "Data": ".trace",
        "Transfer": ".trace",
    }
    ready |= {"Overview": ".alarm-names:not(:empty)", "Alarms": "#record td", "Diagnostics": "#refusals code"}

    def look(selector):
        expect(page.locator(f"#page {selector}").first).to_be_attached()
        assert page.evaluate("document.documentElement.scrollWidth") <= 390, page.url
        expect(page.locator("[data-send]:visible, [data-dialog]:visible, img, #page b")).to_have_count(0)

    for name in PAGES:
        go(page, name)
        look(ready.get(name, "h1"))
        if name == "Diagnostics":
            expect(page.locator("#refusals code").first).to_contain_text(MARKUP)
        if name == "History":
            page.locator("#plateaus td a").first.click()
            look("#fit .trace")
