import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meltwatch.errors import InputError
from meltwatch.model import Limits, PlateauSettings
from meltwatch.plateau import analyze_limits, fit_detail, robustness
from meltwatch.plateau.curve import Curve
from meltwatch.plateau.multifit import Ranges
from tests.plateau.curves import WC_C, near_cubic, sharp
from tests.plateau.logs import MEASURED, log
from tests.plateau.trials import melts, polyfit_loop


def within(recording, limits_s, **rules):
    return analyze_limits(recording.time_s, recording.temperature_K, Limits(*limits_s), PlateauSettings(**rules))


@pytest.mark.parametrize(
    ("name", "limits_s", "poi_K", "accepted", "tried"),
    [
        ("lp5-wc-c.txt", (23, 110, 274, 336), 3020.367112, 308, 2145),
        ("lp5-fe-c.txt", (47, 224, 437, 605), 1426.723018, 2216, 11984),
        ("near-cubic.csv", (540, 660, 1140, 1260), 3020.598870, 14641, 14641),
    ],
)
def test_given_limits_give_the_listed_values(data, name, limits_s, poi_K, accepted, tried):
    melt = within(log(data, name), limits_s)
    assert melt.temperature_K == pytest.approx(poi_K, abs=1e-5)
    assert (melt.fits.accepted, melt.fits.tried) == (accepted, tried)
    assert melt.flags == ("limits_given",)


@settings(max_examples=30)
@given(
    seed=st.integers(0, 10**6),
    samples=st.integers(40, 90),
    noise_K=st.floats(0.001, 0.15),
    bend_K=st.floats(0, 2),
    zero_s=st.sampled_from([0, 1.79e9]),
)
def test_equals_a_polyfit_loop_on_uneven_samples(seed, samples, noise_K, bend_K, zero_s):
    random = np.random.default_rng(seed)
    time_s = zero_s + np.cumsum(random.uniform(0.05, 1, samples) ** 2 * 20)
    x = 2 * (time_s - time_s[0]) / np.ptp(time_s) - 1
    value_K = WC_C + 0.5 * x + 5 * x**3 + bend_K * x**6 + random.normal(0, noise_K, samples)
    limits_s = tuple(time_s[[0, samples // 6, -samples // 5, -1]])
    outcome = Ranges(Curve(time_s, value_K)).fit(Limits(*limits_s), 0.995)
    poi_K, accepted, tried = polyfit_loop(time_s, value_K, limits_s)
    assert (outcome.fits.accepted, outcome.fits.tried) == (accepted, tried)
    assert (outcome.poi and outcome.poi[1]) == pytest.approx(poi_K, abs=1e-7)


@pytest.mark.parametrize("name", MEASURED)
def test_sharp_knees_move_found_limits_and_never_given_ones(data, name):
    recording = log(data, name)
    (found,) = melts(recording)
    assert found.flags == ("inner_limits_moved",)
    assert found.fit_limits_s[1] > found.limits_s[1]
    assert within(recording, found.fit_limits_s).temperature_K == pytest.approx(found.temperature_K, abs=1e-9)

    stays = within(recording, recording.melts[0].limits_s)
    assert stays.flags == ("limits_given", "no_fit_accepted")
    assert stays.fit_limits_s == recording.melts[0].limits_s
    assert stays.methods_K["multifit"] is None
    assert stays.temperature_K == pytest.approx(recording.melts[0].temperature_K, abs=0.01)


def test_noise_relaxes_the_threshold_and_then_defeats_the_fit():
    cell = sharp(length_s=500, range_K=0.3)
    flags = [melts(cell.read(1, noise_K))[0].flags for noise_K in (0.001, 0.012, 0.05)]
    assert [one[-1] for one in flags] == ["inner_limits_moved", "threshold_relaxed", "no_fit_accepted"]


def test_ends_are_thinned_above_1500_in_a_band():
    melt = within(near_cubic().read(1, rate_hz=20), near_cubic().melts[0].limits_s)
    assert melt.fits.tried == 1500**2
    assert melt.temperature_K == pytest.approx(WC_C, abs=0.001)


@pytest.mark.parametrize(
    ("limits_s", "words"),
    [
        ((700, 600, 1100, 1200), "not in order"),
        ((0, 1, np.nan, 3), "not in order"),
        ((5e3, 6e3, 7e3, 8e3), "run from 0"),
    ],
)
def test_bad_limits_are_explained(limits_s, words):
    with pytest.raises(InputError, match=words):
        within(near_cubic().read(1), limits_s)


def test_too_few_samples_give_no_uncertainty():
    melt = within(near_cubic().read(1, rate_hz=1 / 60), near_cubic().melts[0].limits_s)
    assert melt.temperature_K == pytest.approx(WC_C, abs=0.2)
    assert (melt.u_K, melt.u_fit_K, melt.budget) == (None, None, ())


def test_the_older_methods_and_the_liquidus_on_a_cubic():
    (melt,) = melts(near_cubic(floor=0.03, peak_K_per_s=0.07).read(1, noise_K=0.001))
    assert melt.methods_K == pytest.approx(
        dict.fromkeys(["multifit", "cct", "half_width", "histogram"], WC_C), abs=0.02
    )
    # The tangent rises at 3 % of the peak rate for the second half of 720 s.
    assert melt.liquidus_K[0] == melt.temperature_K
    assert melt.liquidus_K[1] - WC_C == pytest.approx(0.03 * 0.07 * 360, rel=0.1)


def test_the_papers_robustness(data):
    recording = log(data, "near-cubic.csv")
    rows = robustness(recording.time_s, recording.temperature_K, melts(recording)[0])
    allowed_K = {"baseline": 0, "smoothing": 0.002, "outer_range": 0.002, "inner_range": 0.004, "threshold": 0.004}
    assert {row.table for row in rows} == set(allowed_K)
    assert all(abs(row.shifts_K["multifit"]) <= allowed_K[row.table] for row in rows)
    assert any(row.shifts_K["multifit"] for row in rows)


def test_the_map_of_fits_shows_what_polyfit_gives():
    recording = near_cubic().read(1)
    detail = fit_detail(recording.time_s, recording.temperature_K, melts(recording)[0])
    start_s, end_s = detail.map_start_s[7], detail.map_end_s[-3]
    poi_K, _, _ = polyfit_loop(recording.time_s, recording.temperature_K, (start_s, start_s, end_s, end_s))
    assert detail.map_poi_K[7][-3] == pytest.approx(poi_K, abs=1e-7)
    assert detail.map_accepted[7][-3]
    assert len(detail.residual_K) == len(detail.time_s) > 700


@pytest.mark.parametrize("seed", range(3))
def test_the_fewer_ends_of_found_limits_give_the_poi_of_all(seed):
    recording = near_cubic().read(seed, rate_hz=10)
    (found,) = melts(recording)
    every = within(recording, found.fit_limits_s)
    assert found.fits.tried == 400**2 < every.fits.tried / 5
    assert found.temperature_K == pytest.approx(every.temperature_K, abs=1e-5)
