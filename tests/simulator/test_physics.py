import itertools

import numpy as np
import pytest
from scipy import constants as codata

from meltwatch.model.cells import FIXED_POINTS
from meltwatch_simulator import DEMO_SPEED, SCENARIOS, ScenarioError, Transfer, simulate
from tests.radiometry import bench

C2 = codata.physical_constants["second radiation constant"][0]


def planck(wavelength_nm, temperature_K):
    return 1 / np.expm1(C2 / (1.00027 * wavelength_nm * 1e-9 * temperature_K))


def cubic_fits(run):
    """The POI of the averaged cubic less the true one, and the worst R², by plain polyfit."""
    melt = run.melts[0]
    t_s, t_ms, t_me, t_e = melt.limits_s
    fits, scores = [], []
    for start_s, end_s in itertools.product(np.linspace(t_s, t_ms, 7), np.linspace(t_me, t_e, 7)):
        inside = (run.time_s >= start_s) & (run.time_s <= end_s)
        x, y = run.time_s[inside] - melt.time_s, run.true_K[inside] - melt.temperature_K
        fits.append(np.polyfit(x, y, 3))
        scores.append(1 - np.var(y - np.polyval(fits[-1], x)) / np.var(y))
    cubic = np.mean(fits, axis=0)
    return np.polyval(cubic, -cubic[1] / 3 / cubic[0]), min(scores)


def test_the_large_cell_has_the_geometry_of_xie_et_al():
    run = simulate("large")
    (melt,) = run.melts
    assert (melt.duration_s, melt.inner_s) == pytest.approx((720, 480), abs=2)
    assert melt.time_s == pytest.approx((melt.limits_s[0] + melt.limits_s[3]) / 2, abs=5)
    distance_K, worst = cubic_fits(run)
    assert abs(distance_K) < 0.003
    assert 0.995 < worst < 0.9999  # near a cubic, and not one


def test_a_cubic_misses_the_least_slope_of_the_lopsided_cell():
    assert -1.4 < cubic_fits(simulate("lopsided"))[0] < -0.4


@pytest.mark.parametrize(
    ("name", "file", "poi_K", "poi_s", "until_s", "duration_s"),
    [
        ("small", "lp5-wc-c.txt", 3020.367, 204, 325, 313),
        ("shoulder", "lp5-fe-c.txt", 1426.723, 310, 790, 558),
    ],
)
def test_the_small_cells_resemble_measured_melts(data, name, file, poi_K, poi_s, until_s, duration_s):
    rows = [line.split() for line in (data / file).read_text().splitlines()]
    time_s = np.array([np.dot([int(part) for part in row[0].split(":")], [3600, 60, 1]) for row in rows], float)
    time_s -= time_s[0]
    measured_K = np.array([float(row[1]) for row in rows]) + 273.15 - poi_K
    run = simulate(name)
    # The two clocks are matched where each curve passes 5 K below its POI.
    simulated_K = run.true_K - run.melts[0].temperature_K
    shifted_s = run.time_s - run.time_s[np.argmax(simulated_K > -5)] + time_s[np.argmax(measured_K > -5)]
    error_K = np.interp(time_s, shifted_s, run.true_K) - np.interp(poi_s, shifted_s, run.true_K) - measured_K
    assert run.melts[0].duration_s == pytest.approx(duration_s, rel=0.04)
    assert np.abs(error_K[np.abs(measured_K) < 0.1][time_s[np.abs(measured_K) < 0.1] < until_s]).max() < 0.04
    assert np.abs(error_K[time_s < until_s]).max() < 1.5
    assert cubic_fits(run)[1] < 0.95


@pytest.mark.parametrize("name", ["large", "lopsided", "small", "shoulder", "short"])
def test_the_true_limits_are_the_extremes_of_the_derivatives(name):
    run = simulate(SCENARIOS[name].vary(interval_s=0.1, jitter=0, freeze=False))
    (melt,) = run.melts
    rate = np.gradient(run.true_K, run.time_s)
    bend = np.gradient(rate, run.time_s)

    def highest(values, start_s, end_s):
        return run.time_s[np.argmax(np.where((run.time_s > start_s) & (run.time_s < end_s), values, -np.inf))]

    t_s, t_e = highest(rate, 0, melt.time_s), highest(rate, melt.time_s, np.inf)
    found = (t_s, highest(-bend, t_s, t_e), highest(bend, t_s, t_e), t_e)
    assert melt.limits_s == pytest.approx(found, abs=2)
    assert melt.temperature_K == pytest.approx(np.interp(highest(-rate, t_s, t_e), run.time_s, run.true_K), abs=0.003)


@pytest.mark.parametrize("step_K", [12, 20, 40])
def test_the_heat_taken_up_is_the_latent_heat_plus_the_warming(step_K):
    scenario = SCENARIOS["small"].vary(steps_K=(step_K,), unevenness=0, gradient_K=0, leak=0, molten_s=600)
    run = simulate(scenario.vary(freeze=False).noise_free())
    cell, rise_K = scenario.cell, run.true_K[-1] - run.true_K[0]
    lag_K_s = np.trapezoid(run.furnace_K - run.true_K, run.time_s)
    assert lag_K_s == pytest.approx(cell.coupling_s * (cell.latent_K + rise_K) + cell.cavity_s * rise_K, rel=0.001)


@pytest.mark.parametrize("name", ["large", "lopsided", "small", "shoulder"])
def test_a_freeze_supercools_and_recovers_to_near_the_melting_point(name):
    run = simulate(name)
    (freeze,) = run.freezes
    before = (run.time_s > freeze.step_s) & (run.time_s < freeze.time_s)
    assert run.true_K[before].min() < freeze.temperature_K - 1
    assert freeze.temperature_K == pytest.approx(run.melts[0].temperature_K, abs=0.5)
    assert freeze.temperature_K == pytest.approx(run.true_K[run.time_s > freeze.limits_s[1]].max(), abs=0.002)


def test_without_supercooling_the_cavity_only_falls():
    run = simulate(SCENARIOS["small"].vary(supercool_K=0))
    assert np.diff(run.true_K[run.time_s > run.freezes[0].limits_s[0]]).max() < 0


def test_a_larger_step_gives_a_shorter_melt_and_cycles_repeat():
    run = simulate(SCENARIOS["lopsided"].vary(steps_K=(14, 20, 30, 20), solid_s=1200))
    durations_s = [melt.duration_s for melt in run.melts]
    assert durations_s[0] > durations_s[1] > durations_s[2]
    assert durations_s[3] == pytest.approx(durations_s[1], abs=0.5)
    assert len(run.freezes) == 4


def test_the_furnace_may_be_stepped_down_as_the_melt_ends():
    melt = simulate(SCENARIOS["small"].vary(molten_s=0)).melts[0]
    assert melt.duration_s == pytest.approx(simulate("small").melts[0].duration_s, abs=5)


def test_an_empty_furnace_has_no_pause():
    run = simulate("empty")
    assert run.melts == run.freezes == ()
    assert np.ptp(run.true_K) > 39
    assert np.abs(np.diff(run.true_K)[np.abs(run.true_K[1:] - 3020.85) < 10]).min() > 0.05


@pytest.mark.parametrize("point", FIXED_POINTS, ids=lambda point: point.name)
def test_any_fixed_point(point):
    run = simulate(SCENARIOS["small"].vary(temperature_K=point.temperature_K))
    assert np.interp(run.melts[0].time_s, run.time_s, run.true_K) == pytest.approx(point.temperature_K, abs=1e-4)
    assert np.abs(run.pyrometer_K - run.true_K + 0.45).max() < 0.15
    assert run.photodiode_A.min() > 0


def test_a_seed_fixes_the_run():
    scenario = SCENARIOS["small"].vary(wobble_K=0.5)
    first, other, again = (simulate(scenario, seed) for seed in (5, 6, 5))
    for name in ("time_s", "pyrometer_K", "photodiode_A", "furnace_K", "true_K"):
        assert np.array_equal(getattr(first, name), getattr(again, name))
        assert not np.array_equal(getattr(first, name), getattr(other, name))
    assert first.melts != other.melts


def test_the_pyrometer_has_its_offset_drift_noise_and_resolution():
    noisy = {"noise_K": 0.01, "correlated_K": 0.02, "correlation_s": 2.0, "resolution_K": 0.005}
    scenario = SCENARIOS["large"].vary(offset_K=1.0, drift_K_per_h=0.5, interval_s=0.1, **noisy)
    run = simulate(scenario)
    # A fixed factor in radiance is an offset that goes with T².
    error_K = run.pyrometer_K - run.true_K - (run.true_K / 3020.85) ** 2 - 0.5 * run.time_s / 3600
    assert abs(error_K.mean()) < 0.003
    assert error_K.std() == pytest.approx(np.hypot(0.01, 0.02), rel=0.06)
    assert np.corrcoef(error_K[20:], error_K[:-20])[0, 1] == pytest.approx(0.8 / np.e, abs=0.05)
    assert np.abs(run.pyrometer_K / 0.005 - np.round(run.pyrometer_K / 0.005)).max() < 1e-6
    assert run.melts[0].reading_K == pytest.approx(3021.85 + 0.5 * run.melts[0].time_s / 3600, abs=1e-6)


def test_the_photodiode_follows_planck():
    run = simulate(SCENARIOS["large"].vary(diode_nm=900, dark_A=1e-9).noise_free())
    np.testing.assert_allclose(run.photodiode_A, 1e-9 + 3e-3 * planck(900, run.true_K), rtol=1e-8)


@pytest.mark.parametrize("melts", [(0,), (0, 1)])
def test_the_spectra_give_back_the_lamp(melts):
    run = simulate(SCENARIOS["large"].vary(steps_K=(20, 18), transfer=Transfer(melts=melts)).noise_free())
    lamp = {r.wavelength_nm: r.signal for r in run.spectra.readings if r.source == "lamp"}
    time_s, at_nm, signal = np.array([r[:3] for r in run.spectra.readings if r.source == "blackbody"]).T
    radiance = bench.planck(at_nm, np.interp(time_s, run.time_s, run.true_K))
    irradiance = 2e-4 * 0.9997 * radiance * [lamp[nm] for nm in at_nm] / signal
    np.testing.assert_allclose(irradiance, run.spectra.true_W_m2_nm, rtol=1e-6)
    assert (at_nm[0], at_nm[-1]) == (250, 2500)
    assert len(run.spectra.measurements_s) == len(melts)


def test_the_demo_tells_its_story():
    run = simulate("demo")
    first, second, *later = run.melts
    ((start_s, stop_s),) = run.spectra.measurements_s
    assert first.limits_s[0] < start_s == pytest.approx(stop_s - 480)
    assert stop_s < first.limits_s[3] < run.freezes[0].time_s < second.limits_s[0]
    assert (first.limits_s[3] + 90 - first.step_s) / DEMO_SPEED == pytest.approx(40, abs=2)
    assert second.duration_s < 0.7 * 480 and second.limits_s[3] / DEMO_SPEED < 90
    assert min(melt.duration_s for melt in later) > 600


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"steps_K": ()}, "furnace step"),
        ({"steps_K": (-5,)}, "furnace step"),
        ({"steps_K": (0.001,)}, "does not melt"),
        ({"noise_K": -1}, "negative"),
        ({"interval_s": 0}, "above zero"),
        ({"interval_s": 1e-6}, "samples"),
        ({"offset_K": float("nan")}, "finite"),
        ({"offset_K": -4000}, "offset"),
        ({"temperature_K": 30}, "too cold"),
        ({"colour": 1}, "no field colour"),
        ({"latent_K": 0, "transfer": Transfer()}, "needs a melt"),
    ],
)
def test_an_impossible_scenario_is_refused(changes, words):
    with pytest.raises(ScenarioError, match=words):
        simulate(SCENARIOS["large"].vary(**changes))


@pytest.mark.parametrize(
    ("name", "samples", "mean_K", "sum_of_marks_s"),
    [
        ("large", 3208, 3018.4148367, 16230.767),
        ("lopsided", 2724, 3017.3684332, 13019.426),
        ("small", 846, 3012.6992423, 6754.047),
        ("shoulder", 1525, 1420.1633882, 11081.140),
        ("short", 2532, 3022.3628081, 11367.735),
        ("borderline", 927, 3012.1277918, 7813.096),
        ("empty", 2124, 3016.8478489, 0.000),
        ("day", 28252, 3016.9448459, 1104174.563),
        ("demo", 7460, 3019.4386003, 136965.124),
    ],
)
def test_a_released_scenario_keeps_its_numbers(name, samples, mean_K, sum_of_marks_s):
    run = simulate(name, seed=3)
    assert (len(run.time_s), run.pyrometer_K.mean()) == pytest.approx((samples, mean_K), abs=1e-5)
    marks_s = [mark_s for truth in run.melts + run.freezes for mark_s in (*truth.limits_s, truth.time_s)]
    assert sum(marks_s) == pytest.approx(sum_of_marks_s, abs=0.01)
