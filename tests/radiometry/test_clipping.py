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
