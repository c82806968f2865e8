"""What the reader makes of a scan's file. In these texts, ` / ` stands for a line break."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from meltwatch.errors import InputError
from meltwatch.ingest.tables.scan_file import ScanOptions
from meltwatch.ingest.tables.spectra import read_scan_file, uploaded_scans
from meltwatch.model.samples import UNUSABLE
from tests.radiometry import makers

NM = np.array([400.0, 410.0, 420.0])
COUNTS = np.array([1500.0, 2500.0, 3500.0])
NOW_S = datetime(2026, 3, 20, tzinfo=UTC).timestamp()
AT_10_15_S = datetime(2026, 3, 14, 10, 15, tzinfo=UTC).timestamp()
OCEAN = makers.ocean_view(NM, COUNTS, None, 30)
SUITE = makers.spectra_suite(NM, COUNTS, None, 30)


def upload(text, source="lamp", **given):
    unsaid = {"lamp": None, "time_s": None, "zone": None, "values_are": None, "max_bytes": 2**24}
    content = text.replace(" / ", "\n").encode() + b"\n"
    return uploaded_scans(content, "scan.txt", source=source, now_s=NOW_S, **unsaid | given)


def only(text, **given):
    (scan,) = upload(text, **{"time_s": AT_10_15_S} | given)
    return scan


def more_rows(text):
    """Return the text's last row again, at 410 to 440 nm."""
    return "".join(" / " + text.rpartition(" / ")[2].replace("400", str(at_nm)) for at_nm in range(410, 441, 10))


@pytest.mark.parametrize(
    ("heading", "written"),
    [
        *(
            (name, 4000)
            for name in ("Wavelength (Å)", "λ/Å", "WL [A]", "lambda_A", "Ångström", "Wavelength (Angstrom)")
        ),
        *((name, 0.4) for name in ("wavelength_um", "Wavelength (µm) in air", "Wavelength in microns")),
        *((name, 400) for name in ("Wavelength A (nm)", "nm", "Wavelength")),
    ],
)
def test_wavelengths_are_converted_to_nm(heading, written):
    scan = only(f"{heading},signal / {written},7 / {2 * written},8")
    assert scan.wavelength_nm.tolist() == [400, 800]
    assert scan.about.warnings == ()


def test_wavelengths_that_look_like_angstrom_draw_a_warning():
    assert "Å" in only("wavelength,signal / 3000,7 / 9000,8").about.warnings[0]


@pytest.mark.parametrize(
    ("heading", "unit", "values_are", "value"),
    [
        ("signal", "", None, 50),
        ("Counts", "counts", None, 50),
        ("Raw counts", "counts", "raw", 50),
        ("Net counts", "counts", "net", 50),
        ("Signal (dark corrected)", "", "net", 50),
        ("Signal - Dark", "", "net", 50),
        ("Signal (not dark corrected)", "", "raw", 50),
        ("Intensity (a.u.)", "", None, 50),
        ("Signal (mV)", "V", None, 0.05),
        ("Current (nA)", "A", "rate", 5e-8),
        ("counts_per_s", "counts/s", "rate", 50),
        ("Signal [cps]", "counts/s", "rate", 50),
        ("Counts/ms", "counts/ms", "rate", 50),
        ("Count rate", "", "rate", 50),
        ("Irradiance", "", "rate", 50),
        ("Irradiance [W/(m^2 nm)]", "W/m²/nm", "rate", 50),
        ("Irradiance uW/cm^2/nm", "0.01 W/m²/nm", "rate", 50),
    ],
)
def test_the_signals_heading_says_what_its_values_are(heading, unit, values_are, value):
    scan = only(f"Integration time [ms]: 20 / WL\t{heading} / 400\t50 / 410\t60")
    assert (scan.about.unit, scan.about.values_are) == (unit, values_are)
    assert scan.value[0] == pytest.approx(value)
    assert scan.integration_time_ms.tolist() == [20, 20]


@pytest.mark.parametrize(
    ("text", "values_are", "value", "dark"),
    [
        ("nm,counts,dark / 400,50,3", "raw", 50, 3),
        ("nm,dark,dark_corrected_signal / 400,3,50", "net", 50, 3),
        ("nm,Raw counts,Dark,Net counts / 400,53,3,50", "raw", 53, 3),
        ("Dark subtracted: yes / nm,counts,dark / 400,50,3", "net", 50, 3),
        ("Electric dark correction: yes / nm,counts,dark / 400,50,3", "raw", 50, 3),
        ("nm,I (nA),dark (pA) / 400,50,3", "rate", 50e-9, 3e-12),
        ("nm,Net current (nA),dark / 400,50,3", "rate", 50e-9, 0),
        ("Wavelength,Net signal,Dark / nm,counts,counts / 400,50,3", "net", 50, 3),
    ],
)
def test_a_dark_beside_the_signal(text, values_are, value, dark):
    scan = only(text)
    assert scan.about.values_are == values_are
    assert [*scan.value, *scan.dark] == pytest.approx([value, dark], rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("text", "exposure_ms"),
    [
        ("Integration time: 1,200 ms / nm\tsignal / 400\t1.5", 1200),
        ("Integration time: 1,200 ms / nm\tsignal / 400\t1,5", 1.2),
        ("Integration time: 1,200.5 ms / nm\tsignal / 400\t1.5", 1200.5),
        ("Integration time: 1.200 s / nm\tsignal / 400\t15", 1200),
        ("Integration time (ms),20,20 / nm,signal / 400,1.5", 20),
        ("Exposure,0.5 s / Averages,4 / nm,signal / 400,1.5", 500),
    ],
)
def test_an_exposure_above_the_rows(text, exposure_ms):
    assert only(text + more_rows(text)).integration_time_ms[0] == pytest.approx(exposure_ms)


@pytest.mark.parametrize("line", ["# IT = 20 ms", "# tint_ms=20"])
def test_a_short_time_under_an_unknown_name_draws_a_warning(line):
    (warning,) = only(f"{line} / wavelength_nm,signal / 400,1500 / 410,2500").about.warnings
    assert line in warning and "exposure" in warning


def test_a_std_at_two_sigma_is_halved():
    assert only("nm,signal,2 sigma (%) / 400,50,4 / 410,50,4").std[0] == pytest.approx(1)


def test_cells_that_are_no_reading_are_flagged():
    scan = only("nm,I (nA),dark / 400,nan,1 / 410,9.9e37,1 / 420,5,9.9e37 / 430,5,1")
    assert (scan.flag & UNUSABLE != 0).tolist() == [True, True, True, False]


@pytest.mark.parametrize(
    ("text", "unit", "values_are", "may_be_rate"),
    [
        (OCEAN, "counts", None, True),
        (makers.ocean_view(NM, COUNTS / 100, None, 30), "", None, True),
        (
            makers.ocean_view(NM, COUNTS, None, 30, "Data from AbsoluteIrradiance Node"),
            "calibrated values",
            "rate",
            False,
        ),
        (SUITE, "counts", "raw", False),
        (SUITE.replace("Present: No", "Present: Yes"), "counts", None, True),
        (makers.avasoft_8(NM, COUNTS, 0 * NM, 30), "counts", "raw", False),
        (makers.avasoft_for_excel(NM, COUNTS, 30), "counts", "raw", False),
        (makers.avasoft_for_excel(NM, COUNTS, 30, "Scope minus dark"), "counts", "net", False),
        (makers.avasoft_for_excel(NM, COUNTS, 30, "Irradiance[µWatt/cm²/nm]"), "0.01 W/m²/nm", "rate", False),
        (makers.avasoft_for_excel(NM, COUNTS, 30, "Irradiance[?Watt/cm?]"), "calibrated values", "rate", False),
        (makers.avasoft_for_excel(NM, COUNTS, 30, "", "dark room.IRR8"), "calibrated values", "rate", False),
    ],
    ids=range(11),
)
def test_what_a_makers_file_says_of_its_values(text, unit, values_are, may_be_rate):
    scan = only(text)
    assert (scan.about.unit, scan.about.values_are, scan.about.may_be_rate) == (unit, values_are, may_be_rate)
    assert scan.wavelength_nm.tolist() == NM.tolist()
    assert scan.integration_time_ms[0] == pytest.approx(30)


def test_each_column_of_avasofts_sheet_is_a_scan():
    text = "Mode-->;Scope;Scope / Int.time[ms]-->;1,5;30 / Smoothing-->;0;2 / Wavelength [nm];a;b / 400,5;7;8"
    scans = upload(text, time_s=AT_10_15_S)
    assert [(scan.value[0], scan.integration_time_ms[0], scan.about.smoothed) for scan in scans] == [
        (7, 1.5, 0),
        (8, 30, 2),
    ]


def test_the_ol_756_gives_an_irradiance_and_no_time_for_each_wavelength():
    scan = only(makers.optronic_756(NM, COUNTS / 1e5), source="blackbody")
    assert (scan.about.unit, scan.about.values_are) == ("W/m²/nm", "rate")
    assert scan.value == pytest.approx(COUNTS / 1e5)
    assert "at one moment" in scan.about.warnings[0]


WITH_REFERENCE = SUITE.replace("Spectrometers:", "Reference Spectrum Present: Yes\nSpectrometers:")


@pytest.mark.parametrize(
    "text", [WITH_REFERENCE, "nm,Corrected signal,dark / 400,50,3"], ids=["reference", "corrected"]
)
def test_a_doubt_is_put_to_the_user(text):
    with pytest.raises(InputError, match="`values_are`"):
        only(text)
    scan = only(text, values_are="net")
    assert (scan.about.values_are, scan.about.warnings) == ("net", ())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Integration time: 1,200 ms / nm\tsignal / 400\t15 / 410\t16 / 420\t17", "exposure"),
        ("Integration time: 1.200 ms / nm\tsignal / 400\t1,5 / 410\t1,6 / 420\t1,7", "exposure"),
        ("# Exposure: 5 ms / nm,signal / 400,1 / 410,1 / # Exposure: 9 ms / 400,2 / 410,2", "several exposures"),
        (makers.avasoft_8(NM, COUNTS, NM, 30).replace("30.000", "30,000"), "exposure"),
        ("nm,Signal (%) / 400,15", "ratio to a reference"),
        ("nm,Transmittance / 400,15", "ratio to a reference"),
        (makers.avasoft_for_excel(NM, COUNTS, 30, "Transmittance[%]"), "ratio to a reference"),
        (makers.avasoft_for_excel(NM, COUNTS, 30, "", "a.TRM8"), "ratio to a reference"),
        (makers.avasoft_for_excel(NM, COUNTS, 30, "", ""), "no mode"),
        (makers.optronic_756(NM, COUNTS, "Transmittance"), "ratio to a reference"),
        (makers.optronic_756(NM, COUNTS).rpartition("420.0000\t")[0], "Copy it again"),
        ("nm,Irradiance (W/m2/nm),dark / 400,15,3", "may be net"),
        ("nm,signal (counts),dark (V) / 400,15,3", "one unit"),
        ("Wavelength (cm-1),signal / 4000,15", "no unit of length"),
        ("nm,signal,source / 400,15,blackbody", "no readings of the lamp"),
        ("nm;signal / 400;999 / 410;1,000", "Save it with decimal points"),
    ],
    ids=lambda value: value[:24],
)
def test_what_is_in_doubt_is_refused_without_naming_a_flag(text, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        only(text)
    assert " --" not in str(refusal.value)


def test_an_upload_takes_the_requests_time_or_else_its_own():
    elapsed = "time_s,nm,signal / 5,400,1 / 7.5,410,2"
    assert only(elapsed, source="blackbody").time_s.tolist() == [AT_10_15_S, AT_10_15_S + 2.5]
    assert only(OCEAN, source="blackbody", time_s=NOW_S).time_s[0] == NOW_S
    for text, zone in [
        (OCEAN.replace("10:15:00 EST", "11:15:00 CET"), None),
        (OCEAN.replace("10:15:00", "20:15:00"), "Australia/Brisbane"),
        ("time,nm,signal / 2026-03-14T10:15:00Z,400,1", None),
        ("time,nm,signal / 2026-03-14 19:15:00,400,1", "Asia/Tokyo"),
    ]:
        assert only(text, source="blackbody", time_s=None, zone=zone and ZoneInfo(zone)).time_s[0] == AT_10_15_S


@pytest.mark.parametrize("text", [OCEAN, "nm,signal / 400,1", "time_s,nm,signal / 5,400,1"], ids=range(3))
def test_without_a_date_a_blackbody_is_refused_and_a_lamp_is_dated_by_its_upload(text):
    with pytest.raises(InputError, match="`t`"):
        upload(text, "blackbody")
    (scan,) = upload(text)
    assert scan.time_s[0] == NOW_S
    assert "dated by its upload" in scan.about.warnings[0]


def test_an_export_reads_back_though_its_rare_columns_are_mostly_empty():
    name = "FEL 17, the laboratory's " + "oldest " * 9 + "lamp"
    rows = ["t,wavelength_nm,signal,source,flag,dark,lamp,dismissed,values_are"]
    kinds = [f'lamp,0,,"{name}",,net', "dark,0,,,,", "blackbody,0,,,true,", "blackbody,0,3,,,"]
    kinds += ["blackbody,0,,,,"] * 900
    for number, kind in enumerate(kinds):
        rows += [f"{AT_10_15_S + number},{400 + pixel},{number},{kind}" for pixel in range(60)]
    scans = upload("\n".join(rows), None)
    assert [scan.value[0] for scan in scans] == [0, 1, *range(3, 904)]
    assert {len(scan) for scan in scans} == {60}
    assert [(scan.about.source, scan.about.lamp, scan.about.values_are) for scan in scans[:4]] == [
        ("lamp", name, "net"),
        ("dark", None, None),
        ("blackbody", None, "raw"),
        ("blackbody", None, None),
    ]
    assert not any(scan.about.warnings for scan in scans)


def test_an_upload_needs_a_source_and_may_name_its_lamp():
    for text in (OCEAN, "nm,signal / 400,1"):
        with pytest.raises(InputError, match="`source`"):
            upload(text, None)
    assert only(OCEAN, lamp=" FEL 17 ").about.lamp == "FEL 17"
    with pytest.raises(InputError, match="names the lamp A"):
        only("nm,signal,lamp / 400,1,A", lamp="B")


def test_like_files_are_each_read_as_if_alone():
    options = ScanOptions(max_bytes=2**20)
    for text, value, exposure_ms, std in [
        ("Exposure: 5 ms / nm;signal;std (k=1) / 400;1.500;2.5", 1.5, 5, 2.5),
        ("Exposure: 150 ms / nm;signal;std (k=1) / 400;7.5;2.5", 7.5, 150, 2.5),
        ("Exposure: 5 ms / nm;signal;std (k=2) / 400;1.500;2.5", 1.5, 5, 1.25),
        ("Exposure: 5 ms / nm;signal;std (k=1) / 400;1,500;2,5", 1.5, 5, 2.5),
        ("Exposure: 5 ms / nm;signal;std (k=1) / 400;1500 mV;2.5", 1.5, 5, 0.0025),
    ]:
        (scan,) = read_scan_file(text.replace(" / ", "\n").encode() + b"\n", "a.csv", "lamp", options).scans
        assert [*scan.value, *scan.integration_time_ms, *scan.std] == pytest.approx([value, exposure_ms, std])
