"""The three routes against signals made here, and their budgets against Monte Carlo propagation (GUM supplement 1)."""

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.integrate import quad
from scipy.optimize import fsolve

from meltwatch.errors import ConfigError, InputError
from meltwatch.model import Plateau, combined_K
from meltwatch.radiometry.absolute import absolute, pin_K
from meltwatch.radiometry.calibration import calibrate
from meltwatch.radiometry.points import Point
from meltwatch.radiometry.thermometer import Thermometer
from meltwatch.settings.radiometry import ThermometerSettings as Settings

C2 = 0.014388e9
DRAWS = 100_000
FILTER = ((600, 0), (630, 1), (700, 0.6), (760, 0))
CORRECTIONS = {
    "dark": 2e-11,
    "dark_u": 3e-12,
    "gain_ratio": 10,
    "gain_ratio_u_relative": 4e-4,
    "nonlinearity": ((1e-12, 1.002), (1e-3, 1.002)),
    "nonlinearity_u_relative": 5e-4,
    "size_of_source": 1.003,
    "size_of_source_u_relative": 6e-4,
    "emissivity": 0.95,
    "emissivity_u": 7e-4,
    "temperature_drop_K": 0.2,
    "temperature_drop_u_K": 0.05,
    "signal_u_relative": 3e-4,
    "stability_u_K": 0.04,
}
# name: (estimate, standard uncertainty)
CORRECTION_INPUTS = {
    "dark signal": (2e-11, 3e-12),
    "gain ratio": (10, 4e-3),
    "non-linearity": (1.002, 1.002 * 5e-4),
    "size of source": (1.003, 1.003 * 6e-4),
    "emissivity": (0.95, 7e-4),
    "temperature drop": (0.2, 0.05),
    "signal": (1, 3e-4),
    "stability": (0, 0.04),
}


def ideal(raw, x):
    net = (raw - x["dark signal"]) / x["gain ratio"]
    return net * x["non-linearity"] * x["signal"] / x["size of source"] / x["emissivity"]


def check_against_monte_carlo(thermometer, raw, model, inputs, ambient_K=None, draws=DRAWS):
    """The value, each line with its input drawn alone, and the total with all drawn."""
    rng = np.random.default_rng(1)
    estimates = {name: value for name, (value, _) in inputs.items()}
    drawn = {name: rng.normal(value, u, draws) for name, (value, u) in inputs.items()}
    budget = thermometer.budget(raw, ambient_K)
    lines = {line.name: line.u_K for line in budget}
    assert thermometer.temperature_K(raw, ambient_K) == pytest.approx(np.squeeze(model(estimates)), abs=1e-3)
    for name in inputs:
        assert lines[name] == pytest.approx(np.std(model(estimates | {name: drawn[name]})), rel=0.02), name
    assert combined_K(budget) == pytest.approx(np.std(model(drawn)), rel=0.02)


def test_ratio_budget_agrees_with_monte_carlo():
    reference = {"reference_signal": 2.7e-10, "reference_K": 1357.77, "reference_u_K": 0.04}
    settings = Settings(
        wavelength_nm=650, wavelength_u_nm=0.1, reference_signal_u_relative=5e-4, **reference, **CORRECTIONS
    )

    def model(x):
        k = C2 / (1.00027 * x["wavelength"])
        ratio = ideal(1e-7, x) / x["reference signal"]
        return k / np.log(1 + np.expm1(k / x["reference value"]) / ratio) + x["temperature drop"] + x["stability"]

    inputs = {"wavelength": (650, 0.1), "reference value": (1357.77, 0.04), "reference signal": (2.7e-10, 1.35e-13)}
    check_against_monte_carlo(Thermometer(settings), 1e-7, model, inputs | CORRECTION_INPUTS)


def test_pinned_budget_agrees_with_monte_carlo_and_shared_factors_cancel():
    settings = Settings(wavelength_nm=900, wavelength_u_nm=0.5, scale="thermodynamic", air_index=1, **CORRECTIONS)
    thermometer = Thermometer(settings, (2747.84, 0.175)).pinned(4e-8, u_K=0.03)

    def model(x):
        k = 14387768.775 / x["wavelength"]
        ratio = (2e-8 - x["dark signal"]) / (4e-8 - x["dark signal"]) * x["signal"] * x["non-linearity"] / 1.002
        cavity_K = x["reference value"] + x["point of inflection"] - x["temperature drop"]
        return k / np.log(1 + np.expm1(k / cavity_K) / ratio) + x["temperature drop"] + x["stability"]

    cancelling = ("gain ratio", "size of source", "emissivity")
    inputs = {"wavelength": (900, 0.5), "reference value": (2747.84, 0.175), "point of inflection": (0, 0.03)}
    inputs |= {name: given for name, given in CORRECTION_INPUTS.items() if name not in cancelling}
    check_against_monte_carlo(thermometer, 2e-8, model, inputs)
    assert [line.u_K for line in thermometer.budget(2e-8) if line.name in cancelling] == [0, 0, 0]


def test_band_budget_agrees_with_monte_carlo():
    settings = Settings(spectral_responsivity=FILTER, wavelength_u_nm=0.3, signal_u_relative=2e-3)
    at_nm = np.linspace(600, 760, 33)[:, None]
    simpson = np.r_[1, np.tile([4, 2], 15), 4, 1][:, None] * np.interp(at_nm, *np.array(FILTER).T)

    def model(x):
        def signal(temperature_K):
            shifted = at_nm + x["wavelength"]
            return (simpson / shifted**5 / np.expm1(C2 / 1.00027 / shifted / temperature_K)).sum(axis=0)

        wanted, temperature_K = 40 * x["signal"] * signal(x["reference value"]), 1760
        for _ in range(5):
            temperature_K = 1 / (1 / temperature_K - np.log(wanted / signal(temperature_K)) * 685 / C2)
        return temperature_K

    inputs = {"wavelength": (0, 0.3), "reference value": (1357.77, 0.1), "signal": (1, 2e-3)}
    check_against_monte_carlo(Thermometer(settings, (1357.77, 0.1)).pinned(1.0), 40.0, model, inputs, draws=30_000)


def test_responsivity_budget_agrees_with_monte_carlo():
    settings = Settings(
        route="responsivity",
        **{"wavelength_nm": 800, "wavelength_u_nm": 4, "g": 1.9565e-13, "g_u_relative": 0.0032},
        **{"gain_ohm": 1e-6, "gain_u_relative": 1e-3, "responsivity_A_per_W": 0.5, "responsivity_u_relative": 0.003},
        **{"source_diameter_mm": 7, "source_diameter_u_mm": 0.01, "transmission_u_relative": 0.002},
        **{"transmission": ((293.15, 0.8), (303.15, 0.77)), "calibration_ambient_K": 295.15, "ambient_u_K": 0.5},
        **CORRECTIONS,
    )

    def model(x):
        metres = x["wavelength"] * 1e-9
        lenses = (0.8 - 0.003 * (x["ambient temperature"] - 293.15)) / 0.794 * x["lens transmission"]
        bench = x["gain resistor"] * x["detector responsivity"] * np.pi / 4 * (x["source diameter"] / 1000) ** 2
        top = bench * x["system responsivity G"] * lenses * 3.74e-16 / metres**5
        return 0.014388 / metres / np.log(1 + top / ideal(5e-9, x)) + x["temperature drop"] + x["stability"]

    inputs = {
        "wavelength": (800, 4),
        "system responsivity G": (1.9565e-13, 1.9565e-13 * 0.0032),
        "gain resistor": (1e-6, 1e-9),
        "detector responsivity": (0.5, 0.0015),
        "source diameter": (7, 0.01),
        "lens transmission": (1, 0.002),
        "ambient temperature": (301.15, 0.5),
    }
    check_against_monte_carlo(Thermometer(settings), 5e-9, model, inputs | CORRECTION_INPUTS, ambient_K=301.15)


def sakuma_hattori(temperature_K, a_nm=649.61, b_nm_K=719.4, c=3e-3):
    return c / np.expm1(C2 / (a_nm * temperature_K + b_nm_K))


@pytest.mark.parametrize("at_K", [1400, 2300, 3300])
def test_three_point_sakuma_hattori_budget_agrees_with_monte_carlo(at_K):
    known = {"Cu": (1357.77, 0.04), "Pt-C": (2011.43, 0.09), "Re-C": (2747.84, 0.175)}
    points = [Point(name, t, u, sakuma_hattori(t), 4e-4) for name, (t, u) in known.items()]
    thermometer = Thermometer(calibrate(points, Settings(route="sakuma-hattori")).settings)

    def model(x):
        t = [x[f"calibration: {name} temperature"] for name in known]
        s = [x[f"calibration: {point.name} signal, point {i}"] for i, point in enumerate(points, 1)]

        def bend(c):  # at the right C, c2 / ln(1 + C/S) is a straight line in T
            y = [1 / np.log1p(c / signal) for signal in s]
            return (y[1] - y[0]) / (t[1] - t[0]) - (y[2] - y[0]) / (t[2] - t[0])

        c = 3e-3
        for _ in range(5):
            c = c - bend(c) * 1e-7 / (bend(c + 1e-7) - bend(c))
        y0, y2, y = (1 / np.log1p(c / signal) for signal in (s[0], s[2], sakuma_hattori(at_K)))
        return t[0] + (y - y0) * (t[2] - t[0]) / (y2 - y0)

    inputs = {f"calibration: {name} temperature": given for name, given in known.items()}
    inputs |= {f"calibration: {p.name} signal, point {i}": (p.signal, p.signal * 4e-4) for i, p in enumerate(points, 1)}
    check_against_monte_carlo(thermometer, sakuma_hattori(at_K), model, inputs)


def test_one_point_sakuma_hattori_budget_agrees_with_monte_carlo():
    band = {"wavelength_nm": 650, "wavelength_u_nm": 0.05, "bandwidth_nm": 6.5, "bandwidth_u_nm": 0.1, "air_index": 1}
    fit = calibrate([Point("Cu", 1357.77, 0.04, 2.7e-10)], Settings(route="sakuma-hattori", **band))

    def model(x):
        mean, spread = x["calibration: wavelength"], (x["calibration: bandwidth"] / x["calibration: wavelength"]) ** 2
        a, b = mean * (1 - 6 * spread), C2 * spread / 2
        return (C2 / np.log1p(2.7e-10 / sakuma_hattori(x["calibration: Cu temperature"], a, b, 1) / 1e-6) - b) / a

    inputs = {"wavelength": (650, 0.05), "bandwidth": (6.5, 0.1), "Cu temperature": (1357.77, 0.04)}
    check_against_monte_carlo(
        Thermometer(fit.settings), 1e-6, model, {f"calibration: {k}": v for k, v in inputs.items()}
    )


def through(rows, temperature_K):
    def integrand(nm):
        return np.interp(nm, *np.array(rows).T) * (650 / nm) ** 5 / np.expm1(C2 / (1.00027 * nm * temperature_K))

    return quad(integrand, rows[0][0], rows[-1][0], points=[nm for nm, _ in rows], epsabs=0, epsrel=1e-11)[0]


@pytest.mark.parametrize("rows", [FILTER, ((350, 0.1), (950, 0.65), (1100, 0.02)), ((8000, 1), (14000, 1))])
def test_a_measured_responsivity_is_inverted_within_a_millikelvin(rows):
    thermometer = Thermometer(Settings(spectral_responsivity=rows), (1357.77, 0)).pinned(through(rows, 1357.77))
    true_K = np.array([700, 1234.93, 2011.43, 3020.85, 3500])
    assert thermometer.temperature_K(np.array([through(rows, t) for t in true_K])) == pytest.approx(true_K, abs=1e-3)


@pytest.mark.parametrize(
    ("known_K", "band"),
    [
        ([1357.77], {"wavelength_nm": 650, "bandwidth_nm": 12 / 6**0.5}),
        ([1357.77, 2747.84], {"wavelength_nm": 650, "bandwidth_nm": 12 / 6**0.5}),
        ([1357.77, 2747.84], {"bandwidth_nm": 12 / 6**0.5}),
        ([1357.77, 2011.43, 2747.84], {}),
    ],
)
def test_sakuma_hattori_follows_a_real_filter_from_one_two_or_three_points(known_K, band):
    triangle = ((638, 0), (650, 1), (662, 0))
    points = [Point(str(t), t, 0.1, through(triangle, t)) for t in known_K]
    thermometer = Thermometer(calibrate(points, Settings(route="sakuma-hattori", **band)).settings)
    for true_K in (1500, 2400, 3020):
        assert thermometer.temperature_K(through(triangle, true_K)) == pytest.approx(true_K, abs=0.01)


def test_repeated_melts_do_not_average_down_their_cells_uncertainty():
    band = Settings(route="sakuma-hattori", wavelength_nm=650, bandwidth_nm=5)
    assert calibrate([Point("Re-C", 2747.84, 0.175, 1e-6)] * 4, band).u_K[0] == pytest.approx(0.175, rel=1e-3)


def test_g_is_referred_to_one_ambient_temperature():
    bench = {"wavelength_nm": 800, "gain_ohm": 1e8, "responsivity_A_per_W": 0.5, "source_diameter_mm": 7}
    settings = Settings(route="responsivity", transmission=((293.15, 0.8), (303.15, 0.76)), **bench)
    rows = [(1223.15, 293.15, 0.8), (1400, 298.15, 0.78), (1573.15, 303.15, 0.76)]
    points = [Point("x", t, 1.0, sakuma_hattori(t, 800, 0, 1e5 * tau), None, ambient) for t, ambient, tau in rows]
    fit = calibrate(points, settings)
    assert fit.settings.calibration_ambient_K == pytest.approx(298.15)
    assert fit.residuals_K == pytest.approx([0, 0, 0], abs=1e-9)
    unread = Thermometer(fit.settings).temperature_K(np.full(2, points[1].signal), np.array([np.nan, 298.15]))
    assert unread == pytest.approx([1400, 1400])


def test_the_pin_scales_radiance():
    def radiance(temperature_K):
        return 1 / np.expm1(C2 / (1600 * temperature_K))

    true_K = np.array([2900, 3020.85, 3100])
    read_K = fsolve(lambda t: radiance(t) / radiance(true_K) - 0.97, true_K, xtol=1e-12)  # a dirty window
    settings = Settings(wavelength_nm=1600, air_index=1)
    assert pin_K(read_K, read_K[1], 3020.85, settings) == pytest.approx(true_K, abs=1e-6)


def test_an_absolute_temperature_has_no_uncertainty_while_a_main_line_is_missing():
    melt = {"kind": "melt", "cell": None, "limits_s": (0, 1, 2, 3), "duration_s": 3, "too_short": True, "time_s": 1}
    good, thin = (Plateau(temperature_K=3021, u_K=u_K, **melt) for u_K in (0.04, None))
    assert absolute(good, (3020.85, 0.03), Settings()).u_K == pytest.approx(0.05)
    assert absolute(good, (3020.85, None), Settings()).u_K is None
    assert absolute(thin, (3020.85, 0.03), Settings()).u_K is None


def test_the_shape_has_the_right_scale_and_an_inverse():
    settings = Settings(wavelength_nm=650, **CORRECTIONS | {"nonlinearity": ((1e-9, 1), (1e-5, 1.01))})
    thermometer = Thermometer(settings, (3020.85, None))
    raw = np.array([2e-5, 2.001e-5])
    true_step_K = np.diff(thermometer.pinned(raw[0]).temperature_K(raw))
    assert np.diff(thermometer.shape_K(raw)) == pytest.approx(true_step_K, rel=1e-3)
    assert thermometer.signal_of_shape(float(thermometer.shape_K(2e-5))) == pytest.approx(2e-5, rel=1e-12)


def test_a_signal_at_or_below_dark_has_no_temperature():
    thermometer = Thermometer(Settings(wavelength_nm=650, dark=1e-12), (1357.77, 0)).pinned(1e-9)
    found = thermometer.temperature_K(np.array([1e-12, 0, -1e-9, np.inf, 1e-9]))
    assert np.isnan(found[:4]).all()
    assert found[4] == pytest.approx(1357.77)
    with pytest.raises(InputError, match="at or below dark"):
        thermometer.budget(1e-12)


@pytest.mark.parametrize(
    ("given", "named"),
    [
        ({}, "wavelength_nm"),
        ({"wavelength_nm": 650}, "cell or reference_K"),
        ({"wavelength_nm": 650, "reference_signal": 1e-9}, "lacks reference_K"),
        ({"route": "sakuma-hattori", "a_nm": 650}, "b_nm_K, c"),
        (
            {"route": "responsivity", "wavelength_nm": 800, "gain_ohm": 1e8},
            "responsivity_A_per_W, source_diameter_mm, g",
        ),
    ],
)
def test_missing_constants_are_named(given, named):
    with pytest.raises(ConfigError, match=named):
        Thermometer(Settings(**given))


@pytest.mark.parametrize(
    "given",
    [
        {"wavelength_nm": 0.65},
        {"emissivity": 99.97},
        {"gain_ratio": 0},
        {"transmission": ((20, 0.8), (30, 0.7))},
        {"spectral_responsivity": ((660, 1), (640, 1))},
        {"spectral_responsivity": ((640, 0), (660, 0))},
    ],
)
def test_settings_in_the_wrong_unit_or_order_are_refused(given):
    with pytest.raises(ValidationError, match=next(iter(given))):
        Settings(**given)
