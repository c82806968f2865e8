"""The forecast from a cell's earlier melts, and the plan for the next."""

from dataclasses import replace
from functools import cache

import msgspec
import numpy as np
import pytest
from scipy import stats

from benchmarks import forecast as benchmark
from meltwatch.ingest.logs import LogOptions, read_log
from meltwatch.model import Plateau, PlateauSettings
from meltwatch.plateau import plan, plans
from meltwatch.plateau.forecast.outlook import Chances
from tests.plateau import series
from tests.plateau.curves import Recording, lumped, sharp, simulated
from tests.plateau.trials import Tracker, feed, melts, plateaus, trials, watch

both_ways = pytest.mark.parametrize("channels", [lambda one: one, Recording.without_furnace], ids=["furnace", "alone"])
SETTINGS = PlateauSettings()


@cache
def thrice():
    """Three melts of 740 s, read by a pyrometer that drifts by 0.1 K an hour."""
    recording = lumped(steps_K=(16.0, 16.1, 15.95)).read(1)
    return replace(recording, temperature_K=recording.temperature_K + 0.1 * recording.time_s / 3600)


def states_after(history, recording, at_s, **settings):
    tracker, done, states = Tracker(PlateauSettings(**settings), history), 0, []
    for end in recording.time_s.searchsorted(at_s):
        feed(tracker, recording, done, end)
        states.append(tracker.state())
        done = end
    return states


def a_day_later(recording):
    shifted = [replace(melt, limits_s=tuple(np.add(melt.limits_s, 86_400))) for melt in recording.melts]
    return replace(recording, time_s=recording.time_s + 86_400, melts=tuple(shifted))


def half_width(state):
    return np.ptp(state.duration_range_s) / 2 / state.duration_s


def test_chances_are_students():
    chances = Chances.of(np.array([3.0]), np.array([2.0]), np.ones(1))
    exact = stats.t(6, 3, 2)
    assert [chances.quantile(share) for share in (0.025, 0.5, 0.975)] == pytest.approx(
        exact.ppf([0.025, 0.5, 0.975]), abs=0.04
    )
    assert chances.below(5) == pytest.approx(exact.cdf(5), abs=0.003)
    assert 3 + 2 * chances.u == pytest.approx(exact.ppf(stats.norm.cdf(2)), rel=0.01)


@both_ways
def test_a_repeated_melt_gets_its_yes_in_time_and_a_narrow_band(channels):
    (first, _, third), _ = trials(channels(thrice()))
    assert third.truth.duration_s > 700
    assert "yes" not in {state.measurement_fits for state in first.states.values()}
    said_s = [state.time_s for state in third.states.values() if state.measurement_fits == "yes"]
    assert said_s and max(said_s) + 480 < third.truth.limits_s[3]
    half = third.states[0.5]
    assert half.duration_s == pytest.approx(third.truth.duration_s, rel=0.02)
    assert half_width(half) < 0.07
    assert abs(half.poi_K - third.result.temperature_K) < min(0.03, 2 * half.poi_u_K)
    assert 2 * half.poi_u_K < 0.1


def test_the_best_start_lays_the_measurement_over_the_flattest_part():
    clean, state = lumped(steps_K=(16.0, 16.1, 15.95)), trials(thrice())[0][2].states[0.25]
    starts_s = np.arange(clean.melts[2].at(0), clean.melts[2].at(1) - 480)
    rise_K = np.subtract(*(np.interp(starts_s + by_s, clean.time_s, clean.temperature_K) for by_s in (480, 0)))
    assert state.best_start_s == pytest.approx(starts_s[rise_K.argmin()], abs=10)
    assert state.best_start_s <= state.latest_start_s


@both_ways
@pytest.mark.parametrize("step_K", [11, 26])
def test_another_step_widens_the_forecast_and_is_covered(channels, step_K):
    other = a_day_later(channels(lumped(steps_K=(step_K,)).read(2)))
    truth = other.melts[0]
    for state in states_after(plateaus(channels(thrice())), other, truth.at(np.array([0.3, 0.5, 0.7]))):
        assert state.duration_range_s[0] < truth.duration_s < state.duration_range_s[1]
        assert half_width(state) > 0.02
        assert state.measurement_fits != "yes" or state.time_s + 480 < truth.limits_s[3]


@both_ways
def test_a_step_turned_down_is_noticed(channels):
    history = plateaus(channels(simulated("lopsided", steps_K=(18, 18)).read(1)))
    turned = a_day_later(channels(simulated("lopsided", turn_down_to=0.5, turn_down_at=0.3).read(2)))
    truth, usual_s = turned.melts[0], history[0].duration_s
    before, after = states_after(history, turned, truth.at(0) + usual_s * np.array([0.15, 0.7]))
    assert truth.duration_s > 1.3 * usual_s
    assert before.duration_s == pytest.approx(usual_s, rel=0.02)
    assert after.duration_s == pytest.approx(truth.duration_s, rel=0.1)
    assert after.duration_range_s[0] < truth.duration_s < after.duration_range_s[1]
    assert half_width(after) > 2 * half_width(before)


def test_the_heat_balance_holds_on_a_ramp_that_outlasts_the_melt():
    """There a melt that is ahead meets a cooler furnace, which holds it back."""
    recording = series.tuning(3033)
    (state,), found = watch(recording.cut(0, recording.melts[3].at(0)), [recording.melts[2].at(0.9)])
    third = [one for one, _ in found if one.kind == "melt"][2]
    assert third.duration_s > 3000
    assert state.end_range_s == pytest.approx((third.limits_s.end_s,) * 2, abs=100)


def test_a_melt_like_none_before_is_forecast_from_its_own_curve():
    other = a_day_later(sharp(length_s=330).read(2))
    (state,) = states_after(plateaus(thrice()), other, [other.melts[0].at(0.5)])
    assert state.duration_range_s[0] < other.melts[0].duration_s < state.duration_range_s[1]
    assert abs(state.poi_K - melts(other)[0].temperature_K) < 2 * state.poi_u_K < 0.2


@both_ways
def test_neither_batches_nor_a_restart_change_the_forecast(channels):
    recording = channels(thrice())
    half_s = recording.melts[2].at(0.5)
    tracker, end = Tracker(SETTINGS), recording.time_s.searchsorted(half_s)
    feed(tracker, recording, 0, end)
    stored = msgspec.json.decode(msgspec.json.encode(tracker.history), type=list[Plateau])
    restarted = states_after(stored, recording.cut(tracker.resume_s, np.inf), [half_s])[0]
    often = states_after([], recording, np.arange(half_s - 400, half_s + 1, 4))[-1]

    def figures(state):
        return [state.poi_K, state.poi_u_K, *state.end_range_s, state.best_start_s, state.least_slope.temperature_K]

    assert figures(restarted) == pytest.approx(figures(tracker.state()), abs=1e-6)
    assert figures(often) == pytest.approx(figures(tracker.state()), abs=1e-6)


def test_a_cell_that_has_erred_before_gets_a_wider_band():
    history, again = melts(thrice()), a_day_later(lumped(steps_K=(16.0,)).read(2))
    assert "end_error" in history[-1].traits and "end_error" not in history[0].traits
    erred = [
        msgspec.structs.replace(one, traits=one.traits | {"end_error": 5, "multifit_error": -5}) for one in history
    ]
    usual, wider = (states_after(one, again, [again.melts[0].at(0.6)])[0] for one in (history, erred))
    assert half_width(wider) > 2 * half_width(usual) and wider.poi_u_K > 2 * usual.poi_u_K


def test_a_melt_stored_without_its_outline_still_gives_its_length():
    cell = lumped(steps_K=(8.0,))
    stored = [msgspec.structs.replace(melt, outline=None, traits={}) for melt in melts(cell.read(1))]
    again = a_day_later(cell.read(2))
    taught, untaught = (states_after(one, again, [again.melts[0].at(0.3)])[0] for one in (stored, []))
    assert abs(taught.duration_s - cell.melts[0].duration_s) < abs(untaught.duration_s - cell.melts[0].duration_s)
    assert plan(stored, SETTINGS).duration_s == pytest.approx(cell.melts[0].duration_s, rel=0.02)


@pytest.mark.parametrize("duration", ["inner", "band"])
def test_the_forecast_is_of_the_duration_that_the_station_counts(duration):
    (*_, third), _ = trials(thrice(), duration=duration, required_s=100)
    assert third.result.duration_s < 0.9 * third.truth.duration_s
    assert third.states[0.5].duration_s == pytest.approx(third.result.duration_s, rel=0.05)


@pytest.mark.parametrize("step_K", [10, 16, 22, 30])
def test_the_plan_covers_what_a_step_gives(step_K):
    true_s = lumped(steps_K=(step_K,)).melts[0].duration_s
    narrow, informed = (
        plan(one, SETTINGS, step_K) for one in (melts(thrice()), melts(lumped(steps_K=(12, 26)).read(1)))
    )
    assert all(one.duration_range_s[0] < true_s < one.duration_range_s[1] for one in (narrow, informed))
    assert informed.duration_s == pytest.approx(true_s, rel=0.03)
    assert 480 < lumped(steps_K=(narrow.advised_step_K,)).melts[0].duration_s < 620


def test_a_plan_says_why_it_has_no_length():
    history = melts(thrice())
    assert "furnace channel" in plan(melts(thrice().without_furnace()), SETTINGS, 20).reason
    assert plan(history, PlateauSettings(cell="Re-C"), 20).duration_s is None
    assert plans([], SETTINGS) == []
    far = plan(history, SETTINGS, 200)
    assert (far.duration_s, far.melts) == (None, 3) and "too far" in far.reason
    assert "No step" in plan(history, PlateauSettings(required_s=9000)).reason


def test_the_benchmark_on_a_few_cells():
    found = [one for seed in (5002, 5003, 5006) for one in benchmark.cases(series.tuning(seed).without_furnace())]
    repeated = benchmark.figures([one for one in found if one.role == "repeat"])
    assert repeated["Melts"] == 6
    assert repeated["POI at half time: median error / mK"] <= 30 and repeated["… median U / mK"] <= 100
    assert repeated["Length at half time: median error / %"] <= 2
    assert all(value >= 85 for name, value in benchmark.figures(found).items() if name.endswith("covers / %") and value)


@pytest.mark.parametrize("name", ["lp5-wc-c.txt", "lp5-fe-c.txt"])
def test_a_measured_melt_is_known_again(data, name):
    samples = read_log(data / name, LogOptions(unit="C")).channels["pyrometer"].usable()
    first = Recording(samples.time_s, samples.value, None, ())
    (melt,), again = melts(first), replace(first, time_s=samples.time_s + 86_400, temperature_K=samples.value + 0.05)
    at_s = 86_400 + melt.limits_s.start_s + melt.duration_s * np.array([0.4, 0.5, 0.6])
    for state in states_after(plateaus(first), again, at_s):
        assert state.duration_s == pytest.approx(melt.duration_s, rel=0.02)
        assert state.poi_K == pytest.approx(melt.temperature_K + 0.05, abs=0.005)
