"""Seeded properties of the payload decoder."""

import json
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meltwatch.ingest.payloads import Decoder
from meltwatch.model.samples import CHANNELS
from meltwatch.settings.sources import LimitSettings, SourceSettings

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

T0 = 1790000000
KEYS = st.sampled_from(
    ["t", "T", "ts", "date", "dt", "value", "unit", "seq", "name", "tags", "fields", "metrics", "data", "temp_C", "a",
     "bn", "bt", "bv", "bu", "n", "v", "u", "wavelength_nm", "source", "pyrometer"]
)  # fmt: skip
LEAVES = (
    st.none()
    | st.booleans()
    | st.floats()
    | st.integers(-(10**40), 10**40)
    | st.sampled_from([T0, 3020.51, 650, "K", "°C", "nA", "lamp", "3020,51", "14:13:20", "2026-09-21", "²", "\ud800"])
    | st.sampled_from(["2026-09-21T14:13:20Z", "31/31/2026 99:99:99", "0001-01-01 00:00:00", "9999-12-31 23:59:59"])
    | st.text(max_size=8)
)
PARTS = st.recursive(
    LEAVES, lambda part: st.lists(part, max_size=4) | st.dictionaries(KEYS, part, max_size=5), max_leaves=12
)
NEAR_STANDARD = st.builds(lambda more: {"t": T0, "value": 3020.51} | more, st.dictionaries(KEYS, PARTS, max_size=3))
WORDS = st.sampled_from(
    [*"{}[]\",:;= \t\n\\'.-+eE\0", "nan", "3020.51", str(T0), "14:13:20", "°C", "value", "t", "9" * 400]
)
PAYLOADS = st.one_of(
    (PARTS | NEAR_STANDARD | st.lists(NEAR_STANDARD, max_size=3)).map(lambda part: json.dumps(part).encode()),
    st.lists(WORDS, max_size=14).map("".join).map(str.encode),
    st.binary(max_size=24),
)
SOURCES = st.fixed_dictionaries(
    {},
    optional={
        "format": st.sampled_from(["json", "text", "influx", "senml"]),
        "records": st.just("data"),
        "match": st.just({"name": "a*"}),
        "value": st.sampled_from(["a.0", "value", 1, 2]),
        "time": st.sampled_from(["a", "t", 1]),
        "scale": st.sampled_from([0.1, 1e300]),
        "time_format": st.sampled_from(["ms", "labview", "excel", "iso", "arrival", "%X"]),
        "zone": st.just("Europe/Berlin"),
    },
)


def check(payload, channel, source):
    decoder = Decoder([SourceSettings(channel=channel, **source)] if source else [], LimitSettings())
    decoded = decoder.decode(f"meltwatch/a/{channel}", payload, T0 + 5.0)
    rows = [row for batch in decoded.batches for row in batch.rows]
    for _, scan, _ in decoded.scans:
        rows += zip(scan.time_s.tolist(), scan.value.tolist(), strict=True)
    assert all(type(row[0]) is float and math.isfinite(row[0]) and math.isfinite(row[1]) for row in rows)
    assert rows or decoded.refusals or "match" in source, "a message vanished without a word"
    for note in (*decoded.refusals, *decoded.warnings):
        assert len(f"{note.reason} {note.preview}".encode()) < 2000


@settings(max_examples=600)
@given(PAYLOADS, st.sampled_from(CHANNELS), st.just({}) | SOURCES)
def test_every_payload_gives_finite_readings_or_a_refusal(payload, channel, source):
    check(payload, channel, source)


@given(
    st.lists(st.tuples(st.floats(1.1e9, T0), st.floats(60, 4000)), min_size=1, max_size=20),
    st.sampled_from(["K", "C"]),
    st.integers(1, 20),
)
def test_batching_and_spelling_change_no_reading(readings, unit, size):
    def decoded(messages):
        decoder = Decoder([], LimitSettings())
        found = (decoder.decode("meltwatch/a/pyrometer", json.dumps(one).encode(), T0) for one in messages)
        return [row[:2] for one in found for batch in one.batches for row in batch.rows]

    standard = [{"t": t, "value": value, "unit": unit} for t, value in readings]
    expected = [(t, value + 273.15 * (unit == "C")) for t, value in readings]
    assert decoded(standard[at : at + size] for at in range(0, len(standard), size)) == expected
    assert decoded({"Time": repr(t), "temp": repr(value), "units": unit} for t, value in readings) == expected
