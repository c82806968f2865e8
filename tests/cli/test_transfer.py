"""`meltwatch transfer` and `meltwatch report`, on files written from Planck's law."""

import datetime
import hashlib
import json
import re
import struct

import numpy as np
import pytest

from tests.radiometry import bench
from tests.radiometry.bench import SCAN_NM, lamp_error, table_of, write_csv, write_transfer

CELL = ["--reference-K", bench.REFERENCE_K, "--reference-u-K", 0.2, "--pyrometer-nm", 650]
BENCH = [*CELL, "--geometry-sr", bench.GEOMETRY_SR, "--emissivity", bench.EMISSIVITY]


@pytest.mark.parametrize("offset_K", [1.0, -1.0])
def test_closed_loop_from_files_within_0_02_percent(cli, tmp_path, offset_K):
    done = cli("transfer", *write_transfer(tmp_path, offset_K), *BENCH)
    assert done.out.startswith("wavelength_nm,irradiance_W_m2_nm,u_relative,")
    table = table_of(done.out)
    assert table["wavelength_nm"].tolist() == SCAN_NM.tolist()
    assert lamp_error(table).max() < 2e-4
    assert np.ptp(table["temperature_K"]) > 0.9  # so one temperature for all would be 0.3 % off
    assert not any(table["flags"])
    per_K = bench.planck(SCAN_NM, 3020.9) / bench.planck(SCAN_NM, 3020.8) - 1
    assert table["u_reference_value"] == pytest.approx(2 * per_K, rel=2e-3)


def test_the_defaults_are_printed_when_used(cli, tmp_path):
    files = write_transfer(tmp_path, nm=np.array([500]))
    by_default = cli("transfer", *files, *CELL, "--geometry-sr", bench.GEOMETRY_SR)
    assert "emissivity, 1." in by_default.err and "air index, by Edlén" in by_default.err
    assert lamp_error(table_of(by_default.out)) == pytest.approx(1 / bench.EMISSIVITY - 1, abs=2e-5)
    in_vacuum = cli("transfer", *files, *BENCH, "--air-index", 1)
    assert "default" not in in_vacuum.err
    change = bench.planck(500, 3020.37, index=1) / bench.planck(500, 3020.37)
    assert table_of(in_vacuum.out)["irradiance_W_m2_nm"] == pytest.approx(change * bench.lamp_irradiance(500), rel=2e-5)


def test_a_scan_over_two_logs_uses_each_ones_pin(cli, tmp_path):
    first = write_transfer(tmp_path / "monday", 1.0, nm=SCAN_NM[:30])
    second = write_transfer(tmp_path / "tuesday", -2.0, nm=SCAN_NM[30:])
    done = cli("transfer", *first, *second, *BENCH)
    assert len(errors := lamp_error(table_of(done.out))) == len(SCAN_NM) and errors.max() < 2e-4
    assert "Melt 2: POI read as 3018.85" in done.err


def test_readings_outside_the_plateau_are_flagged_and_used_only_when_asked(cli, tmp_path):
    files = write_transfer(tmp_path, scan_s=(450, 1350))  # the melt runs from 540 to 1260 s
    read_s = np.linspace(450, 1350, len(SCAN_NM))
    done = cli("transfer", *files, *BENCH)
    table, outside, inside = table_of(done.out), abs(read_s - 900) > 365, abs(read_s - 900) < 355
    flags = np.array(table["flags"])
    assert np.isnan(table["irradiance_W_m2_nm"][outside]).all() and (flags[outside] == "outside_plateau").all()
    assert lamp_error(table)[inside].max() < 2e-4
    assert set(flags[inside & (abs(read_s - 900) > 345)]) == {"on_ramp"}
    assert re.search(r"outside_plateau; not used\): \d+ wavelengths, 250 to \d+ and \d+ to 2500 nm", done.err)
    asked = table_of(cli("transfer", *files, *BENCH, "--use-outside").out)
    assert lamp_error(asked).max() < 2e-4 and asked["flags"] == table["flags"]


def test_a_log_that_stops_on_the_melts_exit_serves_with_a_flag(cli, tmp_path):
    def cubic_K(time_s):
        return bench.REFERENCE_K + 1e-3 * (time_s - 900) + 3e-8 * (time_s - 900) ** 3

    files, time_s, read_s = write_transfer(tmp_path), np.arange(1800.0), np.linspace(660, 1140, len(SCAN_NM))
    write_csv(tmp_path / "melt.csv", "time_s,T_K", time_s, cubic_K(time_s) + 1)
    signal = bench.blackbody_signal(SCAN_NM, cubic_K(read_s))
    write_csv(tmp_path / "bb.csv", "time_s,wavelength_nm,signal", read_s, SCAN_NM, signal)
    table = table_of(cli("transfer", *files, *BENCH).out)
    assert lamp_error(table).max() < 2e-4 and set(table["flags"]) == {"unfinished_melt"}


def test_the_timing_line_is_the_curves_slope(cli, tmp_path):
    (tmp_path / "c.toml").write_text("[stations.a.transfer]\ntiming_u_s = 0.5")
    files = write_transfer(tmp_path, scan_s=(560, 900), nm=np.array([300, 400]))
    table = table_of(cli("transfer", *files, *BENCH, "--config", tmp_path / "c.toml").out)
    late, early = (bench.planck(np.array([300, 400]), bench.melt_K(np.array([560, 900]) + s)) for s in (0.25, -0.25))
    assert table["u_timing"] == pytest.approx(late / early - 1, rel=0.02)


def test_a_photodiodes_log_serves_as_the_melt(cli, tmp_path):
    files, time_s = write_transfer(tmp_path), np.arange(1800.0)
    write_csv(tmp_path / "melt.csv", "time_s,signal_V", time_s, 1e-2 * bench.planck(650, bench.melt_K(time_s)))
    assert lamp_error(table_of(cli("transfer", *files, *BENCH).out)).max() < 2e-4


def test_scans_with_dates_other_units_and_other_columns(cli, tmp_path):
    def stamps(time_s):
        return [(datetime.datetime(2026, 3, 14, 23, 45) + datetime.timedelta(seconds=t)).isoformat() for t in time_s]

    files, time_s, read_s = write_transfer(tmp_path), np.arange(1800.0), 660.5 + 2 * np.arange(len(SCAN_NM))
    write_csv(tmp_path / "melt.csv", "Time,T (°C)", stamps(time_s), bench.melt_K(time_s) - 272.15)
    signal = bench.blackbody_signal(SCAN_NM, bench.melt_K(read_s))
    write_csv(tmp_path / "bb.csv", "Current (nA),Wavelength (µm),Time", signal, SCAN_NM / 1000, stamps(read_s))
    lamp = bench.responsivity(SCAN_NM) * bench.lamp_irradiance(SCAN_NM) * 1000
    write_csv(tmp_path / "lamp.csv", "λ / nm,I / pA,std dev", SCAN_NM[::-1], lamp[::-1], lamp / 99)
    assert lamp_error(table_of(cli("transfer", *files, *BENCH).out)).max() < 2e-4


def test_a_log_that_does_not_start_at_zero(cli, tmp_path):
    files, read_s = write_transfer(tmp_path, log_start_s=100), np.linspace(660, 1140, len(SCAN_NM))
    done = cli("transfer", *files, *BENCH)
    assert lamp_error(table_of(done.out)).max() < 2e-4 and "--time-offset -100" in done.err
    signal = bench.blackbody_signal(SCAN_NM, bench.melt_K(read_s))
    for start_s, option in ((100, ["--time-offset", -100]), (45_000, [])):
        write_transfer(tmp_path, log_start_s=start_s)
        write_csv(tmp_path / "bb.csv", "time_s,wavelength_nm,signal", start_s + read_s, SCAN_NM, signal)
        assert lamp_error(table_of(cli("transfer", *files, *BENCH, *option).out)).max() < 2e-4


def test_a_bad_signal_spoils_only_its_own_wavelength(cli, tmp_path):
    nm = np.arange(400, 901, 100)
    files, signal = write_transfer(tmp_path, nm=nm), bench.responsivity(nm) * bench.lamp_irradiance(nm)
    write_csv(
        tmp_path / "lamp.csv", "wavelength_nm,signal", [400, 500, 600, 700, 850, 900], [0, "nan", 9.9e37, *signal[3:]]
    )
    done = cli("transfer", *files, *BENCH)
    table = table_of(done.out)
    assert table["flags"] == ["at_or_below_dark", "bad_reading", "bad_reading", "", "no_lamp_reading", ""]
    assert (lamp_error(table) < 2e-4).tolist() == [False, False, False, True, False, True]
    assert "do not match: the lamp was not read at 800 nm" in done.err and "at or below dark" in done.err


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("lamp.csv", "wavelength_nm,signal\n255,1\n265,2\n", "wavelengths do not match"),
        ("lamp.csv", "wavelength_nm,signal\n0.25,1\n0.26,2\n", "line 2: 0.25 nm"),
        ("lamp.csv", "wavelength_nm,signal\n250,1\n260,oops\n270,3\n280,4\n", "line 3"),
        ("lamp.csv", "wavelength_nm,a,b\n250,1,2\n260,2,3\n", "could each be the signal"),
        ("lamp.csv", "", "lamp.csv"),
        ("bb.csv", "wavelength_nm,signal\n250,1\n260,2\n", "know as the time"),
        ("bb.csv", "time_s,wavelength_nm,signal\n10,250,1\n20,260,2\n", "outside every finished melt"),
        ("melt.csv", "time_s,T_K\n" + "".join(f"{t},{3000 + t / 10}\n" for t in range(400)), "No melt was found"),
    ],
    ids=lambda value: value[:24],
)
def test_a_file_that_gives_no_result_is_refused_with_the_cause(cli, tmp_path, name, text, cause):
    files = write_transfer(tmp_path)
    (tmp_path / name).write_text(text)
    done = cli("transfer", *files, *BENCH, code=2)
    assert cause in done.err.splitlines()[-1] and not done.out


@pytest.mark.parametrize("flag", ["--reference-K", "--reference-u-K", "--geometry-sr"])
def test_a_missing_constant_is_named(cli, tmp_path, flag):
    at = BENCH.index(flag)
    assert flag in cli("transfer", *write_transfer(tmp_path), *BENCH[:at], *BENCH[at + 2 :], code=2).err


@pytest.mark.parametrize(
    ("flag", "value"),
    [("--emissivity", 99.97), ("--pyrometer-nm", 0.65), ("--reference-u-K", -1), ("--geometry-sr", "nan")],
)
def test_an_impossible_constant_is_named(cli, tmp_path, flag, value):
    assert flag in cli("transfer", *write_transfer(tmp_path), *BENCH, flag, value, code=2).err


def test_the_transfers_report_plot_and_json(cli, tmp_path):
    (tmp_path / "c.toml").write_text('[stations.a.transfer]\nlamp = "<script>F-1</script>"')
    outputs = ["--json", "--plot", tmp_path / "e.png", "--report", tmp_path / "r.html", "--config", tmp_path / "c.toml"]
    result = json.loads(cli("transfer", *write_transfer(tmp_path), *BENCH, *outputs).out)
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert (tmp_path / "e.png").read_bytes().startswith(b"\x89PNG")
    assert f"{result['photometry']['illuminance_lx']:.1f} lx" in page and "geometry" in result["not_evaluated"]
    assert hashlib.sha256((tmp_path / "bb.csv").read_bytes()).hexdigest() in page
    assert "&lt;script&gt;F-1" in page and "<script" not in page
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', page))


def test_a_melts_report_holds_its_methods_budget_and_a_hash_that_can_be_checked(cli, tmp_path):
    write_transfer(tmp_path)
    page = cli("report", tmp_path / "melt.csv", "--cell", "WC-C", "--reference-u-K", 0.2).out
    for text in (
        "3021.85",
        "3020.85 K",
        "Selective multiple fit",
        "CCT",
        "Half-width",
        "Histogram",
        "threshold = 0.995",
    ):
        assert text in page
    from_s, to_s = map(float, re.search(r"t = ([\d.]+) to ([\d.]+) s", page).groups())
    rows = [row for row in np.loadtxt(tmp_path / "melt.csv", delimiter=",", skiprows=1) if from_s <= row[0] <= to_s]
    assert hashlib.sha256(b"".join(struct.pack("<2d", *row) for row in rows)).hexdigest() in page
    guessed = cli("report", tmp_path / "melt.csv").out
    assert "cell guessed" in guessed and "pinned to no reference value" in guessed


def test_a_logs_warning_is_printed_once_and_kept_in_the_result(cli, tmp_path):
    files = write_transfer(tmp_path, nm=np.array([500]))
    lines = (tmp_path / "melt.csv").read_text().splitlines()
    (tmp_path / "melt.csv").write_text("\n".join([*lines[:50], "49.5,oops", *lines[50:]]) + "\n")
    done = cli("transfer", *files, *BENCH, "--json")
    (warning,) = (one for one in json.loads(done.out)["warnings"] if one.startswith("melt.csv: "))
    assert done.err.count(warning.removeprefix("melt.csv: ")) == 1 and f"Warning: {warning}" in done.err
