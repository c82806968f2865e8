"""Scans as laboratories have them: with darks, exposures and clipped pixels, and in their makers' forms."""

import datetime
import json
import re

import numpy as np
import pytest

from meltwatch.settings.radiometry import TransferSettings
from tests.cli.test_transfer import BENCH
from tests.radiometry import bench, makers
from tests.radiometry.bench import lamp_error, table_of, write_csv

NM = np.arange(300, 1100, 2.5)
TIME_S = np.arange(1800.0)
E_BB = bench.GEOMETRY_SR * bench.EMISSIVITY * bench.planck(500, bench.REFERENCE_K)


@pytest.fixture
def transfer(cli, tmp_path):
    """Of these two files. The log starts at 10:00, and its POI is at 900 s."""

    def run(blackbody, *lamps, more=(), code=0, zone="", config=""):
        start = datetime.datetime(2026, 3, 14, 10)
        stamps = [(start + datetime.timedelta(seconds=t)).isoformat() + zone for t in TIME_S]
        files = ["--melt", write_csv(tmp_path / "melt.csv", "time,T_K", stamps, bench.melt_K(TIME_S))]
        for number, text in enumerate((blackbody, *lamps)):
            (tmp_path / f"{number}.txt").write_bytes(text.replace(" / ", "\n").encode("latin-1"))
            files += ["--lamp" if number else "--blackbody", tmp_path / f"{number}.txt"]
        (tmp_path / "c.toml").write_text(f"[stations.a.transfer]\n{config}")
        done = cli("transfer", *files, *BENCH, "--config", tmp_path / "c.toml", *more, code=code)
        return (
            done
            if code or more[:1] == ("--report",)
            else json.loads(done.out)
            if "--json" in more
            else table_of(done.out)
        )

    return run


def scans(form, full_scale=np.inf, **more):
    """The blackbody for 30 ms and the lamp for 75 ms. A form with no dark column has a dark of 1,500 counts."""
    sources = bench.blackbody_signal(NM, bench.REFERENCE_K), bench.responsivity(NM) * bench.lamp_irradiance(NM)
    for signal, exposure_ms in zip(sources, (30, 75), strict=True):
        dark = 1500 + (exposure_ms * (3 + np.sin(NM)) if form in makers.WITH_DARK else 0 * NM)
        yield form(NM, np.minimum(dark + 30 * exposure_ms * signal, full_scale), dark, exposure_ms, **more)


def options(form):
    return {"config": "dark = 1500"} if form in makers.WITH_CLOCK else {"more": ("--time-offset", 900)}


@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize("form", makers.WITH_CLOCK + makers.WITH_DARK)
def test_a_known_lamp_is_recovered_from_each_form(transfer, form, mark):
    table = transfer(*(re.sub(r"(?<=\d)\.(?=\d)", mark, text) for text in scans(form)), **options(form))
    assert len(table["flags"]) == len(NM) and lamp_error(table).max() < 3e-4 and not any(table["flags"])


@pytest.mark.parametrize("full_scale", [65_535, 52_000])
@pytest.mark.parametrize("form", [makers.ocean_view, makers.older_avasoft, makers.plain_table])
def test_clipped_pixels_are_flagged_and_left_out(transfer, form, full_scale):
    table = transfer(*scans(form, full_scale), **options(form))
    rows = ([line for line in text.splitlines() if line[:1].isdigit()][-len(NM) :] for text in scans(form, full_scale))
    clipped = np.array([f"{full_scale}.000" in first + second for first, second in zip(*rows, strict=True)])
    assert 20 < clipped.sum() < len(NM) - 20
    assert table["flags"] == ["clipped" * int(is_so) for is_so in clipped]
    assert np.isnan(table["irradiance_W_m2_nm"][clipped]).all() and lamp_error(table)[~clipped].max() < 3e-4


def test_smoothing_spreads_the_clipping_and_rounding_is_none(transfer):
    sharp, smoothed = (
        transfer(*scans(makers.ocean_view, 70_000, boxcar=width), config="dark = 1500") for width in (0, 3)
    )
    assert smoothed["flags"].index("clipped") == sharp["flags"].index("clipped") - 3
    rounded = makers.plain_table(NM, (70_000 - ((NM - 700) / 10) ** 2).round(), 0 * NM, 10)
    assert not any(transfer(rounded, rounded, more=("--time-offset", 900))["flags"])


def ratio_of(table):
    return table["irradiance_W_m2_nm"] / E_BB


def test_the_worked_rows(transfer):
    head = "time_s,wavelength_nm,signal"
    timed = transfer(
        f"{head},integration_time_ms / 900,500,1000,10", "wavelength_nm,signal,integration_time_ms / 500,1000,20"
    )
    darks = transfer(f"{head},dark / 900,500,1100,100", "wavelength_nm,counts,dark / 500,600,100")
    assert [*ratio_of(timed), *ratio_of(darks)] == pytest.approx([0.5, 0.5], rel=1e-5)
    clipped = "".join(f" / 900,{nm},65535" for nm in (500, 501, 502))
    lamp = "wavelength_nm,signal" + "".join(f" / {nm},40000" for nm in (500, 501, 502))
    assert "clipped" in transfer(head + clipped, lamp, code=2).err


def flat(nm, signal, time=""):
    return "time_s," * bool(time) + "wavelength_nm,signal" + "".join(f" / {time}{at_nm},{signal}" for at_nm in nm)


@pytest.fixture
def simulated(cli, tmp_path):
    """On the simulator's melt, with readings of 1000 at 900 s."""
    cli("simulate", "--noise-free", "--out", tmp_path / "melt.csv")

    def run(nm, *lamps):
        files = ["--melt", tmp_path / "melt.csv"]
        for number, text in enumerate((flat(nm, 1000, "900,"), *lamps)):
            (tmp_path / f"{number}.csv").write_text(text.replace(" / ", "\n"))
            files += ["--lamp" if number else "--blackbody", tmp_path / f"{number}.csv"]
        cell = ["--reference-K", 3020.85, "--reference-u-K", 0.2, "--geometry-sr", 0.0002]
        return json.loads(cli("transfer", *files, *cell, "--json").out)

    return run


def test_a_stated_std_enters_a_budget_that_is_called_partial(simulated):
    plain, noisy = simulated([500], flat([500], 1000)), simulated([500], "wavelength_nm,signal,std / 500,1000,10")
    assert [round(100 * one["spectrum"][0]["u_relative"], digits) for one, digits in ((plain, 3), (noisy, 1))] == [
        0.063,
        1,
    ]
    assert plain["partial"] and "geometry" in plain["not_evaluated"]


def test_a_lamps_drift_is_common_to_all_wavelengths(simulated):
    nm = range(380, 781, 5)
    light = simulated(nm, flat(nm, 998), flat(nm, 1002))["photometry"]
    assert light["illuminance_budget_lx"]["lamp signal"] == pytest.approx(12.8, abs=0.05)
    assert light["cct_budget_K"]["lamp signal"] < 1e-3


def test_an_fel_grid_has_an_illuminance(simulated):
    nm = (400, 450, 500, 555, 600, 654.6, 700)
    assert simulated(nm, flat(nm, 1000))["photometry"]["illuminance_lx"] == pytest.approx(6421, abs=1)


def test_a_warning_and_a_partial_budget_reach_every_form(transfer, tmp_path):
    files = flat([500], 1000, "900,"), "wavelength_nm,signal,gain / 500,1000,10"
    result, table = transfer(*files, more=("--json",)), transfer(*files)
    assert (table["partial"], table["lacks_geometry"]) == (1, 1)
    done = transfer(*files, more=("--report", tmp_path / "r.html"))
    for text in (str(result["warnings"]), done.err, (tmp_path / "r.html").read_text(encoding="utf-8")):
        assert text.count("column 3 (gain) is not used") == 1
    assert result["partial"] and "No dark is given" in " ".join(result["assumed"])
    assert all("is partial" in text for text in (done.err, (tmp_path / "r.html").read_text(encoding="utf-8")))


def test_a_scans_clock_beside_a_log_in_absolute_time(transfer):
    def at(clock, *more, code=0):
        return transfer(*scans(makers.ocean_view, clock=clock), zone="Z", config="dark = 1500", more=more, code=code)

    assert lamp_error(at("Sat Mar 14 11:15:00 CET 2026")).max() < 3e-4
    assert lamp_error(at("Sat Mar 14 05:15:00 GMT-05:00 2026")).max() < 3e-4
    assert "--zone" in at("Sat Mar 14 05:15:00 EST 2026", code=2).err
    assert lamp_error(at("Sat Mar 14 20:15:00 EST 2026", "--zone", "Australia/Brisbane")).max() < 3e-4


def test_calibrated_values_are_not_divided_by_their_exposure(transfer):
    sources = bench.GEOMETRY_SR * bench.EMISSIVITY * bench.planck(NM, bench.REFERENCE_K), bench.lamp_irradiance(NM)

    def files(title, factor):
        return [makers.ocean_view(NM, factor * one, None, ms, title) for one, ms in zip(sources, (30, 75), strict=True)]

    assert lamp_error(transfer(*files("Data from AbsoluteIrradiance Node", 1e5))).max() < 3e-4
    assert "too small for counts" in transfer(*files("Data from scan Node", 100), code=2).err
    mixed = files("Data from AbsoluteIrradiance Node", 1e5)[0], [*scans(makers.ocean_view)][1]
    assert "different units" in transfer(*mixed, code=2).err


OCEAN = next(scans(makers.ocean_view))


@pytest.mark.parametrize(
    ("lamp", "cause"),
    [
        ("Jaz Data File / >>>>>Begin Processed Spectral Data<<<<< / W\tD\tS / 500\t3\t900", "Jaz"),
        ("##TITLE=x / ##JCAMP-DX=4.24 / ##YFACTOR=0.1 / ##XYDATA=(X++(Y..Y)) / 500 1 2", "JCAMP"),
        ('"FILE:A" / "REM: (QNTM)" / "LIMS: 300- 900NM" / 500 1.2 / 501 1.3', "LI-1800"),
        ("Integration Time,100 / Wavelength,Processed / 500,1000 / 505,1001", "exposure"),
        ("wavelength_nm,signal,exposure / 500,1000,20", "with a unit"),
        ("wavelength_nm,signal / 500,1000", "cannot be compared"),
        (OCEAN[:2000].rpartition("\n")[0], "pixels"),
        (OCEAN.replace("scan_3", "Reflection_3"), "ratio to a reference"),
        (OCEAN.replace("Wavelengths", "Raman Shifts"), "Raman"),
        (OCEAN.replace("\n400.000", "\n400.000\t7"), "line 53"),
        (OCEAN + OCEAN, "line"),
        ("Integration time: 5 ms / Wave ;Transmittance / [nm] ;[%] / 500;20", "no column Sample"),
    ],
    ids=lambda value: value[:16],
)
def test_what_cannot_be_read_rightly_is_refused(transfer, lamp, cause):
    assert cause in transfer(OCEAN, lamp, code=2).err.splitlines()[-1]


def test_an_exposure_above_a_plain_table_counts(transfer):
    lamp = "Integration time (ms): 20 / wavelength_nm,signal / 500,1000 / 510,1000 / 520,1000"
    table = transfer("time_s,wavelength_nm,signal,exposure_s / 900,500,1000,0.01", lamp)
    assert ratio_of(table) == pytest.approx(0.5, rel=1e-5)


OTHER_VALUES = {
    **{"lamp": '"x"', "air_temperature_K": 300, "air_pressure_Pa": 84_000, "air_vapour_Pa": 2000, "air_index": 1},
    **{"full_scale": 1000.5, "terms": '[{name = "x", u_relative = 0.01}]', "wavelength_match_nm": 1},
}
BY_FLAG = {"geometry_sr", "emissivity", "aperture_diameter_mm", "distance_mm"}


@pytest.mark.parametrize("key", sorted(TransferSettings.model_fields.keys() - BY_FLAG - {"lamp"}))
def test_no_key_is_ignored_in_silence(transfer, key):
    """The closed loops and the Monte Carlo propagations hold the sizes."""
    files = flat([500, 510, 520], 1000, "900,"), "wavelength_nm,signal / 500,900 / 510,1001 / 520.5,950"
    before, after = (
        transfer(*files, more=("--json",), config=line) for line in ("", f"{key} = {OTHER_VALUES.get(key, 0.03)}")
    )
    assert before["spectrum"] != after["spectrum"] or f"transfer.{key} is not used" in str(after["warnings"])


def test_the_air_of_a_mountain_laboratory(transfer):
    files = flat([250], 1000, "900,"), flat([250], 1000)
    for config, index in (("", 1.000296), ("air_pressure_Pa = 84000", 1 + 2.963e-4 * 84_000 / 101_325)):
        right = bench.GEOMETRY_SR * bench.EMISSIVITY * bench.planck(250, bench.REFERENCE_K, index)
        assert transfer(*files, config=config)["irradiance_W_m2_nm"] == pytest.approx(right, rel=2e-5)
