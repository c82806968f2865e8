"""A healthy stream raises nothing, and a bad channel does no worse than none."""

import numpy as np
import pytest

import meltwatch
from meltwatch.ingest.logs import LogOptions, read_log
from meltwatch.model.samples import Flag, Samples
from meltwatch.settings.station import StationSettings
from meltwatch.station import runs
from meltwatch.station.station import Station
from meltwatch_simulator import SCENARIOS, simulate
from tests.service.stations.parts import melt_of

NEW_FLAGS = {"clock_stood", "two_senders", "few_stamps", "unit_step"}


def watched(channels, step_s=100, **settings):
    """The plateaus, and all that was said of the channels along the way."""
    station, plateaus, said = Station(StationSettings(**settings), channels=channels), [], set()
    for step in runs.steps(channels, step_s):
        for channel, samples in step:
            plateaus = runs.updated(plateaus, station.add(channel, samples))
        station.state()
        conditions = station.take_passing() | station.conditions
        said |= {fault.text for fault in station.faults}
        said |= {one.message for key, one in conditions.items() if key.startswith(("sensor_fault", "rapid_cooling"))}
    return runs.updated(plateaus, station.finish()), " ".join(said)


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_no_scenario_is_called_unhealthy(scenario):
    run = simulate(SCENARIOS[scenario], 5)
    values = {"pyrometer": run.pyrometer_K, "photodiode": run.photodiode_A, "furnace": run.furnace_K}
    plateaus, said = watched({name: Samples.of(run.time_s, value) for name, value in values.items()})
    assert said == "" and not any(NEW_FLAGS & set(one.flags) for one in plateaus)


@pytest.mark.parametrize(
    ("name", "column"), [("lp5-wc-c.txt", None), ("lp5-fe-c.txt", None), ("sn-bi-freezes.csv", "Sn100")]
)
def test_no_measured_log_is_called_unhealthy(data, name, column):
    plateaus, said = watched(read_log(data / name, LogOptions(unit="C", column=column)).channels, step_s=20)
    assert said == "" and plateaus and not any(NEW_FLAGS & set(one.flags) for one in plateaus)


@pytest.mark.parametrize("cell", ["large", "small"])
@pytest.mark.parametrize(
    "fault", ["reads the room", "stuck throughout", "sticks while heating", "dead throughout", "dies in mid-melt"]
)
def test_a_bad_furnace_sensor_does_no_worse_than_none(cell, fault):
    melt = melt_of(cell)
    time_s, furnace_K = melt.run.time_s, melt.run.furnace_K.copy()
    on_the_way = int(np.argmax(furnace_K > melt.truth.reading_K - 8))
    first, value_K = {
        "reads the room": (0, 295 + np.random.default_rng(1).normal(0, 0.1, len(time_s))),
        "stuck throughout": (0, furnace_K[0]),
        "sticks while heating": (on_the_way, furnace_K[on_the_way]),
        "dead throughout": (0, 273.15),
        "dies in mid-melt": (melt.row(0.5), 273.15),
    }[fault]
    furnace_K[first:] = value_K
    channels = {"pyrometer": Samples.of(time_s, melt.run.pyrometer_K), "furnace": Samples.of(time_s, furnace_K)}
    (found,), said = watched(channels)
    assert found.temperature_K == pytest.approx(melt.clean.temperature_K, abs=1e-6)
    assert found.duration_s == pytest.approx(melt.clean.duration_s, abs=1e-3) and found.furnace_step_K is None
    assert "The furnace channel" in said and "left out" in said and "lost" not in said


@pytest.mark.parametrize("case", ["shutter", "cold", "warming"])
def test_a_pyrometer_that_sees_nothing_is_no_fault_of_the_furnace(case):
    time_s = np.arange(1200.0)
    noise_K = np.random.default_rng(3).normal(0, 0.05, (2, len(time_s)))
    furnace_K = {"shutter": 3000.0, "cold": 295.0, "warming": 295 + time_s}[case] + noise_K[0]
    cavity_K = np.where((time_s > 300) & (time_s < 400), 973, np.maximum(furnace_K, 973)) + noise_K[1]
    assert watched({"pyrometer": Samples.of(time_s, cavity_K), "furnace": Samples.of(time_s, furnace_K)})[1] == ""


def test_a_controller_that_shows_whole_degrees_is_not_stuck():
    run = melt_of("large").run
    channels = {
        "pyrometer": Samples.of(run.time_s, run.pyrometer_K),
        "furnace": Samples.of(run.time_s, run.furnace_K.round()),
    }
    (found,), said = watched(channels)
    assert said == "" and found.furnace_step_K == pytest.approx(20, abs=2)


def test_a_photodiode_that_freezes_gives_no_signal_for_the_poi():
    melt = melt_of("large")
    signal = melt.run.photodiode_A.copy()
    signal[melt.row(-0.2) :] = signal[melt.row(-0.2)]
    values = {"pyrometer": melt.run.pyrometer_K, "photodiode": signal}
    (found,), said = watched({name: Samples.of(melt.run.time_s, value) for name, value in values.items()})
    assert found.photodiode_signal is None and "The photodiode repeats" in said


@pytest.mark.parametrize(("apart_K", "every"), [(0.65, 1), (0.08, 1), (0.2, 5), (-3.0, 2)])
def test_two_senders_flag_the_result_or_leave_none(apart_K, every):
    run = melt_of("large").run
    time_s = np.append(run.time_s, run.time_s[::every] + 0.3)
    value_K, order = np.append(run.pyrometer_K, run.pyrometer_K[::every] + apart_K), np.argsort(time_s)
    plateaus, said = watched({"pyrometer": Samples.of(time_s[order], value_K[order])})
    assert "two curves" in said and all("two_senders" in one.flags for one in plateaus)


@pytest.mark.parametrize(
    ("convert", "change"), [(lambda K: K - 273.15, "K to °C"), (lambda K: K + 273.15, "°C to K")], ids=["down", "up"]
)
@pytest.mark.parametrize("averaged", [False, True])
def test_a_step_of_a_units_size_is_named(convert, change, averaged):
    run = melt_of("large").run
    value_K = np.where(run.time_s > 60, convert(run.pyrometer_K), run.pyrometer_K)
    value_K[61] = value_K[60:63:2].mean() if averaged else value_K[61]
    (found,), said = watched({"pyrometer": Samples.of(run.time_s, value_K)})
    assert f"change of unit from {change}" in said and "unit_step" in found.flags and "lost" not in said


@pytest.mark.parametrize("cell", ["large", "small"])
@pytest.mark.parametrize("form", ["whole minutes", "one in 56 s"])
def test_too_few_stamps_are_named_and_give_no_confident_wrong_result(cell, form):
    melt = melt_of(cell, interval_s=1 / 0.6)
    time_s, value_K = melt.run.time_s, melt.run.pyrometer_K
    samples = Samples.of(time_s // 60 * 60, value_K) if form == "whole minutes" else Samples.of(time_s, value_K)[::34]
    plateaus, said = watched({"pyrometer": samples})
    assert "too few to find and fit a melt" in said and all("few_stamps" in one.flags for one in plateaus)


def test_a_stopped_clock_leaves_the_length_open():
    melt = melt_of("large")
    kept = np.r_[: melt.row(0.4), melt.row(0.4) + 120 : len(melt.run.time_s)]
    samples = Samples.of(melt.run.time_s[: len(kept)], melt.run.pyrometer_K[kept])
    assert [one.too_short for one in meltwatch.analyze(samples.time_s, samples.value, required_s=680)] == [True]
    samples.flag[melt.row(0.4)] = Flag.CLOCK_STOOD
    (found,), _ = watched({"pyrometer": samples}, required_s=680)
    assert {"gap", "clock_stood"} <= set(found.flags) and found.too_short is None


@pytest.mark.parametrize("interval_s", [0.1, 1, 10])
def test_a_power_cut_is_rapid_cooling_and_a_shutter_is_not(interval_s):
    time_s = np.arange(0, 900, interval_s)
    noise_K = np.random.default_rng(2).normal(0, 0.02, len(time_s))

    def said(value_K):
        return watched({"pyrometer": Samples.of(time_s, value_K + noise_K)}, step_s=30)[1]

    assert "within a minute" in said(2700 - 2.0 * np.maximum(time_s - 300, 0))
    assert said(2700 - 1.5 * np.maximum(time_s - 300, 0)) == ""  # 90 K a minute
    assert said(np.where((time_s > 303) & (time_s < 500), 1000, 2700)) == ""
