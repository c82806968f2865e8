"""Unhealthy streams, through Mosquitto into a monitor."""

import time

import numpy as np
import pytest

from tests.service.stations.parts import T0, melt_of
from tests.support import wait_for


def notices(sender):
    return " ".join(sender.state()["notices"])


def test_a_furnace_sensor_that_dies_raises_its_fault_and_hides_no_melt(sender):
    melt = melt_of("large")
    sender.send([one | {"value": 0, "unit": "C"} for one in melt.readings()], 500, "furnace")
    sender.send(melt.readings())
    melt.check_same(sender.melt())
    (alarm,) = sender.alarms("sensor_fault")
    assert (alarm["subject"], alarm["active"]) == ("furnace", True) and "273.1 K" in alarm["message"]


def test_implausible_values_are_no_fresh_readings(sender):
    sender.send([{"t": T0 + n, "value": 2747 + n / 100, "unit": "C"} for n in range(30)])
    age_s = sender.state()["age_s"]
    time.sleep(0.5)
    sender.send([{"t": T0 + n, "value": -999, "unit": "C"} for n in range(30, 56)], batch=1)
    state = sender.state()
    assert state["age_s"] > age_s + 0.5 and state["temperature_K"] is None
    assert "implausible values, such as -725.85, for 25 s" in notices(sender)


def test_the_time_left_runs_down_while_the_readings_are_unusable(sender):
    melt = melt_of("large")
    readings, first = melt.readings(), melt.row(0.5)
    sender.send(readings[:first])
    before = sender.state()
    sender.send([one | {"value": -999} for one in readings[first : first + 60]])
    after, passed_s = sender.state(), readings[first + 59]["t"] - readings[first - 1]["t"]
    assert after["remaining_s"] == pytest.approx(before["remaining_s"] - passed_s, abs=0.01)


def test_two_senders_in_batches_of_their_own(sender):
    readings = melt_of("large").readings()[:400]
    other = [one | {"t": one["t"] + 0.4, "value": one["value"] + 0.3} for one in readings]
    batches = [
        own[first : first + size] for own, size in ((readings, 45), (other, 10)) for first in range(0, 400, size)
    ]
    sender.publish(
        (f"meltwatch/{sender.station}/pyrometer", one) for one in sorted(batches, key=lambda one: one[-1]["t"])
    )
    wait_for(lambda: "Two senders" in notices(sender))


def test_two_senders_with_different_clocks(sender):
    readings = melt_of("large").readings()[:200]
    sender.send([one for reading in readings for one in (reading, reading | {"t": reading["t"] - 23.4})], batch=1)
    wait_for(lambda: sender.alarms("sensor_fault"))
    assert "Two senders" in notices(sender)


@pytest.mark.parametrize(
    ("keys", "value_K", "said"),
    [
        ({"EngUnits": "degC"}, 2226.65, ""),
        ({"measurement_unit": "°F"}, 1340.65, ""),
        ({"scale": "°C"}, 1953.5, "'scale' says '°C'"),
        ({"tempUnit": "Reaumur"}, 1953.5, "'tempunit' says"),
    ],
)
def test_a_unit_under_another_key(sender, keys, value_K, said):
    sender.send([{"t": T0, "value": 1953.5} | keys])
    assert sender.state()["temperature_K"] == pytest.approx(value_K, abs=0.01)
    assert said in notices(sender) and bool(said) == bool(notices(sender))


def test_a_sender_that_sleeps_with_its_clock_flags_the_melt(sender):
    """In real time about the sleep, since only stamps that keep pace with the monitor's clock can show it."""
    melt = melt_of("large")
    readings, first = melt.readings(), melt.row(0.5)
    sender.send(readings[:first], batch=200)
    began_s = time.monotonic()
    for index in range(26):
        time.sleep(max(began_s + index + 8 * (index >= 13) - time.monotonic(), 0))
        sender.send([readings[first + index]])
    wait_for(lambda: "gap" in sender.state()["flags"], "the flag")
    sender.send(readings[first + 26 :], batch=200)
    assert {"gap", "clock_stood"} <= set(sender.melt()["flags"]) and "stood still for" in notices(sender)
    assert np.flatnonzero(sender.samples()[2]).tolist() == [first + 13]


@pytest.mark.parametrize("fault", [(), ("duplicates",), ("swapped",), ("backlog",)])
def test_a_whole_stream_raises_no_notice(sender, fault):
    sender.simulate(melt_of("small"), *fault, channels=["pyrometer", "photodiode", "furnace"], batch_s=3)
    time.sleep(2.2 * bool(fault))  # a missing sample is given two seconds
    assert notices(sender) == "" and sender.alarms("sensor_fault") == sender.alarms("rapid_cooling") == []


def test_the_photodiode_may_come_after_the_frozen_reading_that_it_shows(sender):
    for channel in ("pyrometer", "photodiode"):
        sender.simulate(melt_of("large"), "stuck", channels=[channel], batch_s=1000)
        sender.state()
    assert len(sender.alarms("stuck_sensor")) == 1
