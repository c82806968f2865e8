"""Which readings count as clipped, where nobody states the full scale."""

import numpy as np
import pytest

from meltwatch.model.scans import Description, Scan
from meltwatch.radiometry.clipping import clipped

AT_NM = np.linspace(300, 1100, 2048)
SHAPE = np.exp(-(((AT_NM - 700) / 220) ** 2))


def found_in(counts, at_nm=AT_NM, **about):
    (mask,) = clipped([Scan.of(Description(source="lamp", **about), at_nm, counts)], None)
    return mask


def noisy(peak, random):
    light = peak * SHAPE
    return np.round(1000 + light + random.normal(0, np.sqrt(light / 3 + 36)))


def test_a_monochromators_flat_top_is_clipped():
    counts = [1982, 6238, 13977, 24821, 37375, 49895, *[60000] * 9]
    assert found_in(counts, np.arange(400, 1101, 50)).tolist() == [False] * 6 + [True] * 9


@pytest.mark.parametrize("full_scale", [4095, 16383, 60000, 64321, 65535, 200_000])
@pytest.mark.parametrize("overexposure", [1.02, 1.3, 5, 20, 1000])
def test_clipping_is_found_at_any_level_and_overexposure(full_scale, overexposure):
    counts = np.minimum(noisy(overexposure * full_scale, np.random.default_rng(1)), full_scale)
    assert (found_in(counts) == (counts == full_scale)).all()


@pytest.mark.parametrize("overexposure", [1.3, 5, 20])
def test_clipping_is_found_after_a_dark_was_subtracted(overexposure):
    random = np.random.default_rng(2)
    raw = np.minimum(noisy(overexposure * 60000, random), 60000)
    found = found_in(raw - random.normal(1000, 30, len(raw)).round(), values_are="net")
    assert found[raw == 60000].all()
    assert not found[raw < 0.97 * 60000].any()


@pytest.mark.parametrize(("overexposure", "dark_spread"), [(3, 300), (3, 600), (20, 2000), (200, 2000)])
def test_clipping_is_found_though_the_subtracted_darks_are_uneven_and_some_are_hot(overexposure, dark_spread):
    random = np.random.default_rng(4)
    dark = random.normal(4 * dark_spread, dark_spread, len(AT_NM)).round()
    dark[[900, 1100, 1101]] = 25_000
    raw = np.minimum(np.round(dark + overexposure * 60000 * SHAPE**2), 60000)
    found = found_in(raw - dark, values_are="net")
    assert found[raw == 60000].all()
    assert not found[raw < 25_000].any()


def test_a_stated_full_scale_holds_for_net_values_and_for_a_rate():
    raw = np.round(50000 * SHAPE)
    raw[1024] = 65535
    assert np.flatnonzero(found_in(raw - 1500, values_are="net", full_scale=65535)).tolist() == [1024]
    about = Description(source="lamp", unit="counts/s", values_are="rate", full_scale=65535)
    (found,) = clipped([Scan.of(about, AT_NM, raw / 0.02, integration_time_ms=20)], None)
    assert np.flatnonzero(found).tolist() == [1024]


def test_a_monochromators_amplifier_at_its_rail_is_clipped():
    at_nm = np.arange(300, 1101, 25.0)
    volts = 30 * np.exp(-(((at_nm - 700) / 220) ** 2))
    read = np.minimum(volts, 10) + np.random.default_rng(5).normal(0, 0.002, len(at_nm))
    assert (found_in(read, at_nm, unit="V") == (volts > 10)).all()


def test_smooth_spectra_of_many_shapes_are_left_alone():
    """Two humps, cut off anywhere. Once in some thousand times they merge into a top that is flat within 1 %."""
    mistaken = 0
    random = np.random.default_rng(6)
    for _ in range(2000):
        at_nm = np.linspace(random.uniform(200, 600), random.uniform(800, 2500), random.choice([30, 100, 2048]))
        height, middle_nm, width_nm = random.uniform([0.1, 500, 150], [1, 1500, 700], (2, 3)).T
        shape = np.exp(-(((at_nm[:, None] - middle_nm) / width_nm) ** 2)) @ height
        signal = 50_000 * shape / shape.max() * random.normal(1, 0.002, len(at_nm))
        mistaken += found_in(signal, at_nm, values_are="net").any()
    assert mistaken <= 1


@pytest.mark.parametrize("peak", [1000, 10000, 54707])
def test_sound_noisy_pixels_are_left_alone(peak):
    """A highest value of just 4095 or 16383 would count as clipped, so no peak lies near those."""
    random = np.random.default_rng(3)
    assert not any(found_in(noisy(peak, random)).any() for _ in range(500))


@pytest.mark.parametrize("peak", [300, 5000, 54707])
def test_a_rounded_peak_without_noise_is_left_alone(peak):
    assert not found_in(np.round(peak * SHAPE)).any()


def test_a_stated_full_scale_finds_a_single_pixel():
    counts = np.round(50000 * SHAPE)
    counts[900] = 61234
    assert not found_in(counts).any()
    assert np.flatnonzero(found_in(counts, full_scale=61234)).tolist() == [900]


def test_a_level_that_shows_in_one_scan_holds_for_the_others():
    barely = np.round(59000 * SHAPE)
    barely[1024] = 60000
    plainly = np.minimum(np.round(90000 * SHAPE), 60000)
    first, _ = clipped([Scan.of(Description(source="lamp"), AT_NM, one) for one in (barely, plainly)], None)
    assert np.flatnonzero(first).tolist() == [1024]
