"""Many scans of an array: their darks, their lamps, their runs, and the uncertainty of their mean."""

import dataclasses

import numpy as np
import pytest

from meltwatch.errors import InputError, SeveralLampsError
from meltwatch.radiometry.comparable import MOST_SCANS
from meltwatch.radiometry.runs import bench_runs
from meltwatch.radiometry.transfer import transfer
from tests.radiometry.array import PIXELS_NM, scan, series
from tests.radiometry.bench import lamp_irradiance
from tests.radiometry.test_transfer import BENCH, irradiance, melt

DAY_S = 85_000  # a whole number of the modelled furnace's cycles
NOISE_LINES = ("blackbody signal", "lamp signal", "dark signal")


def result_of(scans, days=1):
    return transfer(bench_runs(scans), [melt(day * DAY_S) for day in range(days)], BENCH).result


def error_of(result):
    return irradiance(result) / lamp_irradiance(PIXELS_NM) - 1


def warned(result, words):
    return any(words in warning for warning in result.warnings)


def blackbody(first_s=200, **more):
    return series("blackbody", first_s, 8, own_dark=True, **more)


def lamp(first_s=-900, scans=5, **more):
    return series("lamp", first_s, scans, own_dark=True, **more)


def test_each_scan_takes_the_nearest_darks_of_its_own_exposure():
    stale = [dataclasses.replace(dark, value=dark.value + 300) for dark in series("dark", -5000, 3, exposure_ms=80)]
    scans = [
        *stale,
        *series("dark", -910, 3, exposure_ms=80),
        *series("lamp", -900, 5, exposure_ms=80),
        *series("dark", -890, 3, exposure_ms=120),
        *series("dark", 190, 3, exposure_ms=80),
        *series("blackbody", 200, 8, exposure_ms=120),
    ]
    numbered = [dataclasses.replace(one, id=number) for number, one in enumerate(scans)]
    result = result_of(numbered)
    assert error_of(result) == pytest.approx(0, abs=1e-7)
    assert result.warnings == ()
    assert result.scans == (*range(3, 14), *range(17, 25))


def test_a_dark_of_another_exposure_is_not_taken_and_the_user_is_told():
    result = result_of([*series("dark", -910, 3, exposure_ms=50), *series("lamp", -900, 2), *blackbody()])
    assert warned(result, "No dark scan of the same run has the exposure")


def test_net_values_lose_no_second_dark():
    net = [dataclasses.replace(one, value=one.value - one.dark) for one in lamp(values_are="net")]
    result = result_of([*net, *series("dark", -890, 3), *blackbody()])
    assert error_of(result) == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize("share", [0.1, 0.3])
def test_a_dark_that_has_seen_light_draws_a_warning(share):
    noise = np.random.default_rng(1)
    lit = dataclasses.replace(scan("lamp", -905, gain=share, noise=noise), about=scan("dark", 0).about)
    sound = [*series("dark", -909, 4, noise=noise), *series("lamp", -900, 5, noise=noise), *blackbody(noise=noise)]
    assert result_of(sound).warnings == ()
    assert warned(result_of([lit, *sound]), f"has the shape of the source, and holds {share:.0%}")


def test_a_dark_that_is_taken_off_net_values_draws_a_warning():
    already_net = [dataclasses.replace(one, value=one.value - one.dark, dark=None) for one in lamp()]
    assert warned(result_of([*already_net, *series("dark", -890, 3), *blackbody()]), "lies far above")


def test_counts_that_may_hold_their_dark_draw_a_warning():
    in_doubt = series("lamp", -900, 2, may_be_rate=True)
    assert warned(result_of([*in_doubt, *blackbody()]), "do not say whether their dark was subtracted")


def test_a_ratio_beside_counts_draws_a_warning():
    in_percent = lamp(gain=0.004, may_be_rate=True)
    in_percent = [dataclasses.replace(one, value=one.value - one.dark, dark=None) for one in in_percent]
    assert warned(result_of([*in_percent, *blackbody()]), "saved in the same mode")


@pytest.mark.parametrize(("name", "is_warned"), [(None, True), ("A", False)])
def test_unnamed_halves_from_either_side_of_the_blackbody_draw_a_warning(name, is_warned):
    halves = [*lamp(at_nm=PIXELS_NM[:128], lamp=name), *lamp(900, at_nm=PIXELS_NM[128:], lamp=name)]
    assert warned(result_of([*halves, *blackbody()]), "may be of two lamps") == is_warned


def test_the_sources_in_two_units_are_refused():
    with pytest.raises(InputError, match=r"different units: A \(blackbody\) and V \(lamp\)"):
        result_of([*lamp(unit="V"), *blackbody(unit="A")])


@pytest.mark.parametrize("names", [("A", "B"), ("A", None)])
def test_two_lamps_are_named_and_not_mixed(names):
    with pytest.raises(SeveralLampsError) as asked:
        result_of([*lamp(lamp=names[0]), *blackbody(), *lamp(900, lamp=names[1])])
    assert asked.value.lamps == names


@pytest.mark.parametrize(("gain", "is_warned"), [(1.0, False), (1.003, True), (1.006, True), (0.76, True)])
def test_unnamed_scans_that_differ_by_more_than_their_noise_draw_a_warning(gain, is_warned):
    for seed in range(10):
        noise = np.random.default_rng(seed)
        result = result_of([*lamp(noise=noise), *blackbody(noise=noise), *lamp(900, gain=gain, noise=noise)])
        assert warned(result, "The lamp's scans differ") == is_warned
        assert not warned(result, "blackbody readings differ")


def test_all_repeats_of_the_lamp_are_averaged():
    gains = (1.0, 1.0002, 0.9999, 1.0003, 1.0001)
    scans = [scan("lamp", -900 + 100 * turn, gain=gain, own_dark=True) for turn, gain in enumerate(gains)]
    result = result_of([*scans, *blackbody()])
    assert error_of(result) == pytest.approx(np.mean(gains) - 1, abs=1e-7)
    u_of_mean = np.std(gains, ddof=1) / np.sqrt(len(gains))
    assert result.spectrum[100].budget["lamp signal"] == pytest.approx(u_of_mean, rel=1e-3)


def test_a_change_of_gain_between_days_cancels_in_the_value_and_in_its_uncertainty():
    def two_days(gain):
        second = [*lamp(DAY_S - 900, scans=2, gain=gain), *blackbody(DAY_S + 200, gain=gain)]
        return result_of([*lamp(), *blackbody(), *second], days=2)

    steady = two_days(1.0)
    changed = two_days(1.01)
    assert error_of(changed) == pytest.approx(0, abs=1e-7)
    assert (changed.runs, changed.warnings) == (2, ())
    assert changed.spectrum[100].u_relative == pytest.approx(steady.spectrum[100].u_relative, rel=1e-6)


def test_a_blackbodys_scan_that_is_split_over_two_days_takes_each_days_lamp():
    first = [*lamp(), *blackbody(at_nm=PIXELS_NM[:100])]
    second = [*lamp(DAY_S - 900, gain=1.01), *blackbody(DAY_S + 200, gain=1.01, at_nm=PIXELS_NM[100:])]
    assert error_of(result_of(first + second, days=2)) == pytest.approx(0, abs=1e-7)


def test_a_lamp_that_changed_between_days_shows_in_the_budget_and_draws_a_warning():
    second = [*lamp(DAY_S - 900, gain=1.01), *blackbody(DAY_S + 200)]
    result = result_of([*lamp(), *blackbody(), *second], days=2)
    assert warned(result, "The lamp's runs differ by 1.00%")
    # The mean of two values has half their difference as its standard uncertainty.
    assert result.spectrum[100].budget["run-to-run scatter"] == pytest.approx(0.005, rel=0.02)


def test_the_noise_in_the_budget_is_the_scatter_of_the_results():
    """The darks are few, so that their noise, which no repeat shows, is a large part."""
    errors_in_u = []
    for seed in range(20):
        faint = {"noise": np.random.default_rng(seed), "gain": 0.02}
        scans = [*series("dark", -930, 12, **faint), *series("lamp", -900, 30, **faint)]
        scans += [*series("dark", 170, 12, **faint), *series("blackbody", 200, 60, **faint)]
        result = result_of(scans)
        u = [np.linalg.norm([point.budget.get(name, np.nan) for name in NOISE_LINES]) for point in result.spectrum]
        errors_in_u.append(error_of(result) / u)
    assert np.nanstd(errors_in_u) == pytest.approx(1, abs=0.06)
    assert np.nanmean(errors_in_u) == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize("exposure_ms", [250, 1200, 5000])
def test_an_overexposed_lamp_leaves_a_gap_and_no_low_value(exposure_ms):
    noise = np.random.default_rng(0)
    exposed = lamp(scans=20, exposure_ms=exposure_ms, noise=noise)
    clipped = [dataclasses.replace(one, value=one.value.clip(max=50_000)) for one in exposed]
    result = result_of([*clipped, *blackbody(exposure_ms=50)])
    is_gap = np.isnan(error_of(result))
    true_counts = scan("lamp", 0, exposure_ms).value
    assert is_gap[true_counts > 50_000].all()
    assert not is_gap[true_counts < 49_000].any()
    assert np.nanmean(error_of(result)[true_counts > 30_000]) == pytest.approx(0, abs=5e-4)
    assert warned(result, "clipped")


def test_more_scans_than_the_limit_are_refused():
    with pytest.raises(InputError, match="takes up to 20,000 scans"):
        transfer([lamp(scans=1) * MOST_SCANS + blackbody()], [melt()], BENCH)
