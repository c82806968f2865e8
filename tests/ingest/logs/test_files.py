"""Every form of a file gives the clean file's samples, or a message that names the option which settles it."""

import gzip
import io
import zipfile
from datetime import datetime, timedelta

import numpy as np
import pytest

from meltwatch.errors import InputError
from meltwatch.ingest.logs import LogOptions, read_log, read_table
from meltwatch.model.samples import Flag
from tests.ingest.logs.saving import (
    BARE,
    COMPLETE,
    HEADER,
    MIDNIGHT,
    ROW,
    T0,
    Recording,
    content,
    german,
    lvm,
    workbook,
)

R = Recording.synthetic()


def read(saved, **options):
    return read_log(content(saved), LogOptions(**options), name="run7.txt")


def assert_same(log, recording=R, skipped=0):
    samples = log.channels["pyrometer"].usable()
    assert (log.samples, log.skipped) == (len(recording.time_s), skipped)
    np.testing.assert_allclose(samples.time_s, recording.time_s, rtol=0, atol=1e-9)
    np.testing.assert_allclose(samples.value, recording.kelvin, rtol=0, atol=1e-9)


def without(*rows):
    kept = [row for row in range(len(R.time_s)) if row not in rows]
    return Recording([R.time_s[row] - R.time_s[kept[0]] for row in kept], [R.celsius[row] for row in kept])


@pytest.mark.parametrize("form", COMPLETE)
def test_a_complete_file_needs_no_options(form):
    assert_same(read(COMPLETE[form](R)))


@pytest.mark.parametrize("form", BARE)
def test_a_file_with_no_unit_needs_the_cell_or_the_unit(form):
    assert_same(read(BARE[form](R), cell="WC-C"))
    assert_same(read(BARE[form](R), unit="C"))
    with pytest.raises(InputError, match=r"could be Re-C in K or WC-C in °C\. Pass --unit or --cell"):
        read(BARE[form](R))


def test_it_says_what_it_chose():
    log = read(
        R.text("Datum;Zeit;Ofen;Pyrometer [°C]", lambda x: f"{x.d:%d/%m/%Y;%X};3040,5;{german(str(x.c))}").encode(
            "cp1252"
        )
    )
    assert log.chosen.lines() == [
        "format: Windows-1252, separated by semicolons, decimal comma",
        "time: columns 1 (Datum) and 2 (Zeit), date and time, day first",
        "pyrometer: column 4 (Pyrometer [°C]) in °C (from the file)",
        "furnace: column 3 (Ofen) in K",
    ]
    assert log.chosen.warnings == ()


@pytest.mark.parametrize("row", [0, 1, 70, 149])
@pytest.mark.parametrize(
    "cell", ["nan", "ERR", "", "#DIV/0!", "over range", "1e999", "+9.9E37", "8888.0", "27 ERR", "-400"]
)
def test_a_bad_reading_is_skipped_and_pointed_out(cell, row):
    log = read(R.text(HEADER, lambda x: f"{x.t:g},{cell if x.n == row + 1 else x.c}"))
    assert (log.samples, log.skipped) == (149, 1)
    np.testing.assert_allclose(log.channels["pyrometer"].usable().value, without(row).kelvin, rtol=1e-15)
    assert f"line {row + 2}:" in log.chosen.warnings[-1]


def test_a_status_code_keeps_its_value_and_its_flag():
    samples = read(R.text(HEADER, lambda x: f"{x.t:g},{88880 if x.n == 5 else x.c}")).channels["pyrometer"]
    assert (samples.value[4], samples.flag[4]) == (88880, Flag.OVER_RANGE)


@pytest.mark.parametrize(
    "form", ["{t:g},{c:.3f}", "{d:%X}\t{c:.3f}", "{c:.3f};{d:%X}", "{t:9.1f}{c:12.3f}", "{c:.3f},{t:.1f}"]
)
def test_a_last_line_cut_anywhere_gives_no_wrong_sample(form):
    text = R.text(None, form).rstrip()
    for cut in range(1, len(text.rpartition("\n")[2].lstrip())):
        assert_same(read(text[:-cut], unit="C"), without(149), skipped=1)


def test_a_footer_is_skipped():
    assert_same(read(R.text(HEADER, ROW) + "Mean,2747.2\n"), skipped=1)


def test_in_aligned_spaces_a_missing_cell_does_not_move_the_next_one():
    def row(x):
        return f"{x.t:8.1f}{'' if x.n == 30 else x.c:>12}{'' if x.n > 100 else 2770.5:>12}"

    log = read(R.text("  time_s         T_C   furnace_C", row))
    assert_same(log, without(29), skipped=1)
    assert len(log.channels["furnace"]) == 100
    log = read(
        R.text("time_s T_C furnace_C", lambda x: f"{x.t:g} {'' if x.n == 30 else x.c} 2770.5".replace("  ", " "))
    )
    assert_same(log, without(29), skipped=1)


def test_the_other_channels_are_found_by_their_headers():
    header = "time_s,Furnace setpoint,Furnace power (%),Furnace,Pyrometer (K),Photodiode (nA),Ambient (°C)"
    log = read(R.text(header, "{t:g},2800,55,2770.{n},{k:.3f},2086.5,21.5"))
    assert_same(log)
    firsts = {channel: samples.value[0] for channel, samples in log.channels.items()}
    assert firsts == pytest.approx(
        {"pyrometer": R.kelvin[0], "furnace": 3043.25, "photodiode": 2.0865e-6, "ambient": 294.65}
    )
    assert "furnace" not in read(R.text("t/s,T/K,furnace", "{t},{k},3000"), furnace_column="none").channels


def test_a_signal_is_chosen_by_its_unit():
    text = R.text("time_s,T_C,Signal (nA)", "{t:g},{c},2086.{n}")
    log = read(text, unit="A")
    assert (log.primary, log.signal_unit, log.channels["photodiode"].value[0]) == (
        "photodiode",
        "A",
        pytest.approx(2.0861e-6),
    )
    assert "photodiode" not in read(text).channels  # it may be the pyrometer's own
    ranging = read(R.text(None, lambda x: f"{x.d:%X},{'999.5 nA' if x.n < 100 else '1.0005 µA'}"))
    assert ranging.channels["photodiode"].value[[0, -1]] == pytest.approx([0.9995e-6, 1.0005e-6])


def test_columns_go_by_name_or_number():
    text = R.text("a,b,Left (°C),Right (°C)", "{n},{t:g},2700.{n},{c}")
    for column in ("4", "Right (°C)", "right"):
        assert_same(read(text, column=column, time_column="b"))


def test_each_reading_takes_the_times_to_its_left():
    text = R.text("Time (s),A (°C),Time (s),B (°C)", "{n},2700.{n},{t:g},{c}")
    assert_same(read(text, column="B"))


TWO_DAYS = "time,T_C\n" + "".join(f"0{day}/0{day + 1}/2026 10:00:0{s},2747.{s}\n" for day in (3, 6) for s in range(9))
AMBIGUOUS = {
    "two readings": (R.text("time_s,A,B", "{t:g},{c},2750.{n}"), "--column", {"column": "A", "unit": "C"}),
    "lettered sensors": (
        R.text("time_s,Temp A,Temp B,Temp C", "{t:g},{c},2750.{n},2751.{n}"),
        "--column",
        {"column": "2", "unit": "C"},
    ),
    "no times": (R.text("T_C", "{c}"), "--interval", {"interval_s": 2.0}),
    "only a counter": (R.text("Sample,T_C", "{n},{c}"), "--interval", {"interval_s": 2.0}),
    "no times, decimal commas": (
        german(R.text("T_C", "{c:.3f}")),
        "--interval",
        {"interval_s": 2.0, "decimal": "comma"},
    ),
    "minutes with no unit": (
        R.text("time,T_C", lambda x: f"{x.t / 60:.4f},{x.c}"),
        "--time-format",
        {"time_format": "min"},
    ),
    "milliseconds with no unit": (
        R.text("time,T_C", lambda x: f"{x.t * 1000:.0f},{x.c}"),
        "--time-format",
        {"time_format": "ms"},
    ),
    "hours or minutes": (R.text("time,T_C", "{d:%M:%S},{c}"), "--time-format", {"time_format": "%M:%S"}),
    "a strange stamp": (R.text("time,T_C", "{d:%Hh%Mm%Ss},{c}"), "--time-format", {"time_format": "%Hh%Mm%Ss"}),
}


@pytest.mark.parametrize("case", AMBIGUOUS)
def test_what_is_open_is_refused_and_the_named_option_settles_it(case):
    text, option, settled = AMBIGUOUS[case]
    with pytest.raises(InputError, match=option):
        read(text)
    assert_same(read(text, **settled))


def test_day_and_month_must_be_given_where_they_matter():
    with pytest.raises(InputError, match="--time-format dmy or mdy"):
        read(TWO_DAYS)
    for order, first, second in [("dmy", (4, 3), (7, 6)), ("mdy", (3, 4), (6, 7))]:
        apart = datetime(2026, *second) - datetime(2026, *first)
        assert read(TWO_DAYS, time_format=order).channels["pyrometer"].time_s[9] == apart.total_seconds()


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "is empty"),
        (HEADER, {}, "no rows of numbers"),
        (bytes(range(256)) * 9, {}, "not text"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), {}, "old or password-protected Excel"),
        (b"PK\x03\x04" + bytes(99), {}, "not a readable xlsx"),
        ('{"t": [1, 2', {}, "cannot be read as JSON"),
        (R.text(HEADER, lambda x: f"{x.t:g},{german(str(x.c))}"), {}, "Commas seem to stand within numbers"),
        (R.text(HEADER, "{t:g},{c:,.3f}"), {}, "Commas seem to stand within numbers"),
        (R.text(None, lambda x: f"{x.t:g},{german(f'{x.c:.3f}')}"), {"cell": "WC-C"}, "Commas seem to stand within"),
        (german(R.text("T_C", "{c:.3f}")), {"interval_s": 2, "cell": "WC-C"}, "--decimal comma"),
        (R.text(HEADER, ROW) + R.text("time_s,temperature_K", "{t:g},{k}"), {}, "second, different header"),
        (R.text(None, ROW), {"cell": "Cu"}, "not near Cu"),
        (R.text(None, "{t:g},2.08{n}e-6"), {"cell": "WC-C"}, "--unit A or V"),
        (R.text(HEADER, "{t:g},27472{n}"), {}, "out of range"),
        (R.text(HEADER, ROW), {"column": "temprature_C"}, "Did you mean temperature_C"),
        (R.text(None, ROW), {"column": "3"}, "a number from 1 to 2"),
        (R.text(HEADER, ROW), {"time_column": "2", "column": "2"}, "both the time and the reading"),
        (R.text("time_s,furnace_C", ROW), {}, "but the furnace's"),
        (R.text("Date,T_C", "{d:%x},{c}"), {}, "--interval"),
        (R.text("time_s,T_C", "{d:%S},{c}"), {}, "runs backwards"),
        (R.text(HEADER, ROW), {"unit": "Rankine"}, "not a unit"),
        (R.text(HEADER, ROW), {"zone": "Berlin"}, "not a time zone"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_a_refusal_names_its_cause(text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("text", "options", "warning"),
    [
        (R.text("time,T_C", ROW), {}, "read as seconds"),
        (R.text("time_s,T", "{t:g},{k:.3f}"), {}, "read in K, where 3020.3 is WC-C"),
        (R.text("time_s,T_K", ROW), {"unit": "C"}, "The file says K"),
        (COMPLETE["the end of summer time"](R), {}, "goes back an hour at line 62"),
        (COMPLETE["the start of summer time"](R), {}, "goes forward an hour at line 62"),
        (R.text("time_s,T_C,furnace 1,furnace 2", "{t:g},{c},2770,2771"), {}, "--furnace-column"),
        (
            workbook(*[(name, [["t/s", "T/°C"], *zip(R.time_s, R.celsius, strict=True)]) for name in "ab"]),
            {},
            "--sheet",
        ),
    ],
    ids=range(7),
)
def test_an_assumption_is_never_silent(text, options, warning):
    log = read(text, **options)
    assert_same(log)
    assert warning in " ".join(log.chosen.warnings)


def test_rows_that_come_twice_count_once():
    lines = R.text(None, "{d},{c}").splitlines(keepends=True)
    for doubled in (lines + lines, [line for line in lines for _ in range(2)]):
        assert_same(read("".join(doubled), unit="C"), skipped=150)


def test_equal_readings_under_coarse_stamps_are_all_kept():
    fast = Recording.synthetic(600, 0.1)
    assert read(fast.text("time,T_C", "{d:%X},{c:.1f}")).samples == 600


def test_stamps_without_seconds_are_spread():
    log = read(R.text("time,T_C", "{d:%d/%m/%Y %H:%M},{c}"))
    assert_same(log)
    assert "no seconds" in log.chosen.warnings[0]


@pytest.mark.parametrize("year", [1970, 2099])
@pytest.mark.parametrize("row", [0, 70, 149])
def test_one_wild_stamp_is_left_out(year, row):
    log = read(R.text("time,T_C", lambda x: f"{x.d.replace(year=year) if x.n == row + 1 else x.d},{x.c}"))
    assert_same(log, without(row), skipped=1)


def test_a_logger_that_starts_again_from_zero_does_not_mix_two_runs():
    log = read(R.text(HEADER, ROW) + R.text(HEADER, "{t:g},{c}1"))
    assert log.channels["pyrometer"].time_s.tolist() == R.time_s + [298 + 3600 + t for t in R.time_s]
    assert "goes back 298 s at line 153" in log.chosen.warnings[0]


def test_a_pause_stays_a_gap():
    log = read(R.text("time,T_C", lambda x: f"{x.d + timedelta(seconds=600 * (x.n > 70)):%X},{x.c}", MIDNIGHT))
    assert np.diff(log.channels["pyrometer"].time_s).max() == 602


@pytest.mark.parametrize(
    ("row", "zone", "origin_s"),
    [("{d}Z", None, T0), ("{d}+02:00", None, T0 - 7200), ("{d}", "Europe/Berlin", T0 - 7200), ("{d:%X}", "UTC", None)],
)
def test_the_first_sample_s_unix_time(row, zone, origin_s):
    assert read(R.text("time,T_C", row + ",{c}"), zone=zone).origin_s == origin_s


def test_labview_without_times_over_several_segments():
    first, _, second = lvm(R, x_column=False).partition("\n\t\n")
    log = read(f"{first}\n\t\n{second}\t\n{second.replace('14:13:20.5', '14:18:20.5')}")
    assert_same(log, Recording(R.time_s + [300 + t for t in R.time_s], R.celsius * 2))


def test_the_flags_of_the_api_s_csv_are_kept():
    flags = {3: Flag.OUTLIER, 4: Flag.IMPLAUSIBLE, 5: Flag.ARRIVAL_TIME, 6: Flag.BAD_TIME}
    log = read(R.text("t,value,flag", lambda x: f"{T0 + x.t},{x.k},{int(flags.get(x.n, 0))}"))
    assert log.channels["pyrometer"].flag[:7].tolist() == [0, 0, 0, Flag.IMPLAUSIBLE, Flag.ARRIVAL_TIME, 0, 0]
    assert (log.samples, log.skipped) == (148, 2)


def test_a_long_file_reports_its_progress():
    long, shares = Recording.synthetic(90_000, 1.0), []
    assert_same(read_log(long.text(HEADER, ROW).encode(), progress=shares.append), long)
    assert len(shares) > 1 and shares == sorted(shares) and shares[-1] == 1


def test_the_size_limit_holds_for_packed_files_too(tmp_path):
    text, packed = R.text(HEADER, ROW).encode() * 100, io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", text)
    (tmp_path / "long.csv").write_bytes(text)
    for source in (text, tmp_path / "long.csv", gzip.compress(text), packed.getvalue()):
        with pytest.raises(InputError, match=r"more than 50000 bytes.*max_file_bytes"):
            read_log(source, max_bytes=50_000)


@pytest.mark.parametrize(
    ("text", "message"), [(b"1\n" * 2**20, "1,000,000 lines"), (b"[" + b"[]," * 2**19, "too many values")], ids=range(2)
)
def test_very_many_short_rows_are_refused_before_they_are_read(text, message):
    with pytest.raises(InputError, match=message):
        read_log(text, max_bytes=2**22)


@pytest.mark.parametrize("before", ["", R.text(HEADER, ROW) * 20], ids=["first", "later"])
def test_an_endless_line_is_refused(before):
    with pytest.raises(InputError, match="a line of more than 256 KiB"):
        read(before + "1," * 2**20)


def test_a_table_gives_its_columns():
    table = read_table("Lamp 7\nPoint;Wavelength (nm);Signal / nA\nCu;1.250,5;3,5\n\nFe-C;2.500;n/a\n".encode("utf-16"))
    point, wavelength, signal = table.columns
    assert [column.words for column in table.columns] == ["point", "wavelength nm", "signal"]
    assert (wavelength.other_unit, signal.unit.symbol) == ("nm", "nA")
    assert table.numbers(wavelength).tolist() == [1250.5, 2500]
    assert table.texts(point) == ["Cu", "Fe-C"]
    np.testing.assert_equal(table.numbers(signal, missing_ok=True), [3.5, np.nan])
    with pytest.raises(InputError, match=r"line 5: 'n/a' in column 3 \(Signal / nA\) is not a number"):
        table.numbers(signal)


@pytest.mark.parametrize(
    "rows", [["500,1.5"], ["#DIV/0!,1", "600,2"], ["500,ERR", "600,2"], ["x500,1", "600,2", "700,3"]]
)
def test_a_table_loses_no_row_at_its_top(rows):
    table = read_table("\n".join(["wavelength_nm,signal", *rows]).encode())
    assert table.columns[1].name == "signal"
    assert table.texts(table.columns[1]) == [row.partition(",")[2] for row in rows]


def test_a_comma_that_could_mark_thousands_is_not_guessed():
    text = b"nm\tcounts\n900\t5\n1,100\t7\n"
    with pytest.raises(InputError, match="--decimal"):
        read_table(text).numbers(read_table(text).columns[0])
    table = read_table(text, LogOptions(decimal="point"))
    assert table.numbers(table.columns[0]).tolist() == [900, 1100]


@pytest.mark.parametrize(
    "times", [("130", "140"), ("00:00:10", "00:00:20"), ("5.3.2026 00:00:10", "5.3.2026 00:00:20")]
)
def test_a_table_s_times_count_from_the_log_s_first_sample(times):
    log = read(R.text("time,T_C", "{d},{c}", MIDNIGHT))
    assert read_table("time_s,signal\n{},1\n{},2\n".format(*times).encode()).times(log).tolist() == [130, 140]
