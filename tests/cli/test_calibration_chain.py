"""From `calibrate --write` through `convert signal`: each correction, each uncertainty and each key."""

import json
import math
import tomllib

import numpy as np
import pytest
import tomlkit

from meltwatch.radiometry.calibration import FITTED_KEYS
from meltwatch.settings.radiometry import ThermometerSettings
from tests.radiometry import bench
from tests.radiometry.bench import table_of, write_csv

C2 = 0.014388e9
COPPER = "point,temperature_K,u_K,signal_A\nCu,1357.77,0.04,1e-9\n"
RATIO, ONE_POINT = {"route": "ratio"}, {"route": "sakuma-hattori", "bandwidth_nm": 5}


@pytest.fixture
def lab(cli, tmp_path):
    class Lab:
        config = tmp_path / "lab.toml"

        def set(self, **keys):
            old = tomllib.loads(self.config.read_text())["stations"]["a"]["photodiode"] if self.config.exists() else {}
            self.config.write_text(tomlkit.dumps({"stations": {"a": {"photodiode": old | keys}}}))

        def calibrate(self, table=COPPER, *options, code=0, **keys):
            self.config.unlink(missing_ok=True)
            self.set(
                **{key: one for key, one in ({"wavelength_nm": 650, "air_index": 1} | keys).items() if one is not None}
            )
            (tmp_path / "t.csv").write_text(table)
            return cli("calibrate", tmp_path / "t.csv", "--config", self.config, "--write", *options, code=code)

        def read(self, signal=8e-6, *options):
            done = cli("convert", "signal", signal, "--config", self.config, *options)
            return {name: values[0] for name, values in table_of(done.out).items()} | {"said": done.err}

    return Lab()


@pytest.mark.parametrize(
    ("keys", "signal", "column", "right"),
    [
        (RATIO | {"gain_ratio": 0.1}, 8e-7, "temperature_K", "3025.52"),
        (RATIO | {"size_of_source": 1.002}, 8e-6, "temperature_K", "3024.70"),
        (RATIO | {"dark_u": 1e-12}, 8e-6, "u_K", "0.459"),
        (ONE_POINT | {"dark_u": 1e-12, "bandwidth_nm": 0}, 8e-6, "u_K", "0.459"),
        (ONE_POINT, 8e-6, "u_K", "0.199"),
        (ONE_POINT | {"wavelength_u_nm": 0.1}, 8e-6, "u_K", "0.60"),
        (RATIO | {"temperature_drop_K": 0.1, "temperature_drop_u_K": 0.05}, 8e-6, "u_temperature_drop_K", "0.198"),
    ],
)
def test_the_worked_values(lab, keys, signal, column, right):
    lab.calibrate(**keys)
    last_digit = 10.0 ** -len(right.partition(".")[2])  # the uncertainties were worked in Wien's approximation
    assert lab.read(signal)[column] == pytest.approx(float(right), abs=last_digit)


def test_an_inverting_amplifier_keeps_its_sign(lab):
    lab.calibrate(COPPER.replace("1e-9", "-1e-9"), **RATIO, gain_ratio=-0.1)
    assert lab.read(-8e-7)["temperature_K"] == pytest.approx(3025.52, abs=0.005)


def test_an_uncertainty_that_is_added_after_the_calibration_counts(lab):
    lab.calibrate(**ONE_POINT)
    assert "partial" in (said := lab.read()["said"]) and "calibration: wavelength" in said
    lab.set(wavelength_u_nm=0.1)
    assert lab.read()["u_K"] == pytest.approx(0.60, abs=0.005) and "Warning" not in lab.read()["said"]
    lab.set(wavelength_nm=651)
    assert "Calibrate again" in lab.read()["said"]


def test_each_point_may_have_its_own_drop(lab):
    table = "point,temperature_K,u_K,signal_A,temperature_drop_K,temperature_drop_u_K\nCu,1357.77,0.04,1e-9,0.02,0.01\n"
    lab.calibrate(table, **RATIO, temperature_drop_K=0.1, temperature_drop_u_K=0.05)
    found, gain = lab.read(), (3025.5 / 1357.77) ** 2
    assert found["temperature_K"] == pytest.approx(3025.52 - 0.02 * gain + 0.1, abs=0.006)
    own = found["u_calibration_cu_temperature_drop_K"]
    assert (found["u_temperature_drop_K"], own) == pytest.approx((0.05, 0.01 * gain), rel=2e-3)


def test_one_scale_is_named_and_a_mixture_is_warned_of(lab):
    done = lab.calibrate("point,signal_A\nCu,1e-9\n", **RATIO, scale="thermodynamic")
    assert "Temperature scale: thermodynamic" in done.out and "mixed" not in done.err
    assert (lab.read()["temperature_K"], lab.read()["u_K"]) == pytest.approx((3025.73, 0.199), abs=0.005)
    three = "point,signal_A\nCu,2.4942e-10\nCo-C,2.8774e-09\nRe-C,9.5230e-07\n"
    mixed = lab.calibrate(three)
    assert all("scales are mixed" in text and "Co-C, Re-C" in text for text in (mixed.out, mixed.err))
    assert 'scale = "its-90"' in lab.config.read_text()
    assert "mixed" not in lab.calibrate(three, "--scale", "thermodynamic").err
    assert "for Ag" in lab.calibrate("point,signal_A\nAg,1e-9\n", "--scale", "thermodynamic", code=2).err


def test_a_poor_point_does_not_pull_the_good_ones(lab):
    rows = "1357.77,.05,8.313918e-10 / 1597.39,.05,9.591494e-9 / 2012.43,1,1.6622e-7 / 2747.84,.05,3.17434e-6"
    done = lab.calibrate("temperature_K,u_K,signal_A\n" + rows.replace(" / ", "\n") + "\n")
    assert abs(float(done.out.splitlines()[2].split()[-2])) == pytest.approx(0.004, abs=0.0006)


def narrow_band(temperature_K, mean_nm=650.0, deviation_nm=5.0, c2=14387768.775):
    spread = (deviation_nm / mean_nm) ** 2
    return 3e-3 / np.expm1(c2 / (mean_nm * (1 - 6 * spread) * temperature_K + c2 * spread / 2))


@pytest.mark.parametrize(
    ("names", "keys", "right_K"),
    [
        (["Cu"], {"bandwidth_nm": 5}, 0.198),
        (["Cu"], {"bandwidth_nm": 5, "wavelength_u_nm": 0.1}, math.hypot(0.198, 0.568)),
        (["Cu", "Re-C"], {"bandwidth_nm": 5, "wavelength_nm": None}, 0.231),
        (["Cu", "Pt-C", "Re-C"], {}, 0.299),
    ],
)
def test_the_uncertainty_from_one_two_and_three_fixed_points(lab, names, keys, right_K):
    known_K = {"Cu": 1357.80, "Pt-C": 2011.43, "Re-C": 2747.84}
    table = "point,signal_A\n" + "".join(f"{name},{narrow_band(known_K[name])}\n" for name in names)
    lab.calibrate(table, scale="thermodynamic", **keys)
    found = lab.read(narrow_band(3020.85))
    assert (found["temperature_K"], found["u_K"]) == pytest.approx((3020.85, right_K), abs=1e-3)


# key: (its value, the key of its uncertainty, that uncertainty, whether that is relative)
CORRECTIONS = {
    "dark": (2e-12, "dark_u", 2e-13, False),
    "gain_ratio": (0.1, "gain_ratio_u_relative", 4e-4, True),
    "size_of_source": (1.002, "size_of_source_u_relative", 5e-4, True),
    "emissivity": (0.9996, "emissivity_u", 2e-4, False),
    "temperature_drop_K": (0.1, "temperature_drop_u_K", 0.05, False),
    "wavelength_nm": (650.0, "wavelength_u_nm", 0.04, False),
}
EVERYTHING = {key: value for key, (value, *_) in CORRECTIONS.items()} | {
    key: u for _, key, u, _ in CORRECTIONS.values()
}
EVERYTHING |= {"nonlinearity": [[1e-9, 1.0], [1e-5, 1.001]], "nonlinearity_u_relative": 3e-4}
EVERYTHING |= {"signal_u_relative": 3e-4, "stability_u_K": 0.1, "air_index": 1.0002}
G_BENCH = {"gain_ohm": 1e6, "responsivity_A_per_W": 0.5, "source_diameter_mm": 7}
ROUTES = {
    "ratio": ([1357.77], RATIO),
    "one point": ([1357.77], ONE_POINT | {"bandwidth_u_nm": 0.3}),
    "three points": ([1357.77, 2011.43, 2747.84], {"route": "sakuma-hattori", "wavelength_u_nm": None}),
    "G": ([1357.77, 1597.39], {"route": "responsivity", "air_index": None, "wavelength_u_nm": None, **G_BENCH}),
}


def raw_signals(route):
    index = 1.0 if route == "G" else 1.0002
    signal = narrow_band(np.array(ROUTES[route][0]) - 0.1, 650 * index, 0, C2) * 0.9996
    return signal / linearity(signal) + 2e-12


def linearity(net):
    return np.interp(np.log(net), np.log([1e-9, 1e-5]), [1.0, 1.001])


def whole_chain_K(route, raw, draw):
    """A calibration and then a reading. `draw(value, u)` gives an input as it may truly be."""
    known_K, keys = ROUTES[route][0], EVERYTHING | ROUTES[route][1]
    x = {
        key: draw(value, (keys[u_key] or 0) * (value if is_relative else 1))
        for key, (value, u_key, _, is_relative) in CORRECTIONS.items()
    }
    shared_K = draw(0, 0.04) if route == "G" else None
    cavity_K = [at_K + (draw(0, 0.04) if shared_K is None else shared_K) - x["temperature_drop_K"] for at_K in known_K]
    nets = [(one - x["dark"]) * draw(1, 3e-4) for one in raw_signals(route)]
    table = [net * linearity(net) / x["emissivity"] for net in nets]
    net = (raw - x["dark"]) * draw(1, 3e-4) / x["gain_ratio"]
    signal = net * linearity(net) * draw(1, 3e-4) / x["size_of_source"] / x["emissivity"]
    if route == "three points":

        def bend(c):  # at the right C, 1 / ln(1 + C/S) is a straight line in T
            y = [1 / np.log1p(c / one) for one in table]
            return (y[1] - y[0]) / (cavity_K[1] - cavity_K[0]) - (y[2] - y[0]) / (cavity_K[2] - cavity_K[0])

        c = 3e-3
        for _ in range(6):
            c = c - bend(c) * 1e-7 / (bend(c + 1e-7) - bend(c))
        low, high, at = (1 / np.log1p(c / one) for one in (table[0], table[2], signal))
        read_K = cavity_K[0] + (at - low) * (cavity_K[2] - cavity_K[0]) / (high - low)
    else:
        index = 1.0 if route == "G" else 1.0002
        spread = (draw(5, 0.3) / x["wavelength_nm"]) ** 2 if route == "one point" else 0.0
        a, b = index * x["wavelength_nm"] * (1 - 6 * spread), C2 * spread / 2
        c = sum(one * np.expm1(C2 / (a * at_K + b)) for one, at_K in zip(table, cavity_K, strict=True)) / len(table)
        read_K = (C2 / np.log1p(c / signal) - b) / a
    return read_K + x["temperature_drop_K"] + draw(0, 0.1)


def calibrate_everything(lab, route, **changes):
    rows = zip(ROUTES[route][0], raw_signals(route), strict=True)
    table = "temperature_K,u_K,signal_V\n" + "".join(f"{at_K},0.04,{signal}\n" for at_K, signal in rows)
    return lab.calibrate(table, **EVERYTHING | ROUTES[route][1] | changes)


@pytest.mark.parametrize("raw", [2e-10, 2e-7])
@pytest.mark.parametrize("route", ROUTES)
def test_the_whole_chain_agrees_with_monte_carlo(lab, route, raw):
    assert "not used" not in calibrate_everything(lab, route).err
    found, random = lab.read(raw), np.random.default_rng(4)
    assert found["temperature_K"] == pytest.approx(whole_chain_K(route, raw, lambda value, _: value), abs=1e-3)
    drawn_K = whole_chain_K(route, raw, lambda value, u: random.normal(value, u, 60_000))
    assert found["u_K"] == pytest.approx(drawn_K.std(), rel=0.02)


OTHER_VALUES = {
    **{"route": "responsivity", "scale": "thermodynamic", "calibration": "other", "calibration_date": "2020-01-01"},
    **{"calibration_range_K": [1000, 4000], "spectral_responsivity": [[600, 1], [640, 1]], "air_index": 1.0009},
    **{
        "transmission": [[290, 0.8], [300, 0.7]],
        "calibration_ambient_K": 290,
        "nonlinearity": [[1e-9, 1], [1e-5, 1.1]],
    },
    **{"coefficient_shifts": {"x": [0, 0, 0.1]}, "coefficient_slopes": {"dark signal": [0, 0, 1e12]}},
    **{"wavelength_nm": 660, "a_nm": 660, "emissivity": 0.9, "reference_K": 1360, "dark": 1e-8, "dark_u": 1e-9},
    "b_nm_K": 400,  # 0.03 would move the reading by 0.05 mK, which is under its last digit
}


@pytest.mark.parametrize("route", ROUTES)
def test_no_key_is_ignored_in_silence(lab, route):
    """Each one changes the reading or its budget, or the user is told of it. The two tests above hold the sizes."""
    lens = {"transmission": [[285, 0.8], [305, 0.75]], "calibration_ambient_K": 293} if route == "G" else {}
    options = ("--ambient-K", 298) if lens else ()
    calibrate_everything(lab, route, **lens)
    lab.set(calibration_range_K=[1000, 2000])
    written, before = lab.config.read_text(), lab.read(2e-7, *options)
    # Three points fix the band by themselves. Its nominal wavelength then serves the pinned curve alone.
    skipped = {"route", *(("wavelength_nm", "air_index") if route == "three points" else ())}
    for key in ThermometerSettings.model_fields.keys() - skipped:
        lab.config.write_text(written)
        lab.set(**{key: OTHER_VALUES.get(key, 0.03)} | ({"reference_K": 1360} if key == "reference_signal" else {}))
        assert lab.read(2e-7, *options) != before, key


@pytest.mark.parametrize(
    ("keys", "fault"),
    [
        ({"gain_ratio": 0.1, "reference_signal": 1e-8}, "cancelled gain_ratio"),
        ({"dark_u": 1e-12}, "lack a part of its uncertainty"),
        ({"scale": "thermodynamic"}, "mix ITS-90"),
        ({}, None),
    ],
)
def test_a_calibration_of_the_first_release_converts_as_it_did_and_its_faults_are_told(cli, lab, tmp_path, keys, fault):
    old = {"route": "ratio", "wavelength_nm": 650, "air_index": 1, "calibration": "t", "calibration_date": "2026-05-01"}
    lab.set(**old | {"reference_signal": 1e-9, "reference_K": 1357.77, "reference_u_K": 0.04} | keys)
    found = lab.read(8e-7 if "gain_ratio" in keys else 8e-6)
    as_before_K = 2301.41 if "gain_ratio" in keys else 3025.58 if "scale" in keys else 3025.52
    assert found["temperature_K"] == pytest.approx(as_before_K, abs=0.006)
    assert ("make it again" in found["said"]) == bool(fault) and (fault or "") in found["said"]
    log = write_csv(tmp_path / "log.csv", "time_s,T_K", np.arange(1800.0), bench.melt_K(np.arange(1800.0)))
    assert (fault or "") in str(json.loads(cli("analyze", log, "--config", lab.config, "--json").out)["warnings"])


def test_flags_and_columns_without_effect_are_refused_or_named(cli, lab):
    assert "--gain-ohm is not used" in lab.calibrate(COPPER, "--gain-ohm", 1e6, **RATIO).out
    assert "--bandwidth-nm is not used" in lab.calibrate(COPPER, "--bandwidth-nm", 5, **RATIO).err
    done = lab.calibrate("point,temperature_K,signal_A,ambient_K,gain\nCu,1357.77,1e-9,295,10\n", **RATIO)
    assert all("ambient_K corrects nothing" in text and "(gain) is not used" in text for text in (done.out, done.err))
    assert "--ambient-K is not used" in lab.read(8e-6, "--ambient-K", 295)["said"]
    assert "in A or V" in cli("convert", "signal", 8, "--unit", "nA", "--config", lab.config, code=2).err


@pytest.mark.parametrize("route", ["ratio", "three points"])
def test_the_plot(lab, tmp_path, route):
    calibrate_everything(lab, route)
    table = (
        (tmp_path / "t.csv")
        .read_text()
        .replace("temperature_K", "point,temperature_K")
        .replace("\n1", "\n$x^{$,1")
        .replace("\n2", "\nb,2")
    )
    keys = tomllib.loads(lab.config.read_text())["stations"]["a"]["photodiode"]
    lab.calibrate(table, "--plot", tmp_path / "fit.svg", **{key: keys[key] for key in keys.keys() - set(FITTED_KEYS)})
    picture = (tmp_path / "fit.svg").read_text()
    assert all(text in picture for text in ("Reading − known / K", "combined", "size of source"))
