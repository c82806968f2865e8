"""Transfers from several files: runs on the bench, darks, named lamps and a monitor's export."""

import json
from datetime import UTC, datetime

import numpy as np
import pytest

from tests.cli.test_transfer import BENCH
from tests.radiometry import bench, makers
from tests.radiometry.bench import write_csv

NM = np.arange(400, 901, 50)
TIME_S = np.arange(1800.0)
START_S = datetime(2026, 3, 14, 10, tzinfo=UTC).timestamp()
DAY_S = 86_400
BLACKBODY = bench.blackbody_signal(NM, bench.REFERENCE_K)
LAMP = bench.responsivity(NM) * bench.lamp_irradiance(NM)


@pytest.fixture
def transfer(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_melt(tmp_path / "melt.csv", START_S)

    def run(arguments, code=0):
        done = cli("transfer", *arguments.split(), *BENCH, "--json", code=code)
        return done.err if code else json.loads(done.out) | {"said": done.err}

    return run


def write_melt(path, start_s):
    write_csv(path, "time_s,T_K", start_s + TIME_S, bench.melt_K(TIME_S))


def write_scan(path, signal, time_s=None):
    if time_s is None:
        write_csv(path, "wavelength_nm,signal", NM, signal)
    else:
        write_csv(path, "time_s,wavelength_nm,signal", [time_s] * len(NM), NM, signal)


def ratio_to_truth(result):
    return np.array([point["irradiance_W_m2_nm"] for point in result["spectrum"]]) / bench.lamp_irradiance(NM)


def is_warned(result, words):
    return sum(words in warning for warning in result["warnings"]) == 1


@pytest.mark.parametrize("is_dated", [True, False])
def test_a_change_of_gain_between_runs_cancels(transfer, tmp_path, is_dated):
    for day, gain in enumerate((1.0, 1.2)):
        start_s = START_S + day * DAY_S if is_dated else 0
        write_melt(tmp_path / f"m{day}", start_s)
        write_scan(tmp_path / f"b{day}", gain * BLACKBODY, start_s + 900)
        write_scan(tmp_path / f"l{day}", gain * LAMP, start_s + 3000 if is_dated else None)
    days = "--melt m0 --melt m1 --blackbody b0 --blackbody b1"
    result = transfer(days + (" --lamp l1 --lamp l0" if is_dated else " --lamp l0 --lamp l1"))
    assert ratio_to_truth(result) == pytest.approx(1, abs=2e-4)
    assert result["runs"] == 2
    assert max(point["u_relative"] for point in result["spectrum"]) < 0.002
    write_scan(tmp_path / "untimed", LAMP)
    assert is_warned(transfer(f"{days} --lamp untimed"), "gain between the runs does not cancel")


def test_dark_files_serve_the_scans_of_their_exposure(transfer, tmp_path):
    for name, signal, exposure_ms in (("b", BLACKBODY, 30), ("l", LAMP, 75), ("d30", 0 * NM, 30), ("d75", 0 * NM, 75)):
        counts = 1500 + 4 * exposure_ms + 30 * exposure_ms * signal
        (tmp_path / name).write_text(makers.spectra_suite(NM, counts, None, exposure_ms))
    files = "--melt melt.csv --blackbody b --lamp l --zone UTC"
    result = transfer(f"{files} --dark d75 --dark d30")
    assert ratio_to_truth(result) == pytest.approx(1, abs=2e-4)
    assert not any("dark" in warning for warning in result["warnings"])
    assert any("dark" in warning for warning in transfer(files)["warnings"])


def test_an_export_gives_each_lamp_its_own_result(transfer, tmp_path):
    scans = [
        (100, 20 + LAMP, "lamp,0,A,false"),
        (200, 20 + 2 * LAMP, "lamp,0,B,false"),
        (300, 20 + 5 * LAMP, "lamp,0,A,true"),
        (400, 20 + 0 * NM, "dark,0,,false"),
        (900, 20 + BLACKBODY, "blackbody,0,,false"),
    ]
    rows = [
        f"{START_S + time_s},{at_nm},{value},{rest}"
        for time_s, signal, rest in scans
        for at_nm, value in zip(NM, signal, strict=True)
    ]
    (tmp_path / "e").write_text("\n".join(["t,wavelength_nm,signal,source,flag,lamp,dismissed", *rows, ""]))
    files = "--melt melt.csv --blackbody e --lamp e"
    question = transfer(files, code=2).splitlines()[-1]
    assert "A" in question and "B" in question and "lamp" in question
    for name, brightness in (("A", 1), ("B", 2)):
        result = transfer(f"{files} --lamp-name {name}")
        assert ratio_to_truth(result) == pytest.approx(brightness, rel=2e-4)
        assert result["lamp"] == name
    assert "The files name A, B" in transfer(f"{files} --lamp-name C", code=2)


def test_like_files_are_summed_up(transfer, tmp_path):
    write_scan(tmp_path / "b", BLACKBODY, START_S + 900)
    for number in range(4):
        write_csv(tmp_path / f"l{number}.csv", "wavelength_nm,signal,slit", NM, LAMP, 0 * NM + 2)
    result = transfer("--melt melt.csv --blackbody b" + "".join(f" --lamp l{number}.csv" for number in range(4)))
    assert result["said"].count("Read l") == 1
    assert is_warned(result, "(slit) is not used")
    assert is_warned(result, "l0.csv (and 3 like files)")


@pytest.mark.parametrize(
    ("header", "is_divided"),
    [("Net counts,dark", True), ("Net count rate (counts/s),dark", False), ("Irradiance [W/m2/nm],slit", False)],
)
def test_net_values_keep_their_level_and_rates_their_scale(transfer, tmp_path, header, is_divided):
    for name, signal, exposure_ms in (("b", BLACKBODY, 120), ("l", LAMP, 96)):
        values = signal * exposure_ms if is_divided else signal
        write_csv(
            tmp_path / name, f"Integration time [ms]: {exposure_ms}\nWL [Å],{header}", 10 * NM, values, 0 * NM + 7
        )
    result = transfer("--melt melt.csv --blackbody b --lamp l --time-offset 900")
    assert ratio_to_truth(result) == pytest.approx(1, abs=2e-4)


def test_oceans_irradiance_draws_a_warning_until_it_is_named(transfer, tmp_path):
    for name, signal, exposure_ms in (("b", BLACKBODY, 100), ("l", LAMP, 80)):
        (tmp_path / name).write_text(makers.ocean_view(NM, 100 * signal, None, exposure_ms))
    files = "--melt melt.csv --blackbody b --lamp l --zone UTC"
    assert is_warned(transfer(files), "counts or an irradiance")
    result = transfer(f"{files} --values-are rate")
    assert ratio_to_truth(result) == pytest.approx(1, abs=2e-4)
    assert not is_warned(result, "counts or an irradiance")
