"""The forecast and the plan from stored melts, over HTTP and on the live page."""

import math
import re
from datetime import UTC, datetime

import pytest
from playwright.sync_api import expect

from tests.plateau.curves import lumped
from tests.support import Serve, publish, readings, wait_for

T0 = 1_790_000_000.0
DAY_S = 86_400
CONFIG = "[stations.a]\nalarms.no_data_s = 3600\n"


def send(monitor, recording, start_s):
    stored = monitor.stored("a")
    publish(monitor.mqtt_port, readings("a", start_s + recording.time_s, recording.furnace_K, "furnace", batch=50))
    publish(monitor.mqtt_port, readings("a", start_s + recording.time_s, recording.temperature_K, batch=50))
    wait_for(lambda: monitor.stored("a") == stored + len(recording.time_s), "the samples")


def test_yesterdays_melts_give_a_plan_and_a_yes_after_a_restart(tmp_path, browser):
    monitor, today = Serve(tmp_path, config=CONFIG), lumped(steps_K=(16.0,)).read(2)
    yesterday, melt = lumped(steps_K=(16.0, 16.1)).read(1), today.melts[0]
    with monitor:
        send(monitor, yesterday.cut(0, 20.5), T0)
        assert "needs a whole melt" in monitor.get("/api/stations/a/plan")["reason"]
        send(monitor, yesterday.cut(20.5, math.inf), T0)
        assert len(monitor.melts("a")) == 2
    with monitor, browser.new_context(timezone_id="UTC") as context:
        plan = monitor.get("/api/stations/a/plan", step_K=22)
        assert plan["duration_range_s"][0] < lumped(steps_K=(22,)).melts[0].duration_s < plan["duration_range_s"][1]
        for wrong in ("0", "-3", "nan", "hot"):
            refused = monitor.http.get(f"/api/stations/a/plan?step_K={wrong}")
            assert (refused.status_code, "step_K" in refused.json()["error"]) == (400, True)
        page = context.new_page()
        page.goto(f"{monitor.url}/?station=a")
        expect(page.locator("#plan")).to_contain_text(f"+{plan['advised_step_K']:.1f}\u00a0K above", timeout=60_000)

        send(monitor, today.cut(0, melt.at(0.16)), T0 + DAY_S)
        state = wait_for(lambda: (now := monitor.get("/api/stations/a"))["best_start_s"] and now, "the forecast")
        assert state["measurement_fits"] == "yes"
        assert state["duration_s"] == pytest.approx(melt.duration_s, rel=0.02)
        end = datetime.fromtimestamp(state["time_s"] + state["remaining_s"], UTC)
        expect(page.locator("#remaining-tile")).to_contain_text(f"until {end:%H:%M}", timeout=60_000)
        wait_s = state["best_start_s"] - state["time_s"]
        shown = re.search(r"Best start in (\d+):(\d+)", page.locator("#measurement-tile").inner_text())
        assert 60 * int(shown[1]) + int(shown[2]) == pytest.approx(wait_s, abs=1)
        expect(page.locator("#plan")).to_be_hidden()
