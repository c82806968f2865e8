"""A reading leaves the spool only when a monitor has confirmed that it is stored."""

import asyncio
import json
import sqlite3
import threading
import time
from contextlib import closing

import pytest

from meltwatch.ingest.bridge import sender, spool
from meltwatch.ingest.bridge.log_source import LogSource
from meltwatch.ingest.bridge.spool import Spool
from meltwatch.ingest.connection import broker_from_url, ended
from meltwatch.settings.bridge import InstrumentSettings
from tests.ingest.bridge.parts import Bridge, append, stored
from tests.support import GuardedMosquitto, Listener, Mosquitto, publish, wait_for

T0 = 1_790_000_000


def rows(first, end):
    return "time,T (K),Furnace (K)\n" * (not first) + "".join(
        f"{T0 + n},{2000 + n / 100},{2010 + n / 100}\n" for n in range(first, end)
    )


def waiting(folder):
    with closing(sqlite3.connect(folder / "meltwatch-spool" / "furnace.pyrometer.sqlite")) as db:
        return db.execute("SELECT count(*) FROM readings").fetchone()[0]


def has_all(monitor, count):
    wait_for(lambda: monitor.stored("furnace") >= count and monitor.stored("furnace", "furnace") >= count, "every row")
    assert [time_s for time_s, _, _ in stored(monitor, "furnace")] == list(range(T0, T0 + count))


@pytest.fixture
def guarded(needs_mosquitto, tmp_path):
    with GuardedMosquitto(tmp_path / "broker") as broker:
        yield broker


def test_no_reading_overtakes_one_that_the_broker_dropped(guarded, serve, tmp_path):
    """The monitor would take a few stamps far ahead of the rest for a fault of the clock, and leave them out."""
    monitor, log = serve(guarded.url_for("monitor")), tmp_path / "run.csv"
    append(log, rows(0, 20))
    with Bridge(tmp_path, guarded.url_for("furnace"), "--follow", log):
        has_all(monitor, 20)
        guarded.deny("pattern write meltwatch/%u/pyrometer")
        append(log, rows(20, 300))
        wait_for(lambda: monitor.stored("furnace", "furnace") == 300, "the other channel")
        guarded.deny()
        append(log, rows(300, 303))
        has_all(monitor, 303)
        monitor.get("/api/stations/furnace/plateaus")  # waits for the analysis
        assert {flag for _, _, flag in stored(monitor, "furnace")} == {"0"}


def test_an_acl_that_denies_the_bridge_and_then_the_monitor(guarded, serve, tmp_path):
    monitor, log = serve(guarded.url_for("monitor")), tmp_path / "run.csv"
    append(log, rows(0, 20))
    with Bridge(tmp_path, guarded.url_for("furnace"), "--follow", log) as bridge:
        has_all(monitor, 20)
        wait_for(lambda: not waiting(tmp_path), "the receipts")
        assert monitor.notices("furnace") == ""
        guarded.deny("pattern write meltwatch/%u/pyrometer")
        append(log, rows(20, 40))
        wait_for(lambda: "ACL lets the bridge write" in monitor.notices("furnace"), "the notice")
        append(log, rows(40, 60))
        wait_for(lambda: monitor.stored("furnace", "furnace") == 60 and waiting(tmp_path) == 40, "the other channel")
        assert "confirms nothing that is sent on meltwatch/furnace/pyrometer" in bridge.log()
        guarded.deny()
        has_all(monitor, 60)
        wait_for(lambda: not waiting(tmp_path) and monitor.notices("furnace") == "", "the notice to go")

        guarded.deny("topic read meltwatch/#")
        append(log, rows(60, 80))
        wait_for(lambda: "lets the monitor read meltwatch/#" in monitor.notices("furnace"), "the monitor to notice")
        assert (monitor.stored("furnace"), waiting(tmp_path)) == (60, 40)
        guarded.deny()
        has_all(monitor, 80)
        wait_for(lambda: not waiting(tmp_path), "the receipts")


@pytest.mark.parametrize("limit", ["max_packet_size 16384", "message_size_limit 8000"])
def test_a_backlog_goes_through_a_broker_with_a_size_limit(needs_mosquitto, serve, tmp_path, limit):
    append(log := tmp_path / "run.csv", rows(0, 1500))
    with Mosquitto(tmp_path / "broker", limit) as broker:
        monitor = serve(broker.url)
        with Bridge(tmp_path, broker.url, "--follow", log):
            has_all(monitor, 1500)


def test_what_the_monitor_refuses_stays_and_holds_up_nothing(serve, tmp_path):
    monitor, log = serve(config='[[source]]\nchannel = "furnace"\nvalue = "elsewhere"'), tmp_path / "run.csv"
    append(log, rows(0, 30))
    with Bridge(tmp_path, monitor.broker_url, "--follow", log):
        wait_for(lambda: "refuses what is sent on meltwatch/furnace/furnace" in monitor.notices("furnace"))
        wait_for(lambda: monitor.stored("furnace") == 30 and waiting(tmp_path) == 30)
        monitor.stop()
        (monitor.log_path.parent / "meltwatch.toml").write_text("")
        has_all(monitor.start(), 30)


async def test_with_a_monitor_of_the_first_release_readings_are_sent_and_kept(mosquitto, tmp_path, monkeypatch):
    """Its heartbeat is all that a bridge sees of it."""
    monkeypatch.setattr(sender, "_SENT_AGAIN_S", 0.1)
    said = []
    monkeypatch.setattr(sender.log, "log", lambda _, text: said.append(text))

    async def run(own, beat, until):
        sending = asyncio.create_task(sender.Sender(broker_from_url(mosquitto.url), own).run())
        await asyncio.to_thread(publish, mosquitto.port, [("meltwatch-monitor/a/status", beat)], retain=True)
        await asyncio.to_thread(wait_for, until)
        await ended([sending])

    with Listener(mosquitto.port, "lab") as listener:
        with closing(Spool(tmp_path / "spool.sqlite")) as own:
            own.add([("lab", "1"), ("lab", "2")], {})
            await run(own, {"online": True, "storing": False}, lambda: "cannot store" in "".join(said))
            assert listener.heard == []
            await run(own, {"online": True, "storing": True}, lambda: own.sent_id == 2)
        with closing(Spool(tmp_path / "spool.sqlite")) as own:
            own.add([("lab", "3")], {})
            await run(own, {"online": True, "storing": True}, lambda: len(listener.heard) == 2)
            assert own.count() == 3 and "confirms nothing" in "".join(said)
            await run(own, {"online": True, "confirms": True}, lambda: [1, 2, 3] in listener.on(""))
        assert listener.on("")[:2] == [[1, 2], 3]


@pytest.mark.parametrize("remark", ["", "# added before the upgrade\n"])
def test_a_spool_of_the_first_release_is_sent_and_its_log_taken_up(monitor, station, bridge, tmp_path, remark):
    log, sent = tmp_path / "run.csv", "t,T (K)\n" + "".join(f"{n},{2000 + n}\n" for n in range(12))
    append(log, remark + sent + "12,2012\n13,2013\n")
    place = {"path": str(log), "written_s": T0 + 11, "offset": len(sent), "fingerprint": sent.encode().hex()}
    reader = {"line": 13, "offset_s": T0, "last_s": 11.0, "last_unix_s": None}
    mark = {"place": place, "file": {"reader": reader, "has_rows": True, "header": "", "row": "", "unit": None}}
    (tmp_path / "meltwatch-spool").mkdir()
    with closing(sqlite3.connect(tmp_path / "meltwatch-spool" / f"{station}.pyrometer.sqlite")) as db, db:
        db.execute("CREATE TABLE readings (id INTEGER PRIMARY KEY, topic TEXT NOT NULL, body TEXT NOT NULL)")
        db.execute("CREATE TABLE marks (source TEXT PRIMARY KEY, mark TEXT NOT NULL)")
        db.execute("PRAGMA user_version = 1")
        body = json.dumps({"t": T0 + 11, "value": 2011, "unit": "K", "seq": 13})
        db.execute("INSERT INTO readings VALUES (12, ?, ?)", (f"meltwatch/{station}/pyrometer", body))
        db.execute("INSERT INTO marks VALUES (?, ?)", (f"{station}/pyrometer/run.csv", json.dumps(mark)))
    with bridge("--follow", log):
        wait_for(lambda: monitor.stored(station) >= 3)
        log.write_text("# saved again\n" + log.read_text() + "14,2014\n")
        wait_for(lambda: monitor.stored(station) >= 4)
    assert [row[:2] for row in stored(monitor, station)] == [(T0 + n, 2000 + n) for n in range(11, 15)]


def test_when_disk_and_memory_are_full_a_log_waits(tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "_MOST_IN_MEMORY", 10)
    monkeypatch.setattr(spool, "_RETRY_S", 0.0)
    append(log := tmp_path / "run.csv", rows(0, 10))
    stopping, path = threading.Event(), tmp_path / "spool.sqlite"
    with closing(Spool(path)) as own, closing(sqlite3.connect(path)) as other:
        reading = threading.Thread(target=LogSource(InstrumentSettings(follow=log), "a", own).run, args=[stopping])
        other.execute("BEGIN IMMEDIATE")
        reading.start()
        try:
            wait_for(own.is_full)
            append(log, rows(10, 20))
            time.sleep(0.5)
            assert own.count() == 20
            other.rollback()
            wait_for(lambda: own.count() == 40 and own.failure is None, "the rest of the log")
        finally:
            stopping.set()
            reading.join()
