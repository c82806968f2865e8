"""What senders put in a message, and the reading that each form must give."""

import json
import struct
from datetime import datetime

import pytest

from meltwatch.ingest.payloads import Decoder
from meltwatch.model.samples import NO_SEQ, Flag
from meltwatch.settings.sources import LimitSettings, SourceSettings

T0 = 1790000000  # 2026-09-21T14:13:20Z
NOW = T0 + 5.0
UNSTAMPED = Flag.ARRIVAL_TIME | Flag.UNIT_ASSUMED


def decoder(*sources, **limits):
    return Decoder([SourceSettings(**source) for source in sources], LimitSettings(**limits))


def send(to, payload, topic="meltwatch/a/pyrometer", now_s=NOW, **options):
    if not isinstance(payload, bytes):
        payload = (payload if isinstance(payload, str) else json.dumps(payload)).encode()
    return to.decode(topic, payload, now_s, **options)


def decode(payload, channel="pyrometer", **source):
    sources = [source | {"channel": channel}] if source else []
    return send(decoder(*sources), payload, f"meltwatch/a/{channel}")


def rows(decoded):
    assert not decoded.refusals
    return [row for batch in decoded.batches for row in batch.rows]


def reason(decoded):
    assert not decoded.batches
    (refusal,) = decoded.refusals
    return refusal.reason


def test_standard_message_and_batch():
    (batch,) = decode({"t": T0 + 0.1, "value": 3020.51, "unit": "K"}).batches
    assert batch[:4] == ("a", "pyrometer", "K", [(T0 + 0.1, 3020.51, NO_SEQ, 0)])
    sent = [{"t": T0, "value": 2747.36, "unit": "C", "seq": seq} for seq in (7, 8)]
    assert rows(decode(sent)) == [(T0, pytest.approx(3020.51), seq, 0) for seq in (7, 8)]


@pytest.mark.parametrize(
    "odd", [{}, {"value": 9.9e37}, {"value": 3020.0, "unit": "K"}, {"t": 4.07e9}, {"t": T0 * 1000}]
)
def test_a_long_batch_reads_as_its_readings_do_alone(odd):
    sent = [{"t": T0 + i / 100, "value": 2747 + i / 7, "unit": "C", "seq": i} for i in range(100)]
    sent[60] |= odd
    assert rows(decode(sent)) == [row for one in sent for row in rows(decode(one))]


@pytest.mark.parametrize(
    "payload",
    [
        "3020.51", " +3.02051E+03\r\n", '"3020.51"', "3020,51", "3,020.51", "3.020,51", "3 020,51", "T=3020.51",
        b"3020.51\0\0", b"\xef\xbb\xbf3020.51", "3020.51".encode("utf-16"), "3020.51".encode("utf-16-le"),
        b"\0\0\0\x073020.51", b"\x023020.51\x03", '{"value": "3020,51"}', '{"T": 3020.51}', '{"temp": 3020.51}',
        '{"t": null, "value": 3020.51}', "[3020.51]",
    ],
)  # fmt: skip
def test_a_bare_reading_is_kelvin_at_its_arrival_and_says_so(payload):
    ((time_s, value, _, flag),) = rows(decode(payload))
    assert (time_s, value, flag) == (NOW, 3020.51, UNSTAMPED)


@pytest.mark.parametrize("key", ["t", "T", "ts", "TS", "time", "Time", "timestamp", "TimeStamp"])
@pytest.mark.parametrize(
    "stamp",
    [
        T0 + 0.25, "1790000000.25", T0 * 10**3 + 250, T0 * 10**6 + 250_000, T0 * 10**9 + 250_000_000,
        "1790000000250000000", "2026-09-21T14:13:20.25Z", "2026-09-21T16:13:20.250+02:00",
        "2026-09-21 08:43:20,25 -0530", "20260921T141320.25Z", "Mon, 21 Sep 2026 14:13:20.25 GMT",
        "9/21/2026 2:13:20.25 PM UTC", "14:13:20.25Z",
    ],
)  # fmt: skip
def test_every_spelling_of_a_time_is_the_same_instant(key, stamp):
    assert rows(decode({key: stamp, "Value": "3020.51", "UNIT": "K"})) == [(T0 + 0.25, 3020.51, NO_SEQ, 0)]


def test_labview_time_counts_from_1904():
    decoded = decode({"t": 3872844800, "value": 3020.51})
    assert rows(decoded)[0][0] == T0
    assert "1904" in decoded.warnings[0].reason
    assert not decode({"t": 3872844800, "value": 3020.51}, time_format="labview").warnings


@pytest.mark.parametrize(
    ("stamp", "source"),
    [
        ("2026-09-21T16:13:20", {}),
        ("16:13:20", {}),
        ("21.09.2026 16:13:20", {}),
        ("21|09|26 16h13m20", {"time_format": "%d|%m|%y %Hh%Mm%S"}),
        (46286 + (16 * 3600 + 800) / 86400, {"time_format": "excel"}),
    ],
)
def test_a_time_with_no_zone_is_in_the_channels(stamp, source):
    decoded = decode({"t": stamp, "value": 3020.51}, zone="Europe/Berlin", **source)
    assert (rows(decoded)[0][0], decoded.warnings) == (T0, [])


def test_without_a_zone_the_monitors_is_used_with_a_warning_if_far_from_now():
    near, far = (datetime.fromtimestamp(time_s).isoformat() for time_s in (T0, T0 + 7200))
    assert not decode({"t": near, "value": 3020.51}).warnings
    decoded = decode({"t": far, "value": 3020.51})
    assert rows(decoded)[0][0] == T0 + 7200
    assert "`zone`" in decoded.warnings[0].reason


def test_local_time_runs_on_through_the_end_of_summer_time():
    stamps = ["2026-10-25T01:59:59", "2026-10-25T02:20:00", "2026-10-25T02:40:00", "2026-10-25T02:00:01"]
    found = rows(decode([{"t": stamp, "value": 3020.5} for stamp in stamps], zone="Europe/Berlin"))
    assert [row[0] - found[0][0] for row in found] == [0, 1201, 2401, 3602]


def test_a_stamp_in_2099_is_flagged():
    wild_s = 4070908800
    found = rows(decode([{"t": t, "value": 3020.5, "unit": "K"} for t in (T0, wild_s, T0 + 1)]))
    assert [(row[0], row[3]) for row in found] == [(T0, 0), (wild_s, Flag.BAD_TIME), (T0 + 1, 0)]


def test_a_sender_that_counts_from_its_own_start_is_analysed_with_a_warning():
    decoded = decode([{"t": t, "value": 3020.5, "unit": "K"} for t in (0, 1, 2)])
    assert [row[3] for row in rows(decoded)] == [0, 0, 0]
    assert "clock" in decoded.warnings[0].reason


@pytest.mark.parametrize(
    ("value", "unit"),
    [(2747.36, unit) for unit in ("C", "°C", "degC", "℃", "deg C", "celsius", "Cel", "ºC", "Â°C")]
    + [(4977.248, "F"), (4977.248, "°F"), (3020.51, "k"), (3020.51, "Kelvin"), (3020510, "mK")],
)
def test_units(value, unit):
    for payload in ({"t": T0, "value": value, "unit": unit}, f"{T0};{value};{unit}", f"{T0} {value}{unit}"):
        assert rows(decode(payload)) == [(T0, pytest.approx(3020.51, abs=1e-9), NO_SEQ, 0)]


@pytest.mark.parametrize(
    "payload",
    [
        {"fields": {"pyro": 2747.36}, "name": "lp5", "tags": {"unit": "C"}, "timestamp": T0},
        {"metrics": [{"fields": {"temperature_C": 2747.36, "ok": 1}, "name": "lp5", "timestamp": T0 * 1000}]},
        f"lp5,room=lab\\ 2,unit=C pyro=2747.36 {T0}000000000",
        f'lp5 value=3020.51,unit="K",status=0i {T0}000000000\n',
        [{"bn": "lab/", "bt": T0 - 10, "bu": "Cel", "bv": 2700}, {"n": "pyro", "t": 10, "v": 47.36}],
        {"unit": "C", "samples": [{"t": T0, "v": 2747.36}]},
        {"t": [T0], "value": [3020.51], "unit": "K"},
        {"unit": "K", "data": [[T0, 3020.51]]},
        {"t": T0, "T": 3020.51, "unit": "K"},
        {"time": T0, "pyrometer": {"value": 3020.51, "unit": "K"}},
        f"{{'t': {T0}, 'value': 3020.51, 'unit': 'K', 'ok': True,}}",
        f'{{"t":{T0},"value":2747.36,"unit":"°C"}}'.encode("cp1252"),
        f"{T0},3020.51,K",
        "2026-09-21 14:13:20Z,3020.51 K",
        "2026-09-21 14:13:20Z 3020,51 K",
        f"t={T0}, value=3020.51, unit=K",
    ],
)
def test_forms_that_need_no_configuration(payload):
    assert rows(decode(payload)) == [(T0, pytest.approx(3020.51, abs=1e-9), NO_SEQ, 0)]


@pytest.mark.parametrize(
    "payload",
    [
        {"t0": T0, "dt": 0.5, "Y": [3020.5, 3020.6]},
        [[T0, 3020.5], [T0 + 0.5, 3020.6]],
        f'{{"t":{T0},"value":3020.5}}\n{{"t":{T0}.5,"value":3020.6}}\n',
        f"{T0},3020.5\r\n{T0}.5,3020.6",
    ],
)
def test_batches(payload):
    assert [row[:2] for row in rows(decode(payload))] == [(T0, 3020.5), (T0 + 0.5, 3020.6)]


@pytest.mark.parametrize(
    ("payload", "source"),
    [
        ({"a": {"b": [{"x": 1}, {"x": 27473.6}]}, "at": {"ms": T0 * 1000}}, {"value": "a.b[1].x", "time": "at.ms"}),
        ({"fields": {"pyro": 27473.6, "other": 5}, "timestamp": T0}, {"value": "pyro"}),
        (f"m,id=1 x=5 {T0}\nm,id=2 x=27473.6,y=1 {T0}", {"format": "influx", "value": "x", "match": {"id": 2}}),
        ([{"bn": "u:", "bt": T0, "n": "room", "v": 21}, {"n": "pyro", "v": 27473.6}], {"value": "pyro"}),
        ([{"bn": "u:", "bt": T0, "n": "room", "v": 21}, {"n": "pyro", "v": 27473.6}], {"match": {"name": "*pyro"}}),
        ({"out": {"log": [{"ts": T0, "value": 27473.6}]}}, {"records": "out.log"}),
        (f"17;27473,6;{T0}", {"value": 2, "time": 3}),
    ],
)
def test_forms_by_configuration(payload, source):
    found = rows(decode(payload, unit="C", scale=0.1, **source))
    assert found == [(T0, pytest.approx(3020.51, abs=1e-9), NO_SEQ, 0)]


@pytest.mark.parametrize("word", ["nan", "NaN", "None", "null", "1e999", "true", "ERR", "", "-inf", "----", "1.#INF"])
def test_no_reading_is_never_a_number(word):
    for payload in (word, f'{{"t":{T0},"value":"{word}"}}', f'{{"t":{T0},"value":{word or "null"}}}'):
        assert "No reading" in reason(decode(payload))


def test_a_bad_reading_costs_only_itself():
    to = decoder(
        {"topic": "lab/+", "station": "{1}", "channel": "pyrometer", "value": "pyro"},
        {"topic": "lab/+", "station": "{1}", "channel": "photodiode", "value": "diode", "unit": "A"},
    )
    decoded = send(to, '{"pyro":nan,"diode":1.2e-6}', "lab/hot")
    assert [(b.station, b.channel, b.unit, b.rows[0][1]) for b in decoded.batches] == [
        ("hot", "photodiode", "A", 1.2e-6)
    ]
    assert [(refusal.station, refusal.channel) for refusal in decoded.refusals] == [("hot", "pyrometer")]

    decoded = decode([{"t": T0 + i, "value": value} for i, value in enumerate([3020.5, None, None, 3020.6])])
    assert ([row[1] for row in decoded.batches[0].rows], decoded.refusals[0].readings) == ([3020.5, 3020.6], 2)


def test_a_path_that_never_finds_anything_is_reported():
    lab = {"topic": "lab", "station": "a"}
    to = decoder(lab | {"channel": "pyrometer", "value": "pyro"}, lab | {"channel": "furnace", "value": "ovne"})
    assert "'ovne'" in send(to, {"pyro": 3020.5, "oven": 3040}, "lab").warnings[0].reason
    assert not send(to, {"pyro": 3020.5, "oven": 3040}, "lab").warnings  # once a minute is enough


@pytest.mark.parametrize("code", ["+9.9E37", "-9.91e37", "9.900000302e37", "88880", "8888.0", "7777.0", "75550"])
def test_overflow_and_status_codes_are_flagged_and_kept_as_sent(code):
    for payload in (code, {"t": T0, "value": float(code), "unit": "C"}, {"t": T0, "value": float(code), "unit": "F"}):
        ((_, value, _, flag),) = rows(decode(payload))
        assert (value, flag & Flag.OVER_RANGE) == (float(code), Flag.OVER_RANGE)


def test_status_codes_are_judged_after_scaling():
    found = rows(decode({"t": [T0, T0 + 1], "value": [8888, 88880]}, unit="C", scale=0.1))
    assert [(row[1], row[3]) for row in found] == [(pytest.approx(888.8 + 273.15), 0), (88880, Flag.OVER_RANGE)]


def test_implausible_readings_are_flagged():
    assert rows(decode({"t": T0, "value": -999, "unit": "C"}))[0][3] == Flag.IMPLAUSIBLE
    found = rows(decode([{"t": T0, "value": value} for value in (999, 1001)], unit="C", plausible=(1000, 3000)))
    assert [row[3] for row in found] == [Flag.IMPLAUSIBLE, 0]


@pytest.mark.parametrize(
    "payload",
    [
        "+1.040564E-06A,+2.236299E+02,+1.38E+02",
        "+1.040564E-06NADC,+0012.3secs,+00001RDNG#",
        "1.040564 µA",
        "1040,564nA",
    ],
)
def test_picoammeter(payload):
    decoded = decode(payload, "photodiode")
    assert (decoded.batches[0].unit, rows(decoded)[0][1]) == ("A", pytest.approx(1.040564e-6, rel=1e-12))


@pytest.mark.parametrize(
    ("payload", "words"),
    [
        ("3,020", "comma"),
        ("[3020,51]", "comma"),
        (f"{T0},3020,51", "comma"),
        ('{"value":3020,51}', "comma"),
        ("3020.5,3040.1", "`value`"),
        (struct.pack(">d", 3020.5), "binary"),
        ('{"value": 3020.5', "Not JSON"),
        ({"pyro": 3020.5}, "`value`"),
        ({"t": "yesterday", "value": 3020.5}, "time_format"),
        ({"t": "03/04/2026 10:00:00", "value": 3020.5}, "Day and month"),
        ({"t": T0, "value": 3020.5, "unit": "A"}, "K, C or F"),
        ({"t": [T0], "value": [3020.5, 3020.6]}, "length"),
        ([{"n": "pyro", "v": 3020.5}, {"n": "room", "v": 295}], "`match`"),
    ],
)
def test_refusals_name_the_cause(payload, words):
    assert words in reason(decode(payload))


def test_a_retained_value_is_of_unknown_age_unless_stamped():
    assert rows(send(decoder(), "3020.5 K", retained=True))[0][3] == Flag.ARRIVAL_TIME | Flag.RETAINED
    assert rows(send(decoder(), {"t": T0, "value": 3020.5, "unit": "K"}, retained=True))[0][3] == 0


def test_equal_unstamped_readings_stay_apart():
    to = decoder()
    assert len({*rows(send(to, "3020.5")), *rows(send(to, "3020.5"))}) == 2


def test_spectrum():
    scan = {"t": T0, "source": "Lamp", "wavelength_nm": [500, 510], "value": [8888, 0.2], "unit": "counts"}
    ((_, found, is_whole),) = decode(scan, "spectrum").scans
    assert is_whole and (found.source, found.about.unit) == ("lamp", "counts")
    columns = found.time_s, found.value, found.wavelength_nm, found.flag
    assert list(zip(*columns, strict=True)) == [(T0, 8888, 500, 0), (T0, 0.2, 510, 0)]
    assert "wavelength_nm" in reason(decode({"t": T0, "value": 1, "source": "lamp"}, "spectrum"))


def test_topics():
    assert "pyrometer?" in reason(send(decoder(), "1", "meltwatch/a/pyro"))
    assert send(decoder(), "1", "meltwatch/<b>/pyrometer").refusals[0].station == ""
    for topic in ("meltwatch/a/out/state", "other/a/pyrometer"):
        assert not any(send(decoder(), "3020.5", topic))
    filters = ("lab/+/pyro", "lab/a/+", "meltwatch/a/oven", "room/#", "room/2")
    to = decoder(*({"topic": topic, "station": "a", "channel": "furnace"} for topic in filters))
    assert sorted(to.topics) == ["lab/+/+", "meltwatch/+/+", "meltwatch/+/sensor/+", "room/#"]


def test_a_stations_own_source_takes_the_place_of_the_general_one():
    to = decoder({"channel": "pyrometer", "unit": "C"}, {"station": "a", "channel": "pyrometer", "unit": "K"})
    assert [rows(send(to, "1000", f"meltwatch/{name}/pyrometer"))[0][1] for name in "ab"] == [1000, 1273.15]


@pytest.mark.parametrize(
    ("payload", "key"),
    [
        (b" " * 5001, "max_payload_bytes"),
        (b"[" * 4000, "max_nesting"),
        ([{"t": T0, "value": 3020.5}] * 11, "max_batch"),
        ({"value": [3020.5] * 11}, "max_batch"),
        ("3020.5\n" * 11, "max_batch"),
    ],
    ids=lambda value: value if isinstance(value, str) and value.startswith("max") else "",
)
def test_limits(payload, key):
    assert f"limits.{key}" in reason(send(decoder(max_payload_bytes=5000, max_batch=10), payload))


def test_a_flooding_station_is_held_to_its_rate_and_the_others_go_on():
    to = decoder(max_burst=10, max_readings_per_s=2)
    message = {"t": T0, "value": 3020.5}
    assert sum(bool(send(to, message).batches) for _ in range(30)) == 10
    assert "max_readings_per_s" in reason(send(to, message))
    assert rows(send(to, message, "meltwatch/b/pyrometer"))
    assert sum(bool(send(to, message, now_s=NOW + 2).batches) for _ in range(30)) == 4


def test_an_old_recording_that_begins_in_the_repeated_hour_runs_on():
    stamps = ["2025-10-26T02:59:58", "2025-10-26T02:59:59", "2025-10-26T02:00:00"]
    found = rows(decode([{"t": stamp, "value": 3020.5} for stamp in stamps], zone="Europe/Berlin"))
    assert [row[0] - found[0][0] for row in found] == [0, 1, 2]
