"""Certificates of a lamp that gives 0.02 and 0.07 W m⁻² nm⁻¹ at 400 and 500 nm. ` / ` stands for a line break."""

import pytest

from meltwatch.errors import InputError
from meltwatch.ingest.tables.certificates import read_certificate
from tests.radiometry import makers

AVANTES = (
    "Wave ;Sample ;Dark ;Absolute Irradiance ;Photon Counts / [nm] ;[counts] ;[counts] ;[µWatt/cm²/nm] ;[µMol/s/m²/nm]"
)


@pytest.fixture
def read(tmp_path):
    def certificate(text, say=lambda *lines: None):
        (tmp_path / "c.txt").write_text(text.replace(" / ", "\n") + "\n", encoding="utf-8")
        return read_certificate(tmp_path / "c.txt", None, say)

    return certificate


@pytest.mark.parametrize(
    "text",
    [
        "Date:9 Mar 2026 10:00:00 GMT /  wavelen   Irradiance /    (nm)   uW/cm^2/nm"
        " / 400.0   2.0e+000 / 500.0   7.0e+000",
        "WL\tIrradiance uW/cm^2/nm / 400\t2 / 500\t7",
        "WL,E / Å,mW/(m2 nm) / 4000,20 / 5000,70",
        "Units: W/cm3 / Distance,500 / Wavelength,Irradiance / 400,20 / 500,70",
        f"Integration time [ms]: 25,00 / {AVANTES} /  / 400,00;900,0;30,0;2,0;0,1 / 500,00;990,0;30,0;7,0;0,3",
        makers.avasoft_for_excel([400, 500], [2, 7], 30, "Irradiance[µWatt/cm²/nm]"),
        makers.optronic_756([400, 500], [0.02, 0.07]),
    ],
    ids=range(7),
)
def test_each_form_gives_the_irradiance(read, text):
    certificate = read(text)
    assert certificate.wavelength_nm.tolist() == [400, 500]
    assert certificate.irradiance == pytest.approx([0.02, 0.07])


@pytest.mark.parametrize(
    ("remark", "heading", "factor"),
    [
        ("", "u (2 sigma) %", 2),
        ("", "3σ (%)", 3),
        ("", "u (%; 95 % confidence)", 2),
        ("", "U99 (%)", 2.576),
        ("", "u (%)", 1),
        ("# Uncertainties are expanded with k = 3.", "Uncertainty (%)", 3),
        ("Coverage factor: 2", "u (%)", 2),
        ("The level of confidence is about 95 %.", "Uncertainty (%)", 2),
        ("At 3100 K and 95 % of the rated current", "u (%)", 1),
        ("The distance is known to 0.2 mm (k = 1).", "U (k=2) (%)", 2),
    ],
)
def test_the_coverage_factor(read, remark, heading, factor):
    certificate = read(f"{remark} / nm,E (W/m2/nm),{heading} / 400,0.02,1.2 / 500,0.07,1.2")
    assert certificate.u == pytest.approx(0.012 / factor)


def test_a_level_of_confidence_is_not_the_columns_unit(read):
    assert read("nm,E (W/m2/nm),U rel (95 %) / 400,0.02,0.012 / 500,0.07,0.012").u == pytest.approx(0.006)


def test_a_remark_that_overrules_a_small_u_draws_a_warning(read):
    said = []
    read("# k = 2 / nm,E (W/m2/nm),u (%) / 400,0.02,1 / 500,0.07,1", lambda *lines: said.extend(lines))
    assert any(line.startswith("Warning: ") and "k = 2" in line for line in said)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("k = 1 for the current, k = 2 else / nm,E (W/m2/nm),Uncertainty (%) / 400,0.02,1", "several coverage factors"),
        ("nm,E (10^-3 W/m2/nm) / 400,20", "no unit"),
        ("nm,Radiance (W/m2/nm/sr) / 400,20", "no unit"),
        (makers.avasoft_for_excel([400], [2], 30, "Irradiance[?Watt/cm?]"), "no unit"),
        (makers.avasoft_for_excel([400], [2], 30), "no unit"),
    ],
    ids=range(5),
)
def test_what_is_in_doubt_is_refused(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)
