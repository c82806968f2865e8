"""The transfer's arithmetic, on a bench modelled here."""

import dataclasses

import numpy as np
import pytest
from scipy import constants

from meltwatch.errors import ConfigError, InputError
from meltwatch.model import Absolute, Limits, Plateau
from meltwatch.model.samples import Flag
from meltwatch.model.scans import Description, Scan
from meltwatch.radiometry.pairing import Melt
from meltwatch.radiometry.photometry import colour_of, observer
from meltwatch.radiometry.planck import geometry_sr
from meltwatch.radiometry.transfer import transfer as transfer_of_runs
from meltwatch.settings.radiometry import ThermometerSettings, TransferSettings
from tests.radiometry.bench import GEOMETRY_SR, REFERENCE_K, lamp_irradiance, planck, read_as, responsivity

AT_NM = np.arange(380, 781, 20.0)
BENCH = TransferSettings(geometry_sr=GEOMETRY_SR)


def colour_science():
    """Its import cuts the digits that NumPy prints, which the doctests need."""
    with np.printoptions():
        import colour
    return colour


def true_K(time_s):
    return REFERENCE_K + 0.004 * (time_s % 5000 - 300)


def melt(start_s=0.0, offset_K=1.0, reference_u_K=0.2, u_K=0.15, instrument=None, **more):
    plateau = Plateau(
        kind="melt",
        cell=None,
        limits_s=Limits(start_s, start_s + 50, start_s + 550, start_s + 600),
        duration_s=600,
        too_short=False,
        temperature_K=REFERENCE_K + offset_K,
        time_s=start_s + 300,
        u_fit_K=0.12,
        u_K=u_K,
        absolute=Absolute(reference_K=REFERENCE_K, reference_u_K=reference_u_K, u_K=None),
        **more,
    )

    def curve(at_s):
        return read_as(true_K(at_s), offset_K), np.full(len(at_s), 0.03)

    return Melt(plateau, curve, instrument or ThermometerSettings())


def scan(time_s, at_nm=AT_NM, emissivity=1.0, drop_K=0.0, dark=0.0):
    signal = GEOMETRY_SR * emissivity * planck(at_nm, true_K(time_s) - drop_K) * responsivity(at_nm) + dark
    return [Scan.of(Description(source="blackbody"), at_nm, signal, time_s)]


def lamp(at_nm=AT_NM, dark=0.0, factor=1.0):
    return [Scan.of(Description(source="lamp"), at_nm, factor * lamp_irradiance(at_nm) * responsivity(at_nm) + dark)]


def transfer(blackbody, lamp, melts, settings, **wishes):
    return transfer_of_runs([blackbody + lamp], melts, settings, **wishes).result


def irradiance(result):
    return np.array([point.irradiance_W_m2_nm for point in result.spectrum], float)


INSIDE_S = np.linspace(60, 540, len(AT_NM))
TWO_MELTS_S = INSIDE_S + 5000 * (AT_NM > 570)


def test_a_scan_over_two_melts_uses_each_melts_own_pin():
    settings = BENCH.model_copy(update={"emissivity": 0.9997, "temperature_drop_K": 0.3, "dark": 0.5})
    blackbody = scan(TWO_MELTS_S, emissivity=0.9997, drop_K=0.3, dark=0.5)
    result = transfer(blackbody, lamp(dark=0.5), [melt(), melt(5000, offset_K=-2)], settings)
    assert irradiance(result) == pytest.approx(lamp_irradiance(AT_NM), rel=1e-7)
    assert (len(result.melts), result.warnings) == (2, ())


def test_the_budget_illuminance_and_colour_temperature_agree_with_monte_carlo():
    stray = {"name": "stray light", "u_relative": ((380, 1e-3), (780, 2e-4))}
    settings = TransferSettings(
        **{"geometry_sr": GEOMETRY_SR, "geometry_u_relative": 5e-4, "emissivity": 0.99, "emissivity_u": 2e-4},
        **{"temperature_drop_u_K": 0.05, "signal_u_relative": 8e-4, "wavelength_u_nm": 0.5, "dark_u": 1e-3},
        terms=(stray, {"name": "alignment", "u_relative": 3e-4, "correlated": False}),
    )
    steady = ThermometerSettings(stability_u_K=0.04)
    melts = [melt(instrument=steady), melt(5000, instrument=steady)]
    result = transfer(scan(TWO_MELTS_S, emissivity=0.99), lamp(), melts, settings)

    rng, draws, second = np.random.default_rng(2), 30_000, AT_NM > 570

    def once(u):
        return rng.normal(0, u, (draws, 1))

    def by_melt(u):
        return np.where(second, once(u), once(u))

    def each(u):
        return rng.normal(0, u, (draws, len(AT_NM)))

    drawn = {
        "reference value": once(0.2),
        "point of inflection": by_melt(0.12) + once(0.09),
        "pyrometer noise": by_melt(0.03),
        "pyrometer stability": by_melt(0.04),
        "temperature drop": once(0.05),
        "geometry": once(5e-4),
        "emissivity": once(2e-4),
        "blackbody signal": each(8e-4),
        "lamp signal": each(8e-4),
        "dark signal": once(1e-3),
        "wavelength": once(0.5),
        "stray light": once(1) * np.linspace(1e-3, 2e-4, len(AT_NM)),
        "alignment": each(3e-4),
    }

    def model(x):
        read_K = read_as(true_K(TWO_MELTS_S), 1.0) + x["pyrometer noise"] + x["pyrometer stability"]
        inverse = (
            1 / read_K - 1 / (REFERENCE_K + 1 + x["point of inflection"]) + 1 / (REFERENCE_K + x["reference value"])
        )
        source = GEOMETRY_SR * (1 + x["geometry"]) * (0.99 + x["emissivity"])
        source = source * planck(AT_NM, 1 / inverse - x["temperature drop"])
        real_nm = AT_NM + x["wavelength"]
        from_lamp = lamp_irradiance(real_nm) * responsivity(real_nm) * (1 + x["lamp signal"]) - x["dark signal"]
        cavity = GEOMETRY_SR * 0.99 * planck(real_nm, true_K(TWO_MELTS_S)) * responsivity(real_nm)
        cavity = cavity * (1 + x["blackbody signal"]) - x["dark signal"]
        return source * from_lamp / cavity * (1 + x["stray light"] + x["alignment"]) / lamp_irradiance(AT_NM)

    assert set(result.spectrum[0].budget) == set(drawn)
    for name in drawn:
        alone = model(dict.fromkeys(drawn, 0.0) | {name: drawn[name]}).std(axis=0)
        lines = np.array([point.budget[name] for point in result.spectrum])
        inner = slice(1, -1) if name == "wavelength" else slice(None)  # the slope at an end is one-sided
        assert lines[inner] == pytest.approx(alone[inner], rel=0.02), name
    ratios = model(drawn)
    assert [point.u_relative for point in result.spectrum] == pytest.approx(ratios.std(axis=0), rel=0.02)

    grid_nm, matching = observer()
    between = np.array([np.interp(grid_nm, AT_NM, row) for row in np.eye(len(AT_NM))])
    x, y, z = (ratios @ (between * lamp_irradiance(grid_nm) @ matching)).T
    assert result.photometry.illuminance_lx == pytest.approx(683 * y.mean(), rel=1e-4)
    assert result.photometry.illuminance_u_lx == pytest.approx(683 * y.std(), rel=0.02)
    uv_to_CCT_Ohno2013 = colour_science().temperature.uv_to_CCT_Ohno2013
    cct_K = uv_to_CCT_Ohno2013(np.column_stack([4 * x, 6 * y]) / (x + 15 * y + 3 * z)[:, None], start=2800, end=3400)[
        :, 0
    ]
    assert result.photometry.cct_K == pytest.approx(cct_K.mean(), abs=0.3)
    assert result.photometry.cct_u_K == pytest.approx(cct_K.std(), rel=0.02)


def test_a_reference_error_moves_the_colour_temperature_as_a_temperature():
    light = transfer(scan(INSIDE_S), lamp(), [melt()], BENCH).photometry
    assert light.cct_budget_K["reference value"] == pytest.approx(0.2 * (light.cct_K / REFERENCE_K) ** 2, rel=0.01)


def test_the_observer_is_that_of_colour_science():
    theirs = colour_science().MSDS_CMFS["CIE 1931 2 Degree Standard Observer"]
    grid_nm, matching = observer()
    assert grid_nm.tolist() == theirs.wavelengths.tolist()
    assert matching == pytest.approx(theirs.values, rel=1e-7, abs=1e-12)


def test_cie_source_a():
    at_nm = np.arange(300, 831, 10.0)
    relative = 100 * (560 / at_nm) ** 5 * np.expm1(1.435e7 / 2848 / 560) / np.expm1(1.435e7 / 2848 / at_nm)
    assert colour_of(at_nm, relative).cct_K == pytest.approx(2848 * 14388 / 14350, abs=0.01)


def test_a_green_source_has_an_illuminance_but_no_colour_temperature():
    at_nm = np.arange(380, 781.0)
    colour = colour_of(at_nm, np.where(at_nm == 555, 1.0, 1e-12))
    assert (colour.illuminance_lx, colour.cct_K) == (pytest.approx(683), None)


def test_the_geometric_factor_agrees_with_integration_over_both_discs():
    radius = (np.arange(100) + 0.5) / 100
    aperture, receiver, angle = np.meshgrid(7 * radius, 15 * radius, 2 * constants.pi * radius)
    squared = 60**2 + aperture**2 + receiver**2 - 2 * aperture * receiver * np.cos(angle)
    mean = np.average(60**2 / squared**2, weights=aperture * receiver)
    assert geometry_sr(14, 60, 30) == pytest.approx(constants.pi * 7**2 * mean, rel=1e-5)


def test_repeats_are_averaged_and_their_scatter_enters_the_budget():
    twice = lamp(factor=0.999) + lamp(factor=1.001)
    result = transfer(scan(INSIDE_S), twice, [melt()], BENCH)
    assert irradiance(result) == pytest.approx(lamp_irradiance(AT_NM), rel=1e-7)
    assert result.spectrum[0].budget["lamp signal"] == pytest.approx(0.001)
    assert "blackbody signal" in result.not_evaluated
    other_lamp = lamp(factor=1.2)
    assert "different transfers" in transfer(scan(INSIDE_S), lamp() + other_lamp, [melt()], BENCH).warnings[0]


def test_each_fault_is_flagged_and_named_and_spoils_only_its_own_wavelength():
    blackbody, read = scan(np.r_[-20, INSIDE_S[1:]]), lamp(np.r_[AT_NM[:-1], 900])
    blackbody[0].value[1:3] = 0.0, 9.9e37
    blackbody = [dataclasses.replace(blackbody[0], flag=np.where(AT_NM == 420, Flag.OVER_RANGE, 0))]
    read[0].value[3] = -1.0
    result = transfer(blackbody, read, [melt()], BENCH)
    assert {point.wavelength_nm: point.flags for point in result.spectrum if point.flags} == {
        380: ("outside_plateau",),
        400: ("at_or_below_dark",),
        420: ("bad_reading",),
        440: ("at_or_below_dark",),
        780: ("no_lamp_reading",),
    }
    assert np.isnan(irradiance(result)[[0, 1, 2, 3, -1]]).all()
    assert irradiance(result)[4:-1] == pytest.approx(lamp_irradiance(AT_NM[4:-1]), rel=1e-7)
    assert result.photometry is None
    for cause in ("outside every finished melt", "at or below dark", "not read at 780 nm", "not read at 900 nm"):
        assert cause in " ".join(result.warnings)


def test_readings_outside_are_used_only_when_asked_and_keep_their_flag():
    result = transfer(scan(np.r_[INSIDE_S[:-1], 620]), lamp(), [melt()], BENCH, use_outside=True)
    assert irradiance(result) == pytest.approx(lamp_irradiance(AT_NM), rel=1e-7)
    assert result.spectrum[-1].flags == ("outside_plateau",)
    assert "(outside_plateau; used)" in result.warnings[0]


def test_a_step_in_a_melt_is_warned_of():
    result = transfer(scan(INSIDE_S), lamp(), [melt(flags=("inner_limits_moved", "step"))], BENCH)
    assert "Melt 1 is flagged step:" in result.warnings[0]


def test_a_poi_without_an_uncertainty_gives_an_irradiance_without_one():
    result = transfer(scan(TWO_MELTS_S), lamp(), [melt(), melt(5000, u_K=None, flags=("gap",))], BENCH)
    assert [point.u_relative is None for point in result.spectrum] == list(AT_NM > 570)
    assert result.photometry.illuminance_u_lx is None
    assert "Melt 2 is flagged gap" in result.warnings[0]


@pytest.mark.parametrize(
    ("change", "error", "cause"),
    [
        ({"lamp": lamp(AT_NM + 1)}, InputError, "wavelengths do not match"),
        ({"lamp": lamp(AT_NM)[:0]}, InputError, "no reading of the lamp"),
        ({"lamp": [Scan.of(Description(source="lamp"), [0.5], [1])]}, InputError, "in nm"),
        ({"melts": [melt(5000)]}, InputError, "melts lie at 5000 to 5600 s"),
        ({"melts": []}, InputError, "no melt has ended"),
        ({"melts": [melt(reference_u_K=None)]}, ConfigError, "reference_u_K"),
        ({"settings": TransferSettings()}, ConfigError, "geometry_sr"),
    ],
)
def test_what_cannot_give_a_result_names_its_cause(change, error, cause):
    with pytest.raises(error, match=cause):
        transfer(**{"blackbody": scan(INSIDE_S), "lamp": lamp(), "melts": [melt()], "settings": BENCH} | change)
