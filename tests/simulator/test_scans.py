"""The array spectrometer, and transfers to several lamps."""

import itertools
import json
import re

import numpy as np
import pytest

from meltwatch_simulator import SCENARIOS, ArraySpectrometer, ScenarioError, Transfer, messages, simulate
from tests.radiometry.bench import planck
from tests.support import ROOT

START_S = 1_790_000_000
GEOMETRY_SR = 2e-4
EMISSIVITY = 0.9997
FULL_SCALE = 65535
TWO_LAMPS = SCENARIOS["large"].vary(transfer=Transfer(lamps=2))
ARRAY = TWO_LAMPS.vary(array=ArraySpectrometer())
SMALL_ARRAY = ARRAY.vary(pixels=32, lamp_scans=3, blackbody_scans=8)


def cavity_W_m2_nm(wavelength_nm, temperature_K):
    return GEOMETRY_SR * EMISSIVITY * planck(wavelength_nm, temperature_K)


def net_counts_per_ms(series):
    return (series.counts - series.dark_counts.mean(axis=0)) / series.integration_time_ms


def bodies(run, **options):
    stream = messages(run, "a", START_S, channels=["spectrum"], **options)
    return [json.loads(message.payload) for message in stream if message.topic == "meltwatch/a/spectrum"]


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


@pytest.mark.parametrize("melts", [(0,), (0, 1)])
def test_every_noise_free_blackbody_scan_gives_back_each_lamp(melts):
    run = simulate(ARRAY.vary(steps_K=(20, 18), melts=melts).noise_free())
    lamps = run.spectra.series[:2]
    blackbodies = run.spectra.series[2:]
    assert [len(series.time_s) for series in blackbodies] == [480 // len(melts)] * len(melts)
    for lamp, blackbody in itertools.product(lamps, blackbodies):
        cavity_K = np.interp(blackbody.time_s, run.time_s, run.true_K)
        ratio = net_counts_per_ms(lamp).mean(axis=0) / net_counts_per_ms(blackbody)
        irradiance = ratio * cavity_W_m2_nm(run.spectra.wavelength_nm, cavity_K[:, None])
        assert np.abs(irradiance / run.spectra.truth_by_lamp_W_m2_nm[lamp.lamp] - 1).max() < 1e-6


def test_the_default_array_is_as_the_manual_states():
    spectra = simulate(ARRAY).spectra
    assert spectra.wavelength_nm[[0, -1]].tolist() == [250, 1050]
    widths = np.diff(spectra.wavelength_nm) / (800 / 2047)
    assert widths[[0, -1]] == pytest.approx([1.06, 0.94], abs=0.003)
    assert [series.counts.shape for series in spectra.series] == [(60, 2048), (60, 2048), (480, 2048)]
    assert len({series.integration_time_ms for series in spectra.series}) == 3
    for series in spectra.series:
        assert series.counts.mean(axis=0).max() / FULL_SCALE == pytest.approx(0.8, abs=0.01)
        assert np.array_equal(series.counts, np.round(series.counts))


@pytest.mark.parametrize("scans", [1, 480, 4800])
def test_the_blackbody_scans_fill_the_measurement(scans):
    spectra = simulate(SMALL_ARRAY.vary(blackbody_scans=scans)).spectra
    ((start_s, stop_s),) = spectra.measurements_s
    blackbody = spectra.series[-1]
    assert stop_s - start_s == pytest.approx(480)
    assert blackbody.time_s - start_s == pytest.approx((np.arange(scans) + 0.5) * 480 / scans, abs=1e-3)
    assert blackbody.dark_time_s.max() < start_s


def test_the_dark_signal_is_a_pedestal_and_a_current_of_each_pixel():
    short = simulate(ARRAY.vary(blackbody_scans=1).noise_free()).spectra.series[0]
    long = simulate(ARRAY.vary(blackbody_scans=1, overexposure=3).noise_free(), seed=1).spectra.series[0]
    counts_per_ms = (short.dark_counts[0] - 1000) / short.integration_time_ms
    assert long.dark_counts[0] == pytest.approx(1000 + counts_per_ms * long.integration_time_ms)
    assert np.median(counts_per_ms) == pytest.approx(2, rel=0.05)
    assert np.log(counts_per_ms).std() == pytest.approx(0.3, rel=0.05)


def test_the_noise_is_shot_noise_and_read_noise_and_has_no_bias():
    noisy = simulate(ARRAY, seed=1).spectra.series[-1]
    exact = simulate(ARRAY.noise_free()).spectra.series[-1]
    for counts, exact_counts in ((noisy.counts, exact.counts), (noisy.dark_counts, exact.dark_counts)):
        variance = (exact_counts - 1000) / 3 + 6**2 + 1 / 12
        deviations = (counts - exact_counts) / np.sqrt(variance)
        for band in np.array_split(deviations, 8, axis=1):
            assert band.std() == pytest.approx(1, abs=4 / np.sqrt(2 * band.size))
            assert band.mean() == pytest.approx(0, abs=4 / np.sqrt(band.size))


def test_a_seed_fixes_the_counts():
    first, again, other = (simulate(SMALL_ARRAY, seed).spectra.series[0].counts for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("overexposure", [1.3, 2, 50, 10_000])
def test_overexposure_clips_at_full_scale_and_leaves_the_other_pixels_linear(overexposure):
    overexposed = SMALL_ARRAY.vary(overexposure=overexposure)
    sound_series = simulate(SMALL_ARRAY.noise_free()).spectra.series
    clipped_series = simulate(overexposed.noise_free()).spectra.series
    for sound, clipped in zip(sound_series, clipped_series, strict=True):
        factor = clipped.integration_time_ms / sound.integration_time_ms
        assert factor == pytest.approx(overexposure, rel=0.01)
        assert clipped.counts == pytest.approx(np.minimum(1000 + factor * (sound.counts - 1000), FULL_SCALE))
    assert [series.counts.max() for series in simulate(overexposed).spectra.series] == [FULL_SCALE] * 3


def test_the_lamps_differ_in_level_and_in_colour():
    spectra = simulate(TWO_LAMPS.vary(wavelengths_nm=(250, 555, 2500))).spectra
    ratio = spectra.truth_by_lamp_W_m2_nm["FEL 2"] / spectra.truth_by_lamp_W_m2_nm["FEL 1"]
    colour = planck(spectra.wavelength_nm, 3084.5) / planck(spectra.wavelength_nm, 3100)
    assert spectra.true_W_m2_nm[1] == pytest.approx(0.1)
    assert ratio == pytest.approx(0.96 * colour / colour[1])
    assert ratio.max() < 0.995


def test_each_scan_is_one_message_and_darks_come_before_each_series():
    run = simulate(SMALL_ARRAY)
    scans = bodies(run)
    expected = []
    for series, source, lamp in zip(
        run.spectra.series, ("lamp", "lamp", "blackbody"), ("FEL 1", "FEL 2", None), strict=True
    ):
        shared = {
            "unit": "counts",
            "integration_time_ms": series.integration_time_ms,
            "full_scale": FULL_SCALE,
            "wavelength_nm": run.spectra.wavelength_nm.tolist(),
        }
        for time_s, counts in zip(series.dark_time_s, series.dark_counts, strict=True):
            expected.append({"t": round(START_S + time_s, 6), "source": "dark", "value": counts.tolist(), **shared})
        if lamp:
            shared["lamp"] = lamp
        for time_s, counts in zip(series.time_s, series.counts, strict=True):
            expected.append({"t": round(START_S + time_s, 6), "source": source, "value": counts.tolist(), **shared})
    assert len(scans) == 3 * 5 + 2 * 3 + 8
    assert scans == expected
    assert np.diff([scan["t"] for scan in scans]).min() > 0
    assert {type(count) for scan in scans for count in scan["value"]} == {int}


def test_noise_free_messages_keep_every_digit():
    run = simulate(SMALL_ARRAY.noise_free())
    assert bodies(run)[-1]["value"] == run.spectra.series[-1].counts[-1].tolist()


def test_a_monochromator_scans_named_lamps_one_after_another():
    run = simulate(TWO_LAMPS.noise_free())
    readings = bodies(run)
    groups = {lamp: list(group) for lamp, group in itertools.groupby(readings, lambda reading: reading.get("lamp"))}
    assert list(groups) == ["FEL 1", "FEL 2", None]
    blackbody = groups.pop(None)
    cavity_K = np.interp([reading["t"] - START_S for reading in blackbody], run.time_s, run.true_K)
    responsivity = [reading["value"] for reading in blackbody] / cavity_W_m2_nm(run.spectra.wavelength_nm, cavity_K)
    for lamp, group in groups.items():
        irradiance = [reading["value"] for reading in group] / responsivity
        np.testing.assert_allclose(irradiance, run.spectra.truth_by_lamp_W_m2_nm[lamp], rtol=1e-6)


def test_a_monochromators_only_lamp_is_not_named():
    readings = bodies(simulate(TWO_LAMPS.vary(lamps=1)))
    assert {tuple(reading) for reading in readings} == {("t", "value", "unit", "wavelength_nm", "source")}


def test_the_arrays_files_give_back_each_lamp(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = "--spectrometer array --lamps 2 --pixels 16 --lamp-scans 3 --blackbody-scans 12 --noise-free --offset-K 0"
    outcome = cli("simulate", "--out", "melt.csv", *flags.split())
    log = table("melt.csv")
    dark = table("melt-dark.csv")

    def counts_per_ms(scans):
        (exposure_ms,) = set(scans["integration_time_ms"])
        dark_counts = dark["signal"][dark["integration_time_ms"] == exposure_ms].reshape(5, 16).mean(axis=0)
        return (scans["signal"].reshape(-1, 16) - dark_counts) / exposure_ms

    blackbody = table("melt-blackbody.csv")
    assert blackbody.dtype.names == ("time_s", "wavelength_nm", "signal", "integration_time_ms")
    cavity_K = np.interp(blackbody["time_s"], log["time_s"], log["temperature_K"])
    responsivity = counts_per_ms(blackbody) / cavity_W_m2_nm(blackbody["wavelength_nm"], cavity_K).reshape(12, 16)
    for number in (1, 2):
        irradiance = counts_per_ms(table(f"melt-lamp-{number}.csv")).mean(axis=0) / responsivity.mean(axis=0)
        np.testing.assert_allclose(irradiance, table(f"melt-truth-{number}.csv")["irradiance_W_m2_nm"], rtol=1e-6)
        assert f"--blackbody melt-blackbody.csv --lamp melt-lamp-{number}.csv --dark melt-dark.csv" in outcome.err


@pytest.mark.parametrize(
    ("flags", "endings"),
    [
        ("--transfer", "blackbody lamp truth"),
        ("--lamps 2", "blackbody lamp-1 lamp-2 truth-1 truth-2"),
        ("--spectrometer array --pixels 8", "blackbody dark lamp truth"),
    ],
)
def test_the_files_of_each_kind_of_transfer(cli, tmp_path, flags, endings):
    cli("simulate", "--out", tmp_path / "melt.csv", *flags.split())
    assert {path.stem.removeprefix("melt-") for path in tmp_path.glob("melt-*")} == set(endings.split())


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--pixels 512", "--pixels has no effect without an array"),
        ("--transfer --lamp-scans 5", "--lamp-scans has no effect"),
        ("--lamps 2 --blackbody-scans 5", "--blackbody-scans has no effect"),
        ("--spectrometer monochromator --overexposure 2", "Add --spectrometer array"),
        ("--lamps 0", "from 1 to 10"),
        ("--lamps 11", "from 1 to 10"),
        ("--spectrometer array --pixels 1", "from 2 to 16,384"),
        ("--spectrometer array --lamp-scans 0", "lamp_scans is 0"),
        ("--spectrometer array --blackbody-scans 50000", "Give fewer scans or pixels"),
        ("--spectrometer array --pixels 2 --lamps 10 --lamp-scans 99999", "under 1 ms apart"),
        ("--spectrometer array --overexposure 0", "above zero"),
        ("--spectrometer array --overexposure nan", "finite"),
        ("--spectrometer array --overexposure 1e30", "at most 10,000"),
        ("--spectrometer array --scenario empty", "needs a melt"),
    ],
)
def test_flags_that_cannot_work_are_refused_before_anything_is_written(cli, tmp_path, flags, words):
    assert words in cli("simulate", "--out", tmp_path / "melt.csv", *flags.split(), code=2).err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"transfer": None}, "without a transfer"),
        ({"lamps": 1.5}, "whole number"),
        ({"melts": (0, 1), "blackbody_scans": 1}, "one for each melt"),
        ({"pedestal_counts": 60_000}, "at most 30,000"),
    ],
)
def test_an_array_that_cannot_work_is_refused(changes, words):
    with pytest.raises(ScenarioError, match=words):
        ARRAY.vary(**changes)


def test_the_manuals_python_runs():
    page = (ROOT / "docs" / "simulator.md").read_text(encoding="utf-8")
    for example in re.findall(r"```python\n(.*?)```", page, re.S):
        exec(example, {})
