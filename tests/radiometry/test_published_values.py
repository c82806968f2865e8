"""Figures printed in the papers, at their printed precision, and the measured logs."""

import numpy as np
import pytest

from meltwatch.model import combined_K
from meltwatch.radiometry import scales
from meltwatch.radiometry.calibration import calibrate, ranked
from meltwatch.radiometry.points import Point
from meltwatch.radiometry.thermometer import Thermometer
from meltwatch.settings.radiometry import ThermometerSettings


def as_printed(value, printed):
    return f"{value:.{len(printed.split('.')[1]) if '.' in printed else 0}f}"


MIELENZ_TABLE_1 = {
    300: "0.19 0.43 0.76 1.7 4.8",
    655: "0.19 0.43 0.76 1.7 4.7",
    1000: "0.19 0.43 0.76 1.7 4.5",
    1500: "0.19 0.43 0.75 1.6 4.06",  # the last is printed as 4.0
    3000: "0.19 0.42 0.71 1.4 3.0",
}


@pytest.mark.parametrize("wavelength_nm", MIELENZ_TABLE_1)
def test_mielenz_table_1_limiting_uncertainty(wavelength_nm):
    for temperature_K, printed in zip(
        (1000, 1500, 2000, 3000, 5000), MIELENZ_TABLE_1[wavelength_nm].split(), strict=True
    ):
        assert as_printed(scales.limiting_uncertainty_K(temperature_K, wavelength_nm), printed) == printed


@pytest.mark.parametrize(
    ("celsius", "printed"), [(800, "-0.16"), (1100, "-0.26"), (1400, "-0.39"), (1800, "-0.60"), (2300, "-0.93")]
)
def test_mielenz_table_2_ipts68_to_1990(celsius, printed):
    assert as_printed(scales.rereferenced_K(celsius + 273.15) - celsius - 273.15, printed) == printed


@pytest.mark.parametrize(
    ("reference_K", "adjustment_K", "result_K", "printed"),
    [
        (1337.58, -0.25, 1235.20, "1234.987"),
        (903.89, -0.125, 1235.16, "1234.927"),
        (1358.03, -0.26, 1235.20, "1234.985"),
        (933.452, 0.021, 1337.295, "1337.338"),
        (1337.58, -0.25, 1358.02, "1357.762"),
    ],
)
def test_mielenz_table_3_another_reference_value(reference_K, adjustment_K, result_K, printed):
    assert as_printed(scales.rereferenced_K(result_K, reference_K, reference_K + adjustment_K), printed) == printed


@pytest.mark.parametrize(
    ("wavelength_nm", "printed"), [(250, "-0.80"), (500, "-0.40"), (654.6, "-0.31"), (900, "-0.223"), (2400, "-0.084")]
)
def test_mielenz_table_4_spectral_quantities(wavelength_nm, printed):
    assert as_printed(100 * scales.spectral_change(wavelength_nm), printed) == printed


@pytest.mark.parametrize(
    ("temperature_K", "percent"), [(2000, -0.347), (2400, -0.350), (2600, -0.352), (2856, -0.353), (3000, -0.354)]
)
def test_mielenz_table_5_luminous_quantities(temperature_K, percent):
    assert 100 * scales.luminous_change(temperature_K) == pytest.approx(percent, abs=0.001)


def test_mielenz_colour_temperature_of_source_a():
    assert as_printed(scales.rereferenced_K(2856) - 2856, "-1") == "-1"


@pytest.mark.parametrize(
    ("error_K", "printed"), [(0.001, "0.0003"), (0.004, "0.0013"), (0.007, "0.0022"), (0.633, "0.20")]
)
def test_xie_irradiance_errors_at_500_nm(error_K, printed):
    assert as_printed(100 * scales.irradiance_error(error_K, 3020, 500), printed) == printed


ABBANE_G = {800: (1.9565e-13, 0.0032), 850: (2.3353e-13, 0.0069), 900: (2.8743e-13, 0.0112)}
ABBANE_K = (1223.15, 1353.15, 1573.15)


def abbane_bench(wavelength_nm, **more):
    # The paper gives neither R nor S_λ as a number. Only their relative uncertainties enter u(T).
    return ThermometerSettings(
        route="responsivity",
        wavelength_nm=wavelength_nm,
        gain_ohm=1e9,
        responsivity_A_per_W=0.5,
        source_diameter_mm=7,
        signal_u_relative=1e-5,
        gain_u_relative=1e-5,
        responsivity_u_relative=0.003,
        wavelength_u_nm=0.005 * wavelength_nm,
        **more,
    )


def abbane_volts(wavelength_nm, temperature_K, g):
    """Eq. 7."""
    metres = wavelength_nm * 1e-9
    return 1e9 * 0.5 * np.pi * 3.5e-3**2 * g * 3.74e-16 / metres**5 / np.expm1(0.014388 / metres / temperature_K)


def abbane_budgets(wavelength_nm):
    g, u = ABBANE_G[wavelength_nm]
    thermometer = Thermometer(abbane_bench(wavelength_nm, g=g, g_u_relative=u))
    for temperature_K in ABBANE_K:
        volts = abbane_volts(wavelength_nm, temperature_K, g)
        assert thermometer.temperature_K(volts) == pytest.approx(temperature_K, abs=1e-9)
        yield thermometer.budget(volts)


@pytest.mark.parametrize(
    ("wavelength_nm", "computed"), [(800, "4.053 4.244 4.467"), (850, "3.962 4.142 4.352"), (900, "3.929 4.122 4.380")]
)
def test_abbane_full_propagation(wavelength_nm, computed):
    assert [f"{combined_K(budget):.3f}" for budget in abbane_budgets(wavelength_nm)] == computed.split()


@pytest.mark.parametrize(
    ("wavelength_nm", "computed", "table_2"),
    [
        (800, "2.111 2.584 3.493", (2.13, 2.61, 3.58)),
        (850, "2.308 2.824 3.817", (2.32, 2.84, 3.88)),
        (900, "2.579 3.156 4.266", (2.60, 3.18, 4.34)),
    ],
)
def test_abbane_table_2_follows_if_the_wavelength_is_left_out_of_the_exponent(wavelength_nm, computed, table_2):
    found = []
    for budget in abbane_budgets(wavelength_nm):
        lines = {line.name: line.u_K or 0 for line in budget}
        # In λ⁻⁵ alone, 0.5 % of wavelength acts as 2.5 % of any other factor.
        lines["wavelength"] = lines["detector responsivity"] * 0.025 / 0.003
        found.append(np.linalg.norm(list(lines.values())))
    assert [f"{u_K:.3f}" for u_K in found] == computed.split()
    assert found == pytest.approx(table_2, rel=0.025)


def test_abbane_choice_of_800_nm_is_overturned():
    fits = []
    for wavelength_nm, (g, u) in ABBANE_G.items():
        volts = abbane_volts(wavelength_nm, np.array(ABBANE_K), g * np.array([1 - u / 2, 1 + u, 1 - u / 2]))
        points = [Point("furnace", t, None, v) for t, v in zip(ABBANE_K, volts, strict=True)]
        fits.append(calibrate(points, abbane_bench(wavelength_nm)))
        assert (fits[-1].settings.g / g, fits[-1].settings.g_u_relative) == pytest.approx((1, u))
    assert [fit.settings.wavelength_nm for fit in ranked(fits)] == [850, 900, 800]


@pytest.mark.parametrize("air_index", [1, 1.00027])
def test_lp5_photocurrent_gives_back_the_logged_temperatures(data, air_index):
    celsius, amperes = np.loadtxt(data / "lp5-wc-c.txt", usecols=(1, 2)).T
    settings = ThermometerSettings(wavelength_nm=650.3, air_index=air_index)
    thermometer = Thermometer(settings, (3020.367, None)).pinned(2.08613e-6)
    assert abs(thermometer.temperature_K(amperes) - celsius - 273.15).max() < 0.010


def test_lp5_seven_point_sakuma_hattori_fit(data):
    rows = np.loadtxt(data / "lp5-fixed-point-signals.csv", delimiter=",", skiprows=1, usecols=(1, 2))
    fit = calibrate([Point(f"{t} K", t, None, s) for t, s in rows], ThermometerSettings(route="sakuma-hattori"))
    found = fit.settings
    assert f"{found.a_nm:.2f} {found.b_nm_K / 1000:.3f} {found.c:.3e}" == "650.39 0.466 3.156e-03"
    assert 0.05 < max(map(abs, fit.residuals_K)) <= 0.11
