"""The measured logs give their listed results, however they are saved again."""

import numpy as np
import pytest

from meltwatch.errors import InputError
from meltwatch.ingest.logs import LogOptions, read_log, read_table
from meltwatch.model import Limits
from meltwatch.report.analysis import AnalysisOptions, analyze_log, settings_for
from tests.ingest.logs.saving import BARE, COMPLETE, Recording, content

CELLS = {"lp5-wc-c.txt": "WC-C", "lp5-fe-c.txt": "Fe-C"}


def plateaus(source, limits=None, wavelength_nm=None, **options):
    log = read_log(source, LogOptions(**options))
    wishes = AnalysisOptions(cell=options.get("cell"), wavelength_nm=wavelength_nm)
    return analyze_log(log, settings_for(log, wishes), limits and Limits(*limits)).plateaus


def by_hand(path):
    rows = [line.split("\t") for line in path.read_text().splitlines()]
    time_s = [np.dot([3600.0, 60, 1], [int(part) for part in row[0].split(":")]) for row in rows]
    return Recording([float(t - time_s[0]) for t in time_s], [float(row[1]) for row in rows])


@pytest.mark.parametrize(
    ("name", "poi_K", "duration_s", "limits", "exact_K", "fits"),
    [
        ("lp5-wc-c.txt", 3020.367, 313, (23, 110, 274, 336), 3020.367112, (308, 2145)),
        ("lp5-fe-c.txt", 1426.723, 558, (47, 224, 437, 605), 1426.723018, (2216, 11984)),
    ],
)
@pytest.mark.parametrize("option", ["cell", "unit"])
def test_an_lp5_log_needs_only_its_cell_or_its_unit(data, option, name, poi_K, duration_s, limits, exact_K, fits):
    options = {"cell": CELLS[name]} if option == "cell" else {"unit": "C"}
    (melt,) = [one for one in plateaus(data / name, **options) if one.kind == "melt"]
    assert melt.cell == CELLS[name]
    assert melt.temperature_K == pytest.approx(poi_K, abs=0.01)
    assert melt.duration_s == pytest.approx(duration_s, rel=0.04)
    (given,) = plateaus(data / name, limits, **options)
    assert given.temperature_K == pytest.approx(exact_K, abs=1e-5)
    assert (given.fits.accepted, given.fits.tried) == fits


def test_the_wc_c_log_is_ambiguous_with_neither(data):
    with pytest.raises(InputError, match=r"2747\.2 could be Re-C in K or WC-C in °C\. Pass --unit or --cell"):
        read_log(data / "lp5-wc-c.txt")


def test_the_photocurrent_alone_gives_the_melt_and_the_freeze(data):
    melt, freeze = plateaus(data / "lp5-wc-c.txt", wavelength_nm=650.3, unit="A", cell="3020.367")
    assert (melt.temperature_K, melt.photodiode_signal) == (3020.367, pytest.approx(2.08613e-6, rel=2e-5))
    assert freeze.temperature_K == pytest.approx(3020.41, abs=0.01)


@pytest.mark.parametrize(("column", "celsius"), [("Sn100", 230.3), ("Sn0", 269.6), ("Sn40", 133.6)])
def test_the_cooling_curves_of_unequal_length(data, column, celsius):
    found = plateaus(data / "sn-bi-freezes.csv", column=column, unit="C")
    assert [one.temperature_K - 273.15 for one in found if one.kind == "freeze"] == [pytest.approx(celsius, abs=0.5)]
    assert read_log(data / "sn-bi-freezes.csv", LogOptions(column=column, unit="C")).skipped == 0


def test_the_labview_file(data):
    samples = read_log(data / "labview-decimal-comma.lvm", LogOptions(column="Excitation", unit="V")).channels[
        "photodiode"
    ]
    assert samples.value[0] == 0.914018
    assert samples.time_s == pytest.approx(39.0625e-6 * np.arange(10), abs=1e-12)


def test_the_table_of_fixed_points(data):
    table = read_table(data / "lp5-fixed-point-signals.csv")
    expected = np.loadtxt(data / "lp5-fixed-point-signals.csv", delimiter=",", skiprows=1, usecols=(1, 2)).T
    _, temperature, signal = table.columns[:3]
    assert "temperature" in temperature.words and "signal" in signal.words
    assert [table.numbers(column).tolist() for column in (temperature, signal)] == expected.tolist()


@pytest.mark.parametrize("name", CELLS)
def test_every_way_of_saving_gives_the_same_samples(data, name):
    recording = by_hand(data / name)
    for form, save in (COMPLETE | BARE).items():
        log = read_log(content(save(recording)), LogOptions(cell=CELLS[name]))
        samples = log.channels["pyrometer"]
        assert (samples.time_s.tolist(), log.skipped) == (recording.time_s, 0), form
        np.testing.assert_allclose(samples.value, recording.kelvin, rtol=0, atol=1e-9, err_msg=form)
