"""A row is sent once, whatever becomes of its file's date, name or remarks."""

import os
import shutil
import time

import pytest

from tests.ingest.bridge.parts import append, stored
from tests.support import wait_for

T0, WEEK_S = 1_790_000_000, 7 * 86_400
HEADER = "Time;T (K)\n"
STAMPS = {
    "elapsed": lambda n: f"{n}.0",
    "clock": lambda n: time.strftime("%H:%M:%S", time.gmtime(36_000 + n)),
    "dated": lambda n: str(T0 + n),
}


def rows(first, end, form="elapsed", level_K=2000):
    return "".join(f"{STAMPS[form](n)};{level_K + n / 100:.2f}\n" for n in range(first, end))


@pytest.fixture
def has(monitor, station):
    """Waits for exactly the first so many rows, a second apart."""

    def check(count):
        wait_for(lambda: monitor.stored(station) >= count, f"{count} samples")
        found = stored(monitor, station)
        assert [(round(t - found[0][0], 3), value) for t, value, _ in found] == [
            (n, round(2000 + n / 100, 2)) for n in range(count)
        ]

    return check


def test_last_weeks_log_is_touched_copied_and_annotated(monitor, station, bridge, has, tmp_path):
    (logs := tmp_path / "logs").mkdir()
    old, live = logs / "old.txt", logs / "live.txt"
    append(old, HEADER + rows(0, 600, level_K=1500))
    os.utime(old, (time.time() - WEEK_S,) * 2)
    append(live, HEADER + rows(0, 20))
    with bridge("--follow", logs / "*.txt") as running:
        has(20)
        old.touch()
        shutil.copy(old, logs / "copy.txt")
        (logs / "noted.txt").write_text("# A good melt\n" + old.read_text().replace(".0;", ",").replace(";", ","))
        wait_for(lambda: "noted.txt" in running.log(), "the bridge to look at it")
        append(live, rows(20, 30))
        has(30)
        running.kill()
        for path in logs.iterdir():
            path.touch()
        append(logs / "next.txt", HEADER + rows(30, 40))
        running.start()
        has(40)
    assert "old.txt" not in running.log() and "copy.txt" not in running.log() and monitor.notices(station) == ""


def test_the_same_log_under_other_spellings(bridge, has, tmp_path):
    log = tmp_path / "run.txt"
    append(log, HEADER + rows(0, 10))
    os.link(log, tmp_path / "linked.txt")
    for turn, spelling in enumerate(["run.txt", tmp_path / ".." / tmp_path.name / "run.txt", "linked.txt"], 1):
        with bridge("--follow", spelling):
            has(10 * turn)
        append(log, rows(10 * turn, 10 * turn + 10))


@pytest.mark.parametrize("form", STAMPS)
def test_a_log_that_is_saved_whole_each_time(monitor, station, bridge, has, tmp_path, form):
    log = tmp_path / "run.txt"

    def save(count, remarks, first=0):
        log.write_text("Remark: all is well\n" * remarks + HEADER + rows(first, count, form) + f"Rows saved: {count}\n")

    save(20, 0)
    with bridge("--follow", log):
        has(20)
        for count, remarks, first in ((30, 0, 0), (40, 2, 0), (50, 1, 15)):
            save(count, remarks, first)
            has(count)
    assert monitor.notices(station) == ""


def test_equal_rows_under_one_stamp_are_told_apart_by_their_count(monitor, station, bridge, tmp_path):
    log, lines = tmp_path / "run.txt", [f"{T0 + n // 10};2000.0\n" for n in range(40)]
    log.write_text("Remark\n" + HEADER + "".join(lines[:24]))
    with bridge("--follow", log):
        wait_for(lambda: monitor.stored(station) == 24)
        log.write_text(HEADER + "".join(lines) + f"{T0 + 4};2001.0\n")
        wait_for(lambda: stored(monitor, station)[-1][1] == 2001)
    assert monitor.stored(station) == 41


def test_two_runs_that_begin_alike_are_both_sent(monitor, station, bridge, tmp_path):
    cold = HEADER + "".join(f"{n}.0;973.00\n" for n in range(30))
    append(tmp_path / "1.txt", cold + rows(30, 60))
    with bridge("--follow", tmp_path / "*.txt"):
        wait_for(lambda: monitor.stored(station) == 60)
        append(tmp_path / "2.txt", cold + rows(30, 50, level_K=1500))
        wait_for(lambda: monitor.stored(station) == 110)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_log_of_zeros_that_is_filled_from_the_top(bridge, has, tmp_path, encoding):
    (log := tmp_path / "run.txt").write_bytes(bytes(100_000))
    with bridge("--follow", log), log.open("r+b", buffering=0) as file:
        for count in (10, 20, 30):
            file.seek(0)
            file.write((HEADER + rows(0, count)).encode(encoding))
            has(count)


def test_a_laptop_that_sleeps_while_its_elapsed_time_goes_on_unbroken(monitor, station, bridge, tmp_path):
    log, began_s = tmp_path / "run.txt", round(time.time()) - 1000

    def write(end, slept_s):
        (part := tmp_path / "part").write_text(HEADER + rows(0, end))
        os.utime(part, (began_s + end - 1 + slept_s,) * 2)
        part.replace(log)
        wait_for(lambda: monitor.stored(station) == end)

    with bridge("--follow", log):
        for end, slept_s in ((20, 0), (25, 0), (27, 120), (30, 120)):
            write(end, slept_s)
        wait_for(lambda: "stood still. It lost 120 s" in monitor.notices(station))
    assert [t - began_s for t, _, _ in stored(monitor, station)] == [*range(25), *range(145, 150)]


def test_a_column_of_any_quantity_is_a_sensor(monitor, station, bridge, tmp_path):
    append(
        log := tmp_path / "gas.csv", "time,Argon (l/min),T (K)\n" + "".join(f"{T0 + n},1.{n},300\n" for n in range(6))
    )
    with bridge("--follow", log, "--sensor", "argon", "--column", "Argon", "--unit", "l/min"):
        wait_for(lambda: monitor.stored(station, "sensor/argon") == 6)
    state = monitor.get(f"/api/stations/{station}")
    assert state["samples"] == {"sensor/argon": 6} and state["live"]
    assert (state["sensors"]["argon"]["value"], state["sensors"]["argon"]["unit"]) == (1.5, "l/min")
