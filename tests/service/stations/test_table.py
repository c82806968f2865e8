"""The faults that streams are known for, made by the simulator and sent through Mosquitto into a monitor."""

import time

import numpy as np
import pytest

from meltwatch.model.samples import UNUSABLE, Flag
from tests.service.stations.parts import T0, Sender, melt_of
from tests.support import Listener, wait_for

CELLS = pytest.mark.parametrize("cell", ["large", "small"])


@pytest.mark.parametrize("fault", ["duplicates", "swapped", "backlog"])
@CELLS
def test_repeats_swaps_and_a_backlog_change_nothing(sender, cell, fault):
    melt = melt_of(cell)
    sender.simulate(melt, fault, batch_s=0 if cell == "small" else 20)
    melt.check_same(sender.melt())
    assert sender.state()["samples"] == {"pyrometer": len(melt.run.time_s)}


def test_samples_that_are_overtaken_by_some_seconds_change_nothing(sender):
    melt = melt_of("large")
    readings, row = melt.readings(), melt.row(-0.05)  # where the curve is steep
    for part in (readings[:row], readings[row + 3 : row + 9], readings[row : row + 3], readings[row + 9 :]):
        sender.send(part, batch=500)
        sender.state()  # waits for the analysis
    assert sender.melt()["temperature_K"] == pytest.approx(melt.clean.temperature_K, abs=1e-6)


def test_ten_values_under_one_stamp_are_kept_and_spread(sender):
    melt = melt_of("small", interval_s=0.1, jitter=0.0)
    sender.simulate(melt, "coarse-stamps")
    time_s, value_K, flag = sender.samples()
    assert list(time_s) == list(T0 + np.floor(melt.run.time_s))
    assert value_K == pytest.approx(melt.run.pyrometer_K, abs=1e-7) and not flag.any()
    found = sender.melt()
    melt.check_close(found)
    assert found["time_s"] == pytest.approx(melt.clean.time_s, abs=0.3)  # half a second early, if not spread


def test_a_burst_without_stamps_is_flagged(sender):
    melt = melt_of("large")
    readings, first = melt.readings(), melt.row(0.5)
    shift_s = time.time() - readings[first + 60]["t"]
    sender.send([one | {"t": one["t"] + shift_s} for one in readings[:first]])
    sender.send([{"value": one["value"], "unit": "K"} for one in readings[first : first + 60]], batch=1)
    shift_s = time.time() - readings[first + 60]["t"]
    sender.send([one | {"t": one["t"] + shift_s} for one in readings[first + 60 :]])
    assert "arrival_times" in sender.melt()["flags"]
    flag = sender.samples()[2]
    assert (len(flag), np.count_nonzero(flag & Flag.ARRIVAL_TIME)) == (len(readings), 60)


def test_a_whole_melt_in_one_unstamped_burst_is_kept_and_gives_no_unflagged_result(sender):
    melt = melt_of("small")
    sender.simulate(melt, "unstamped-backlog", batch_s=0)
    assert list(sender.samples()[2] & Flag.ARRIVAL_TIME) == [Flag.ARRIVAL_TIME] * len(melt.run.time_s)
    assert [found for found in sender.plateaus() if "arrival_times" not in found["flags"]] == []


@pytest.mark.parametrize("station", ["retained", "retained-stamped"])
def test_a_retained_value_from_a_dead_publisher_is_not_live(monitor, station):
    sender = Sender(monitor, station)
    wait_for(lambda: monitor.stored(station) == 1 and sender.alarms("no_data"))
    state = sender.state()
    assert (state["live"], state["age_s"], state["alarms"]) == (False, None, ["no_data"])


@pytest.mark.parametrize("share", [0.15, 0.5, 0.85])
@pytest.mark.parametrize("cell", ["small", "short"])
def test_a_clock_that_jumps_ahead_never_makes_a_melt_long_enough(sender, cell, share):
    melt = melt_of(cell)
    assert melt.truth.duration_s < 330
    sender.simulate(melt, "clock-jump", fault_at_s=melt.at_s(share))
    found = sender.melt()
    assert "gap" in found["flags"] and found["too_short"] is not False


def test_monitoring_goes_on_after_the_clock_jumps_back(sender):
    melt = melt_of("small")
    sender.simulate(melt, "clock-back", fault_at_s=melt.truth.step_s)
    melt.check_close(sender.melt())
    state = sender.state()
    assert state["samples"] == {"pyrometer": len(melt.run.time_s)}
    assert state["time_s"] == pytest.approx(T0 + melt.run.time_s[-1] - 3600)


def test_a_clock_that_jumps_back_in_mid_melt_leaves_the_length_open(sender):
    melt = melt_of("large")
    sender.simulate(melt, "clock-back")
    state, found = sender.state(), sender.plateaus()
    assert state["samples"] == {"pyrometer": len(melt.run.time_s)}
    assert state["time_s"] == pytest.approx(T0 + melt.run.time_s[-1] - 3600)
    assert found and all(
        one["too_short"] is None and {"unfinished", "onset_not_seen"} & {*one["flags"]} for one in found
    )


@CELLS
def test_stamps_from_1970_and_2099_are_kept_aside(sender, cell):
    melt = melt_of(cell)
    sender.simulate(melt, "wild-stamps")
    melt.check_close(sender.melt())
    time_s, _, flag = sender.samples()
    assert len(time_s) == len(melt.run.time_s) and list(time_s[flag & Flag.BAD_TIME != 0]) == [12, 4_070_908_800]
    assert sender.state()["time_s"] == pytest.approx(T0 + melt.run.time_s[-1])


@pytest.mark.parametrize(("station", "fault"), [("night", "midnight"), ("berlin", "summer-time")])
def test_a_melt_across_a_turn_of_the_clock(monitor, station, fault):
    sender, melt = Sender(monitor, station), melt_of("large")
    sender.simulate(melt, fault)
    melt.check_same(sender.melt())
    time_s, value_K, _ = sender.samples()
    assert np.diff(time_s) == pytest.approx(1, abs=0.002) and value_K == pytest.approx(melt.run.pyrometer_K, abs=1e-7)


@pytest.mark.parametrize("fault", ["spikes", "shutter", "status-codes"])
@CELLS
def test_bad_readings_are_flagged_and_leave_the_poi(sender, cell, fault):
    melt = melt_of(cell)
    sender.simulate(melt, fault)
    melt.check_close(sender.melt())
    time_s, value_K, flag = sender.samples()
    bad = np.abs(value_K - np.interp(time_s - T0, melt.run.time_s, melt.run.pyrometer_K)) > 0.5
    assert bad.sum() >= 5 and list(flag & UNUSABLE != 0) == list(bad)
    assert len(sender.alarms("over_range")) == (fault == "status-codes")


def test_a_frozen_reading_is_no_plateau(sender):
    melt, both = melt_of("large"), ["pyrometer", "photodiode"]
    from_s = melt.truth.limits_s[0] - 150
    sender.simulate(melt, "stuck", channels=both, until_s=from_s + 115, batch_s=5)
    state = sender.state()
    assert state["alarms"] == ["stuck_sensor"] and state["phase"] != "melting" and state["poi_K"] is None
    sender.simulate(melt, "stuck", channels=both, from_s=from_s + 115, batch_s=5)
    melt.check_close(sender.melt())
    assert "stuck_sensor" not in sender.state()["alarms"]


def test_a_frozen_reading_in_a_backlog_still_raises_its_alarm(sender):
    sender.simulate(melt_of("large"), "stuck", channels=["photodiode", "pyrometer"], batch_s=1000)
    assert len(sender.alarms("stuck_sensor")) == 1


@CELLS
def test_a_plateau_rounded_to_a_tenth_is_found(sender, cell):
    melt = melt_of(cell)
    for from_s in np.arange(0, melt.run.time_s[-1] + 1, 60):
        sender.simulate(melt, "rounded", channels=["pyrometer", "photodiode"], from_s=from_s, until_s=from_s + 60)
        assert "stuck_sensor" not in sender.state()["alarms"]
    found = sender.melt()
    assert found["temperature_K"] == pytest.approx(melt.truth.reading_K, abs=min(2 * found["u_K"], 0.1))
    assert found["duration_s"] == pytest.approx(melt.truth.duration_s, rel=0.04)


@CELLS
def test_a_monitor_that_starts_in_mid_melt_gives_a_lower_bound(sender, cell):
    melt = melt_of(cell)
    sender.simulate(melt, "late-start")
    found = sender.melt()
    assert "onset_not_seen" in found["flags"] and found["too_short"] is None
    assert found["duration_s"] == pytest.approx(melt.truth.duration_s / 2, abs=20)


def test_a_forecast_that_hovers_raises_one_alarm_and_one_notification(monitor, hook):
    """The required time is moved to and fro across the forecast, so that this does not hang on its noise."""
    sender, melt, raised = Sender(monitor, "hovering"), melt_of("borderline"), []
    sender.simulate(melt, until_s=melt.at_s(0.3))
    for turn in range(6):
        sender.simulate(melt, from_s=melt.at_s(0.3 + turn / 10), until_s=melt.at_s(0.4 + turn / 10))
        change = {"required_s": 200 if turn % 2 else 3000}
        monitor.http.patch("/api/stations/hovering/settings", json=change).raise_for_status()
        raised.append("too_short_forecast" in sender.state()["alarms"])
    assert raised == [True, False] * 3
    assert len(sender.alarms("too_short_forecast")) == 1
    wait_for(lambda: any("WARNING: too short forecast" in title for title in hook.titles))
    assert sum("WARNING: too short forecast" in title for title in hook.titles) == 1


def test_a_melt_of_just_the_required_length_raises_at_most_one_forecast(sender):
    melt, forecasts_s = melt_of("borderline"), []
    for from_s in np.arange(0, melt.run.time_s[-1] + 1, 30):
        sender.simulate(melt, from_s=from_s, until_s=from_s + 30, batch_s=5)
        forecasts_s.append(sender.state()["duration_s"])
    assert min(filter(None, forecasts_s)) < 500 and max(filter(None, forecasts_s)) > 460
    assert len(sender.alarms("too_short_forecast")) <= 1


def test_two_monitors_with_default_settings_share_a_broker(monitor, sender, serve):
    melt = melt_of("small")
    with Listener(monitor.mqtt_port, "meltwatch-monitor/+/status") as listener:
        other = serve(monitor.broker_url)
        sender.simulate(melt)
        wait_for(lambda: other.stored(sender.station) == len(melt.run.time_s))
        for one in (monitor, other):
            melt.check_same(Sender(one, sender.station).melt())
            assert one.log().count("Subscribed") == 1
        assert len({topic for topic, _ in listener.heard}) == 2 and all(beat["online"] for beat in listener.on(""))
