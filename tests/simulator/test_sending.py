import itertools
import json
from collections import Counter
from datetime import datetime

import numpy as np
import pytest

from meltwatch_simulator import FAULTS, SCENARIOS, Retained, ScenarioError, messages, play, simulate, write_log

T0 = 1_790_000_000
RUN = simulate("large", 1)


def sent(*faults, run=RUN, **options):
    """The pyrometer's sending times and readings, for faults that strike 900 s in."""
    stream = list(messages(run, "a", T0, faults=faults, fault_at_s=900, channels=["pyrometer"], **options))
    return np.array([message.time_s - T0 for message in stream]), [json.loads(message.payload) for message in stream]


def column(name, *faults):
    return np.array([float(reading[name]) for reading in sent(*faults)[1]])


def test_every_sample_is_sent_on_the_standard_topics_in_time_order():
    run = simulate("demo")
    stream = list(messages(run, "a", T0))
    assert [message.time_s for message in stream] == sorted(message.time_s for message in stream)
    counts = Counter(message.topic.removeprefix("meltwatch/a/") for message in stream)
    samples = dict.fromkeys(["pyrometer", "photodiode", "furnace"], len(run.time_s))
    assert counts == samples | {"spectrum": 2 * len(run.spectra.wavelength_nm), "measurement": 2}
    assert json.loads(stream[0].payload) == {"t": T0, "value": run.pyrometer_K[0], "unit": "K", "seq": 0}
    start, stop = (json.loads(message.payload) for message in stream if message.topic.endswith("measurement"))
    assert start == {"t": pytest.approx(stop["t"] - 480, abs=1e-3), "action": "start", "planned_s": 480}
    spectra = [json.loads(message.payload) for message in stream if message.topic.endswith("spectrum")]
    assert all((start["t"] < reading["t"] < stop["t"]) == (reading["source"] == "blackbody") for reading in spectra)


def test_batches_hold_the_same_readings():
    batches = sent(batch_s=50)[1]
    assert len(batches[0]) == 50
    assert list(itertools.chain(*batches)) == sent()[1]


def test_an_endless_demo_goes_on_without_a_seam():
    run = simulate("demo")
    count = len(run.time_s)
    stream = itertools.islice(messages(run, "a", T0, channels=["pyrometer"], endless=True), count + 60)
    readings = [json.loads(message.payload) for message in stream]
    assert [(reading["t"] - T0, reading["seq"]) for reading in readings] == [(n, n) for n in range(count + 60)]
    values = np.array([reading["value"] for reading in readings])
    assert values[count:].mean() == pytest.approx(values[count - 60 : count].mean(), abs=0.01)


def test_faults_of_order():
    _, clean = sent()
    assert sent("duplicates")[1] == [reading for reading in clean for _ in range(2)]
    assert sent("swapped")[1][:6] == [clean[n] for n in (0, 2, 1, 3, 5, 4)]
    assert sent("late-start")[1] == clean[900:]
    assert sent("dropout")[1] == clean[:900] + clean[960:]


def test_faults_of_delivery():
    send_s, readings = sent("backlog")
    assert readings == sent()[1]
    assert list(send_s[899:962]) == [899, *[960] * 61, 961]
    unstamped_s, unstamped = sent("unstamped-backlog")
    assert list(unstamped_s) == list(send_s)
    assert set(unstamped[0]) == {"value", "unit"}


def test_faults_of_the_clock():
    assert list(column("t", "clock-jump")[899:902] - T0) == [899, 1500, 1501]
    assert list(column("t", "clock-back")[899:902] - T0) == [899, -2700, -2699]
    years = Counter(np.datetime64(int(stamp), "s").item().year for stamp in column("t", "wild-stamps"))
    assert years == {1970: 1, 2099: 1, 2026: len(RUN.time_s) - 2}
    coarse = sent("coarse-stamps", run=simulate(SCENARIOS["small"].vary(interval_s=0.1, jitter=0)))[1]
    assert [(reading["t"] - T0, reading["seq"]) for reading in coarse[:30]] == [(n // 10, n) for n in range(30)]


def test_faults_of_the_calendar():
    before, after = (datetime.fromisoformat(reading["t"]) for reading in sent("midnight")[1][899:901])
    assert (after - before).total_seconds() == 1
    assert after.day != before.day
    turn = [reading["t"] for reading in sent("summer-time")[1][899:901]]
    assert turn == ["2025-10-26T02:59:59.000", "2025-10-26T02:00:00.000"]


def test_faults_of_the_pyrometer_leave_the_run_alone():
    clean = RUN.pyrometer_K.copy()
    assert np.count_nonzero(np.abs(column("value", "spikes") - clean) > 0.99) == 5
    assert list(np.flatnonzero(column("value", "shutter") < 2000)) == list(range(900, 910))
    assert list(np.flatnonzero(column("value", "stuck") == clean[900])) == list(range(900, 1020))
    np.testing.assert_allclose(column("value", "rounded"), np.round(clean, 1), atol=0.1001)
    assert np.diff(np.unique(column("value", "rounded"))).min() > 0.099
    np.testing.assert_array_equal(column("value", "status-codes")[900:915:5], [88880, 9.9e37, np.nan])
    assert np.array_equal(RUN.pyrometer_K, clean)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_marks_a_file_or_is_refused_for_one(fault, tmp_path):
    run = simulate("small")
    if FAULTS[fault].in_files:
        clean = write_log(run, tmp_path / "clean.csv", T0).read_text()
        assert write_log(run, tmp_path / "faulty.csv", T0, [fault]).read_text() != clean
    else:
        with pytest.raises(ScenarioError, match="Use a broker"):
            write_log(run, tmp_path / "faulty.csv", T0, [fault])


async def test_play_paces_by_the_speed_and_retains_when_told(monkeypatch):
    now_s, published = [100.0], []

    async def sleep(duration_s):
        now_s[0] += duration_s

    async def publish(topic, payload, retain=False):
        published.append((now_s[0], topic, retain))
        now_s[0] += 0.25  # a slow broker must not add up

    monkeypatch.setattr("meltwatch_simulator.sending.asyncio", type("Loop", (), {"sleep": sleep}))
    monkeypatch.setattr("meltwatch_simulator.sending.time", type("Time", (), {"monotonic": lambda: now_s[0]}))
    assert await play(publish, [(T0, "a", b"1"), (T0 + 10, "b", b"2"), (T0 + 30, "c", Retained(b"3"))], 10) == 3
    assert published == [(100, "a", False), (101, "b", False), (103, "c", True)]
