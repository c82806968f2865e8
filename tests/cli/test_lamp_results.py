"""What a laboratory does with a transfer: a grid, a comparison, a record. And its budget over the whole chain."""

import json

import numpy as np
import pytest

from meltwatch.plateau import smooth_at
from meltwatch.radiometry.comparison import normalised_error
from meltwatch.radiometry.interpolation import interpolate
from tests.cli.test_transfer import BENCH
from tests.plateau.curves import lumped
from tests.radiometry import bench, makers
from tests.radiometry.bench import lamp_error, lamp_irradiance, table_of, write_csv, write_transfer

FEL_NM = np.array([*range(250, 401, 10), 450, 500, 555, 600, 654.6, 700, 800, 900, 1050, 1150, 1200, 1300, 1540, 1600])


@pytest.fixture
def files(tmp_path):
    return [*write_transfer(tmp_path, nm=FEL_NM), *BENCH]


def test_the_published_fit_of_an_fel_lamp():
    """Thirteen values of Optronic's lamp F-1711, in W/(cm² nm), from ericrehm/FELinterp."""
    at_nm = np.array([350, 360, 370, 380, 390, 400, 450, 500, 555, 600, 654.6, 700, 800])
    value = (
        np.array([0.7589, 0.9567, 1.189, 1.453, 1.753, 2.087, 4.260, 7.113, 10.62, 13.47, 16.60, 18.74, 21.81]) / 1e6
    )
    fit = interpolate(at_nm, value, np.array([525.0]))
    assert (fit.fits[0].b_nm, fit.irradiance[0]) == (
        pytest.approx(-4667.2, abs=0.05),
        pytest.approx(8.6852e-6, abs=5e-11),
    )


def test_the_grid_recovers_the_lamp_between_its_readings_and_not_beyond(cli, files, tmp_path):
    done = cli("transfer", *files, "--grid", "245:1605:2.5", "--plot", tmp_path / "e.svg")
    table, read = table_of(done.out), table_of(cli("transfer", *files).out)
    assert table["wavelength_nm"].tolist() == np.arange(245, 1606, 2.5).tolist()
    assert lamp_error(table)[2:-2].max() < 1e-4
    assert np.isnan(table["irradiance_W_m2_nm"][[0, 1, -2, -1]]).all() and table["flags"][0] == "not_fitted"
    at_500 = table["u_reference_value"][table["wavelength_nm"] == 500]
    assert at_500 == pytest.approx(read["u_reference_value"][FEL_NM == 500], rel=1e-3)
    assert done.err.count("residuals of") == 3 and "Read − fit" in (tmp_path / "e.svg").read_text(encoding="utf-8")


def test_a_result_on_a_grid_has_a_report(cli, files, tmp_path):
    cli("transfer", *files, "--grid", "200:2000:50", "--report", tmp_path / "lamp.html")
    report = (tmp_path / "lamp.html").read_text(encoding="utf-8")
    assert all(text in report for text in ("Fit to the grid", "Interpolation", "Illuminance", "not_fitted"))


def test_a_second_result_to_compare_with_is_refused(cli, files, tmp_path):
    (tmp_path / "old.csv").write_text(cli("transfer", *files).out)
    twice = ["--against", tmp_path / "old.csv"] * 2
    assert "--against" in cli("transfer", *files, *twice, code=2).err


def test_the_grids_uncertainty_agrees_with_monte_carlo(cli, files, tmp_path):
    (tmp_path / "c.toml").write_text("[stations.a.transfer]\nsignal_u_relative = 0.002")
    table = table_of(cli("transfer", *files, "--grid", "425:775:50", "--config", tmp_path / "c.toml").out)
    nm, grid_nm, random = FEL_NM[(FEL_NM >= 350) & (FEL_NM <= 800)], table["wavelength_nm"], np.random.default_rng(5)

    def fitted(value):
        b, a = np.polyfit(1 / nm, np.log(value * nm**5), 1)
        wien, on_grid = (np.exp(a + b / at_nm) / at_nm**5 for at_nm in (nm, grid_nm))
        return np.polyval(np.polyfit(nm / 500, value / wien, 4, w=wien / value), grid_nm / 500) * on_grid

    drawn = [fitted(lamp_irradiance(nm) * random.normal(1, 0.002, len(nm))) for _ in range(20_000)]
    assert table["u_lamp_signal"] == pytest.approx(np.std(drawn, axis=0) / lamp_irradiance(grid_nm), rel=0.02)


def test_a_lamp_that_the_fit_does_not_suit_shows_in_its_residuals(cli, files, tmp_path):
    signal = bench.responsivity(FEL_NM) * lamp_irradiance(FEL_NM) * np.where(FEL_NM == 390, 1.1, 1)
    write_csv(tmp_path / "lamp.csv", "wavelength_nm,signal", FEL_NM, signal)
    result = json.loads(cli("transfer", *files, "--grid", "400:700:100", "--json").out)
    assert max(result["measured"], key=lambda one: one["residual_relative"] or 0)["wavelength_nm"] == 390
    assert result["spectrum"][0]["budget"]["fit to the grid"] > 0.02 and "residuals" in result["warnings"][0]


@pytest.mark.parametrize("grid", ["400:700", "700:400:5", "400:700:0", "400:700:1e-9", "nan:1:1", "2000:2100:10"])
def test_a_wrong_grid_is_refused(cli, files, grid):
    assert "--grid" in cli("transfer", *files, "--grid", grid, code=2).err.splitlines()[-1]


def test_the_worked_values_of_en():
    assert normalised_error(1.010, 0.003, 1.000, 0.004) == pytest.approx(1.00)
    assert normalised_error(1.010, 0.003, 1.000, 0.004, 0.002**2) == pytest.approx(1.21, abs=0.005)


@pytest.mark.parametrize(
    ("header", "factor", "u"),
    [
        ("wavelength_nm,irradiance_W_m2_nm,u_relative", 1, 0.004),
        ("Wavelength (nm),E (µW/cm²/nm),U (k=2) / %", 100, 0.8),
        ("nm,Spectral irradiance [W cm-3],U_relative", 1000, 0.008),
        ("nm,Irradiance (mW m^-2 nm^-1),Uncertainty (% k=3)", 1000, 1.2),
    ],
)
def test_against_a_certificate(cli, files, tmp_path, header, factor, u):
    other = write_csv(tmp_path / "c.csv", header, FEL_NM, factor * lamp_irradiance(FEL_NM) / 1.01, [u] * len(FEL_NM))
    done = cli("transfer", *files, "--against", other)
    table = table_of(done.out)
    assert table["ratio"] == pytest.approx(1.01, rel=2e-5)
    assert table["En"] == pytest.approx(0.01 / 2 / np.hypot(1.01 * table["u_relative"], 0.004), rel=3e-3)
    assert "|En| exceeds 1" in done.err and "partial" in done.err


@pytest.mark.parametrize(("nm", "step_nm"), [(FEL_NM[:-3], 0), (np.arange(255, 1206, 50), 50)])
def test_against_optronics_file_which_states_no_uncertainty(cli, files, tmp_path, nm, step_nm):
    (tmp_path / "c.std").write_text(makers.optronic(nm, lamp_irradiance(nm), step_nm))
    done = cli("transfer", *files, "--against", tmp_path / "c.std")
    table, inside = table_of(done.out), (nm[0] <= FEL_NM) & (nm[-1] >= FEL_NM)
    assert (
        table["ratio"][inside] == pytest.approx(1, abs=2e-3 if step_nm else 2e-5)
        and np.isnan(table["ratio"][~inside]).all()
    )
    assert np.isnan(table["En"]).all() and "no En" in done.err
    given = table_of(cli("transfer", *files, "--against", tmp_path / "c.std", "--against-u-relative", 0.005).out)
    assert (np.abs(given["En"][inside]) < 0.2).all()


@pytest.mark.parametrize("form", [[], ["--json"]])
def test_an_earlier_result_shares_the_reference_value(cli, files, tmp_path, form):
    files += ["--geometry-u-relative", 0.001]
    (tmp_path / "old").write_text(cli("transfer", *files, *form).out)
    files += ["--geometry-sr", 1.002 * bench.GEOMETRY_SR, "--against", tmp_path / "old"]
    shared = table_of(cli("transfer", *files, "--plot", tmp_path / "c.png").out)
    apart = table_of(cli("transfer", *files, "--shared", "none").out)
    own = np.sqrt(shared["u_relative"] ** 2 - shared["u_reference_value"] ** 2)
    assert shared["En"] == pytest.approx(0.002 / 2 / (np.sqrt(2) * own), rel=5e-3)
    assert apart["En"] == pytest.approx(0.002 / 2 / (np.sqrt(2) * shared["u_relative"]), rel=5e-3)
    assert "both budgets hold" in cli("transfer", *files, "--shared", "stray light", code=2).err


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("wavelength_nm,irradiance\n500,0.07\n600,0.1\n", "no unit"),
        ("wavelength_nm,irradiance_W_m2_nm,uncertainty (%)\n500,0.07,1\n600,0.1,1\n", "coverage factor"),
        ("wavelength_nm,irradiance_W_m2_nm,U\n500,0.07,1\n600,0.1,1\n", "in %"),
        ("wavelength_nm,irradiance_W_m2_nm\n2000,0.07\n2100,0.1\n", "no value at any wavelength"),
        ('{"spectrum": 3}', "--json"),
        (makers.optronic(FEL_NM, FEL_NM)[:300].rpartition("\n")[0], "Copy it again"),
    ],
    ids=range(6),
)
def test_a_certificate_that_leaves_its_meaning_open_is_refused(cli, files, tmp_path, text, cause):
    (tmp_path / "c.csv").write_text(text)
    assert cause in cli("transfer", *files, "--against", tmp_path / "c.csv", code=2).err.splitlines()[-1]


def test_the_report_carries_the_laboratorys_particulars(cli, files, tmp_path):
    keys = 'laboratory = "<b>Optics</b>"\nmethod = "WI-7"\nreference_source = "Our cell 4"\nmeasured_on = 2026-03-14'
    (tmp_path / "c.toml").write_text(f'[stations.a.report]\nnumber = "R-1"\nissued_on = 2026-03-20\n{keys}')
    more = ["--config", tmp_path / "c.toml", "--report-number", "R-2"]
    cli("transfer", *files, *more, "--report", tmp_path / "r.html")
    for page in ((tmp_path / "r.html").read_text(encoding="utf-8"), cli("report", tmp_path / "melt.csv", *more).out):
        assert all(
            text in page for text in ("&lt;b&gt;Optics", "WI-7", "Our cell 4", "2026-03-14", "2026-03-20", "R-2")
        )


@pytest.mark.parametrize("corner_s", [100.0, 100.25, 100.5])
@pytest.mark.parametrize("noise_K", [0, 0.001])
def test_a_reading_at_a_corner_of_the_curve_is_covered(corner_s, noise_K):
    time_s, at_s = np.arange(200.0), corner_s + np.arange(-2, 2.1, 0.25)

    def true_K(time_s):
        return 3020 + np.minimum(0.1 * (time_s - corner_s), 0.001 * (time_s - corner_s))

    value_K, u_K = smooth_at(time_s, true_K(time_s) + np.random.default_rng(0).normal(0, noise_K, 200), at_s)
    assert (np.abs(value_K - true_K(at_s)) <= 2 * u_K + 1e-9).all() and u_K.max() < 0.03


def test_the_budget_holds_a_hurried_melt_and_goes_by_the_chosen_point(cli, tmp_path):
    day = lumped(steps_K=(14, 34), tail_K=2, edge_K=0.6, cavity_s=60).read(1, noise_K=0.001)
    log = write_csv(tmp_path / "melt.csv", "time_s,T_K", day.time_s, day.temperature_K)
    scan = write_csv(tmp_path / "bb.csv", "time_s,wavelength_nm,signal", [day.melts[1].time_s], [500], [1000])
    files = ["--melt", log, "--blackbody", scan, "--lamp", scan, *BENCH, "--json"]
    per_K = np.log(bench.planck(500, 3021.35) / bench.planck(500, 3020.35))
    melts = [one for one in json.loads(cli("analyze", log, "--json").out)["plateaus"] if one["kind"] == "melt"]
    (point,) = json.loads(cli("transfer", *files).out)["spectrum"]
    shift_K = abs(melts[1]["temperature_K"] - melts[0]["temperature_K"])
    assert shift_K > 0.05 and point["budget"]["melt-to-melt shift"] == pytest.approx(per_K * shift_K / 3**0.5, rel=1e-3)
    (least,) = json.loads(cli("transfer", *files, "--poi", "least_slope").out)["spectrum"]
    assert (
        abs(least["temperature_K"] - bench.REFERENCE_K) < 0.05 < 0.2 < abs(point["temperature_K"] - bench.REFERENCE_K)
    )


def test_the_whole_chain_from_a_calibrated_photodiode_agrees_with_monte_carlo(cli, tmp_path):
    """The calibration's own errors cancel in the pin, so the cell's value and the bench are what is left."""
    config, nm, read_s = tmp_path / "c.toml", np.arange(380, 781, 20.0), np.linspace(660, 1140, 21)
    config.write_text(
        "[stations.a]\nreference_K = 3020.85\nreference_u_K = 0.2\n"
        "[stations.a.photodiode]\nwavelength_nm = 650\nair_index = 1\ngain_ratio = 0.1\ngain_ratio_u_relative = 1e-3\n"
        "size_of_source = 1.002\ndark = 1e-12\ndark_u = 1e-13\nemissivity = 0.9997\nstability_u_K = 0.08\n"
        "[stations.a.transfer]\naperture_diameter_mm = 10\ndistance_mm = 500\ngeometry_u_relative = 5e-4\n"
        "emissivity = 0.9997\nemissivity_u = 2e-4\ntemperature_drop_K = 0.3\ntemperature_drop_u_K = 0.1\n"
        "timing_u_s = 20\ndark_u = 0.5\nsignal_u_relative = 4e-4\nwavelength_u_nm = 0.3\n"
    )
    table = write_csv(tmp_path / "t.csv", "point,signal_A", ["Cu"], [0.9997 * bench.diode_signal(1357.77) + 1e-12])
    cli("calibrate", table, "--route", "ratio", "--config", config, "--write")
    time_s, solid_sr = np.arange(1800.0), np.pi * 25 / (25 + 500**2)
    signal = 0.1 * 1.002 * 0.9997 * bench.diode_signal(bench.melt_K(time_s)) + 1e-12
    log = write_csv(tmp_path / "melt.csv", "time_s,signal_A", time_s, signal)

    def cavity(at_nm, cavity_K):
        return solid_sr * 0.9997 * bench.planck(at_nm, cavity_K - 0.3)

    def counts(at_nm, irradiance, exposure_ms):
        return exposure_ms * bench.responsivity(at_nm) * irradiance * 10

    header, ones = "wavelength_nm,counts,dark,integration_time_ms,std", np.ones(21)
    own = counts(nm, cavity(nm, bench.melt_K(read_s)), 10), counts(nm, lamp_irradiance(nm), 25)
    write_csv(tmp_path / "bb.csv", f"time_s,{header}", read_s, nm, own[0] + 90, 90 * ones, 10 * ones, 0 * ones)
    write_csv(tmp_path / "lamp.csv", header, nm, own[1] + 200, 200 * ones, 25 * ones, 7e-4 * own[1])
    files = ["--melt", log, "--blackbody", tmp_path / "bb.csv", "--lamp", tmp_path / "lamp.csv", "--config", config]
    found = table_of(cli("transfer", *files).out)
    assert lamp_error(found).max() < 3e-5 and not found["partial"].any()

    random = np.random.default_rng(6)

    def error(u, each=1):
        return random.normal(0, u, (40_000, each))

    real_nm, real_K = nm + error(0.3), bench.melt_K(read_s + error(20))
    blackbody = counts(real_nm, cavity(real_nm, real_K), 10) * (1 + error(4e-4, 21)) + error(0.5)
    lamp = counts(real_nm, lamp_irradiance(real_nm), 25) * (1 + error(7e-4, 21)) + error(0.5)
    believed = cavity(nm, bench.melt_K(read_s) + error(0.2) + error(0.08) + error(0.1)) * (
        1 + error(5e-4) + error(2e-4)
    )
    drawn = believed * (lamp / 25) / (blackbody / 10) / lamp_irradiance(nm)
    inner = slice(2, -2)  # further out, 20 s reach into the knees, where no slope holds
    assert found["u_relative"][inner] == pytest.approx(drawn.std(axis=0)[inner], rel=0.02)
