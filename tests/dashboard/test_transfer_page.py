"""The Transfer page and a scan's page, while scans come and an operator works on them."""

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.dashboard.parts import drawn
from tests.service import lamps
from tests.service.lamps import AT_NM, blackbody_scan, lamp_scan, play_melt, post
from tests.support import Serve, wait_for

MARKUP = "<b>FEL</b> & <img src=x>"
DROP = """files => {
    const dropped = new DataTransfer();
    for (const [name, text] of Object.entries(files)) dropped.items.add(new File([text], name));
    return dropped;
}"""


@pytest.fixture(scope="module")
def monitor(tmp_path_factory):
    with Serve(
        tmp_path_factory.mktemp("monitor"), config=lamps.config("follows", "named", "dropped", "set")
    ) as running:
        yield running
    assert "Traceback" not in running.log(), running.log()


def shows(page, brightness):
    def is_it(trace):
        return lamps.brightness(trace["y"]) == pytest.approx(brightness, abs=2e-4, nan_ok=True)

    expect(page.locator("#irradiance")).to_be_visible()
    drawn(page, "irradiance", "Lamp", is_it)


def answer(page, verb, **fields):
    dialog = page.locator("dialog[open]")
    for name, text in fields.items():
        dialog.locator(f"[name={name}]").fill(text)
    dialog.get_by_role("button", name=verb, exact=True).click()


def drop(page, files):
    page.dispatch_event("body", "drop", {"dataTransfer": page.evaluate_handle(DROP, files)})


def without_times(scan):
    return "wavelength_nm,signal\n" + "".join(f"{nm},{value}\n" for nm, value in zip(AT_NM, scan["value"], strict=True))


def test_the_page_follows_the_scans_and_leaves_a_gap_where_they_are_clipped(page, monitor):
    play_melt(monitor, "follows")
    page.goto(f"{monitor.url}/transfer?station=follows")
    expect(page.locator("#transfer-status")).to_contain_text("has no spectra")
    post(monitor, "follows", lamp_scan(100, lamp="A"), blackbody_scan())
    shows(page, 1)
    expect(page.locator("#scans tbody tr")).to_have_count(2)
    assert drawn(page, "latest-scans", "Lamp A")["y"] == lamp_scan(100)["value"]

    for action, time_s, shown in (("start", 800, "running"), ("stop", 810, "0:10")):
        monitor.http.post("/api/stations/follows/measurements", json={"action": action, "t": lamps.T0 + time_s})
        expect(page.locator("#measurements")).to_contain_text(shown)

    overexposed = lamp_scan(1500, 2, lamp=MARKUP)
    full_scale = 0.9 * max(overexposed["value"])
    is_clipped = np.array(overexposed["value"]) >= full_scale
    post(monitor, "follows", overexposed | {"value": np.minimum(overexposed["value"], full_scale).tolist()})
    expect(page.locator("#transfer-status")).to_contain_text("Which lamp?")
    expect(page.locator("#irradiance")).to_be_hidden()
    page.locator("#lamps").get_by_role("link", name=MARKUP).click()
    shows(page, np.where(is_clipped, np.nan, 2))
    expect(page.locator("#scans")).to_contain_text("clipped")
    expect(page.locator("#page b, #page img")).to_have_count(0)
    report = page.get_by_role("link", name="Report").get_attribute("href")
    assert "Spectral irradiance of &lt;b&gt;FEL" in monitor.http.get(report).text


def test_an_operator_names_a_series_and_dismisses_one_of_its_scans(page, monitor):
    play_melt(monitor, "named")
    _, spoilt, _ = post(monitor, "named", lamp_scan(100), lamp_scan(110, 0.8), blackbody_scan())
    page.goto(f"{monitor.url}/transfer?station=named")
    expect(page.locator("#transfer-headline")).to_contain_text("The lamp's scans differ")
    page.get_by_role("button", name="Name the lamp…").click()
    answer(page, "Name", lamp="FEL 17", reason="It is engraved")
    expect(page.locator("#transfer-headline")).to_contain_text("FEL 17")

    page.locator("#scans tr", has_text="Lamp FEL 17").get_by_role("link").first.click()
    page.locator("#scan-neighbours").get_by_role("link", name=str(spoilt), exact=True).click()
    expect(page.locator("h1")).to_have_text(f"Scan {spoilt}")
    assert drawn(page, "scan", "Lamp FEL 17")["y"] == lamp_scan(110, 0.8)["value"]
    page.get_by_role("button", name="Dismiss…").click()
    answer(page, "Dismiss", reason="A hand in the beam")
    expect(page.locator("#scan-facts")).to_contain_text("A hand in the beam")
    page.get_by_role("link", name="The transfer of this run").click()
    shows(page, 1)

    expect(page.locator("#scans")).to_contain_text("dismissed: 1")
    page.get_by_role("button", name="Restore…").click()
    answer(page, "Restore", reason="To compare")
    shows(page, 0.9)


def test_dropped_files_are_added_and_a_refused_one_waits_for_another_answer(page, monitor):
    play_melt(monitor, "dropped")
    page.goto(f"{monitor.url}/transfer?station=dropped")
    expect(page.get_by_role("button", name="Add files…")).to_be_visible()
    drop(page, {"cavity.csv": without_times(blackbody_scan())})
    page.get_by_label("What was read").select_option("blackbody")
    answer(page, "Add")
    expect(page.locator("#scan-files .problem")).to_contain_text("A blackbody's scan needs its time")
    answer(page, "Add", t="2026-09-21 14:28:20")
    expect(page.locator("#scan-files")).to_be_hidden()

    drop(page, {f"lamp{turn}.csv": without_times(lamp_scan(0, gain)) for turn, gain in enumerate((1.0995, 1.1005))})
    expect(page.locator("#scan-files [name=t]")).to_have_value("")
    page.get_by_label("What was read").select_option("lamp")
    answer(page, "Add", lamp="FEL 3", t="2026-09-21 14:15")
    shows(page, 1.1)
    listed = wait_for(lambda: monitor.get("/api/stations/dropped/scans", lamp="FEL 3"))
    assert [scan["file"] for scan in listed] == ["lamp0.csv", "lamp1.csv"]


def test_the_lamp_on_the_settings_page_names_the_scans_that_follow(page, monitor):
    post(monitor, "set", lamp_scan(100))
    page.goto(f"{monitor.url}/settings?station=set")
    page.locator("[name=lamp]").fill("FEL 9")
    page.get_by_role("button", name="Save").click()
    wait_for(lambda: monitor.get("/api/stations/set/settings").get("lamp") == "FEL 9")
    post(monitor, "set", lamp_scan(200))
    assert [scan["lamp"] for scan in monitor.get("/api/stations/set/scans")] == [None, "FEL 9"]
