"""Melts, freezes and holds told apart, and what one melt teaches about the next."""

from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest

import meltwatch
from meltwatch.model.cells import FIXED_POINTS
from meltwatch.plateau import repeatability
from meltwatch_simulator import find_scenario, simulate
from tests.plateau.curves import WC_C, Recording, empty_furnace, lumped, near_cubic, sharp, staircase
from tests.plateau.logs import LISTED, MEASURED, alloy, log
from tests.plateau.trials import melts, plateaus, trials, watch

both_ways = pytest.mark.parametrize("channels", [lambda one: one, Recording.without_furnace], ids=["furnace", "alone"])


@pytest.mark.parametrize("name", MEASURED)
def test_measured_melts(data, name):
    ((trial,), extra) = trials(log(data, name))
    (melt,) = trial.found
    assert not extra
    assert melt.cell.lower() in name
    assert trial.error_K < 0.01
    assert melt.duration_s == pytest.approx(trial.truth.duration_s, rel=0.04)
    assert melt.u_fit_K < melt.u_K <= 0.025
    assert np.hypot.reduce([line.u_K or 0 for line in melt.budget]) == pytest.approx(melt.u_K)
    assert trial.final_after_s <= 90
    later = [state for share, state in trial.states.items() if share >= 0.3]
    assert all(state.phase == "melting" and state.provisional for state in later)
    assert all(abs(state.poi_K - melt.temperature_K) < 2 * state.poi_u_K for state in later)
    assert 2 * trial.states[0.7].poi_u_K <= 0.15


def test_a_measured_freeze_and_its_recalescence(data):
    melt, freeze = plateaus(log(data, "lp5-wc-c.txt"))
    assert (melt.too_short, freeze.kind) == (True, "freeze")
    assert freeze.temperature_K == pytest.approx(3020.41, abs=0.01)


@pytest.mark.parametrize(("column", "freeze_C"), [("Sn100", 230.3), ("Sn0", 269.6), ("Sn40", 133.6)])
def test_measured_freezes_of_tin_and_bismuth(data, column, freeze_C):
    (freeze,) = plateaus(alloy(data, column))
    assert (freeze.kind, freeze.flags) == ("freeze", ())
    assert freeze.temperature_K - 273.15 == pytest.approx(freeze_C, abs=0.5)


@both_ways
def test_the_listed_day(data, channels):
    found = plateaus(channels(log(data, "lopsided-cycles.csv")))
    assert [one.kind for one in found] == ["melt", "freeze"] * 3
    for melt, truth in zip(found[::2], LISTED["lopsided-cycles.csv"], strict=True):
        assert melt.duration_s == pytest.approx(truth.duration_s, rel=0.02)
        assert 1 < 2 * melt.u_K / abs(melt.temperature_K - truth.temperature_K) < 3
    assert [melt.too_short for melt in found[::2]] == [False, True, False]


@both_ways
def test_the_phases_of_a_cycle(channels):
    recording = channels(lumped().read(1))
    states, _ = watch(recording, recording.time_s[100::10])
    phases = [phase for phase, _ in groupby(state.phase for state in states)]
    assert phases[:7] == ["idle", "heating", "melting", "molten", "cooling", "freezing", "cooling"]
    assert phases[7:] in ([], ["idle"])


@both_ways
@pytest.mark.parametrize(
    ("seed", "at_K", "cell"), [(1, WC_C, "WC-C"), (2, WC_C, None), (3, 2500, None), (4, 1357.8, None)]
)
def test_holds_are_not_listed(channels, seed, at_K, cell):
    assert not plateaus(channels(empty_furnace(seed, at_K).read(seed)), cell=cell)


def test_with_the_furnace_channel_a_hold_is_never_shown_as_a_melt():
    recording = staircase([WC_C - 20, WC_C, WC_C + 20], hold_s=500).read(1)
    states, found = watch(replace(recording, furnace_K=recording.furnace_K + 7), recording.time_s[::10], cell="WC-C")
    assert not found
    assert {state.phase for state in states} == {"idle", "heating"}


@pytest.mark.parametrize("point", FIXED_POINTS, ids=lambda point: point.name)
def test_every_fixed_point(point):
    (melt,) = melts(sharp(level_K=point.temperature_K, peak_K_per_s=0.05, range_K=0.03).read(1, noise_K=0.0005))
    assert melt.cell == point.name
    assert abs(melt.temperature_K - point.temperature_K) < 2 * melt.u_K < 0.02


def test_a_melt_of_hours():
    quick = sharp(level_K=302.9146, peak_K_per_s=0.03, range_K=0.002)
    (melt,) = melts(replace(quick, time_s=60 * quick.time_s).read(1, noise_K=1e-4, rate_hz=0.1), cell="Ga")
    assert melt.duration_s == pytest.approx(60 * quick.melts[0].duration_s, rel=0.05)
    assert melt.temperature_K == pytest.approx(302.9146, abs=5e-4)


@pytest.mark.parametrize(
    "cell", [near_cubic(level_K=2500), sharp(level_K=2500), lumped(level_K=2500).without_furnace()]
)
def test_far_from_every_known_point_the_shape_decides(cell):
    recording = cell.read(1)
    assert [melt.cell for melt in melts(recording)] == [None]
    assert not melts(recording, cell="WC-C")
    assert [melt.cell for melt in melts(recording, cell="WC-C", shape_only=True)] == ["WC-C"]


@pytest.mark.parametrize("cell", [near_cubic(), sharp(), lumped().without_furnace()])
@pytest.mark.parametrize("share", [0.2, 0.4, 0.62])
def test_a_missed_onset(cell, share):
    truth = cell.melts[0]
    (melt,) = melts(cell.read(1, noise_K=0.003).cut(truth.at(share), truth.at(1.5)), required_s=1000)
    assert "onset_not_seen" in melt.flags
    assert melt.too_short is None
    assert melt.duration_s == pytest.approx((1 - share) * truth.duration_s, rel=0.05)
    assert melt.temperature_K is None or abs(melt.temperature_K - truth.temperature_K) < 2 * melt.u_K


@pytest.mark.parametrize("cell", [near_cubic(), sharp(), lumped()])
@pytest.mark.parametrize("share", [0.45, 0.7, 0.95])
def test_an_unfinished_melt(cell, share):
    recording = cell.read(1, noise_K=0.003)
    (melt,) = plateaus(recording.cut(0, cell.melts[0].at(share)), required_s=1000)
    assert "unfinished" in melt.flags
    assert melt.too_short is None
    assert abs(melt.temperature_K - melts(recording)[0].temperature_K) < 2 * melt.u_K


def test_the_duration_that_a_station_counts():
    cell = near_cubic()
    in_band_s = np.ptp(cell.time_s[np.abs(cell.temperature_K - WC_C) < 0.5])
    for duration, expected_s in ("outer", 720), ("inner", 480), ("band", in_band_s):
        (melt,) = melts(cell.read(1), duration=duration, required_s=400)
        assert melt.duration_s == pytest.approx(expected_s, rel=0.03)
        assert melt.too_short == (expected_s < 400)


def test_a_short_melt_is_warned_of_in_time_and_the_advised_step_is_long_enough():
    (long, short), _ = trials(lumped(steps_K=(18, 38)).read(1))
    assert short.truth.duration_s < 420 and long.truth.duration_s > 560
    assert short.warned_by(0.3) and not long.warned_by(1)
    state = short.states[0.3]
    assert state.remaining_s == pytest.approx(0.7 * short.truth.duration_s, rel=0.1)
    assert state.latest_start_s == pytest.approx(short.truth.limits_s[3] - 480, abs=25)
    assert state.measurement_fits == "no"
    assert short.result.furnace_step_K == pytest.approx(38, abs=2)
    assert 480 < lumped(steps_K=(short.result.advised_step_K,)).melts[0].duration_s < 620


@both_ways
def test_a_forecast_that_hovers_about_the_required_time_warns_once_at_most(channels):
    recording = channels(lumped(steps_K=(20, 24)).read(1))
    second = recording.melts[1]
    for required_s in second.duration_s * np.array([0.99, 1.0, 1.02]):
        states, _ = watch(recording, np.arange(*second.limits_s[::3], 4), required_s=required_s)
        assert [on for on, _ in groupby("too_short_forecast" in state.alarms for state in states)].count(True) <= 1


def test_a_nominal_duration_guides_the_first_melt():
    cell = sharp(length_s=320)
    (told,), _ = trials(cell.read(1, noise_K=0.001), nominal_s=330)
    (untold,), _ = trials(cell.read(1, noise_K=0.001))
    assert told.warned_by(0.5)
    assert np.ptp(told.states[0.3].duration_range_s) < np.ptp(untold.states[0.3].duration_range_s) / 2


@pytest.mark.parametrize("shift_K", [0.0, 0.3])
def test_drift_of_the_instrument(shift_K):
    day = lumped(steps_K=(20, 20, 20), tail_K=0.1, edge_K=0.03, cavity_s=8).read(1)
    day = replace(
        day, temperature_K=day.temperature_K + shift_K * np.clip((day.time_s - day.melts[1].at(1.5)) / 1000, 0, 1)
    )
    (state,), found = watch(day, day.time_s[-1:])
    (cell,) = repeatability([plateau for plateau, _ in found], 0.1)
    assert (cell.cell, cell.melts) == ("WC-C", 3)
    assert cell.latest_shift_K == pytest.approx(shift_K, abs=0.01)
    assert cell.standard_deviation_K == pytest.approx(shift_K / 3**0.5, abs=0.01)
    assert cell.drifting == ("poi_drift" in state.alarms) == bool(shift_K)


def test_another_furnace_step_is_not_drift(data):
    (cell,) = repeatability(melts(log(data, "lopsided-cycles.csv"))[:2], 0.1)
    assert abs(cell.latest_shift_K) > 0.1
    assert not cell.drifting


@pytest.mark.parametrize("seed", [10, 13, 19, 52])
def test_a_slow_recalescence_is_no_freeze_of_its_own(seed):
    run = simulate(find_scenario("large").vary(steps_K=[34.0], haste=[6.0]).noise_free(), 0)
    value_K = run.pyrometer_K + np.random.default_rng(seed).normal(0, 0.01, len(run.time_s))
    _, freeze = meltwatch.analyze(run.time_s, value_K)
    assert (freeze.temperature_K, freeze.flags) == (pytest.approx(run.freezes[0].reading_K, abs=0.01), ())
