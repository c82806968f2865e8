"""No reading is lost while the broker, the monitor or the bridge itself is away."""

import json
import sqlite3
import time
from contextlib import closing

import pytest

from meltwatch.ingest.bridge.spool import Spool
from tests.ingest.bridge.parts import Bridge, append, stored
from tests.support import Listener, Mosquitto, run_cli, wait_for


def spooled(folder):
    """The number of the last line whose reading is on the disk."""
    with closing(sqlite3.connect(folder / "meltwatch-spool" / "furnace.pyrometer.sqlite")) as spool:
        return spool.execute("SELECT max(json_extract(mark, '$.file.reader.line')) FROM marks").fetchone()[0]


def test_a_measured_melt_with_the_broker_stopped_in_its_middle(needs_mosquitto, serve, data, tmp_path):
    source, log = data / "lp5-wc-c.txt", tmp_path / "live.txt"
    lines = source.read_bytes().splitlines(keepends=True)

    def write(part):
        for line in part:
            for piece in (line[:13], line[13:]):
                append(log, piece)
                time.sleep(0.003)

    # With Mosquitto's defaults, so it forgets the monitor's session and whatever it held.
    with Mosquitto(tmp_path / "broker", settings="") as broker:
        monitor = serve(broker.url)
        with Bridge(tmp_path, broker.url, "--follow", log, "--cell", "WC-C") as bridge:
            write(lines[:20])
            wait_for(lambda: monitor.stored("furnace") == 20)
            write(lines[20:100])
            broker.kill()
            write(lines[100:150])
            wait_for(lambda: spooled(tmp_path) == 150 and "kept in the spool" in bridge.log())
            bridge.kill()
            write(lines[150:170])
            bridge.start()
            wait_for(lambda: spooled(tmp_path) == 170)
            assert monitor.stored("furnace") <= 100
            broker.start()
            write(lines[170:])
            wait_for(lambda: monitor.stored("furnace") >= len(lines), "every sample")
        assert bridge.process.returncode == 0
        rows, (melt,) = stored(monitor, "furnace"), monitor.melts("furnace")
    assert [value for _, value, _ in rows] == pytest.approx(
        [float(line.split()[1]) + 273.15 for line in lines], abs=1e-9
    )
    from_file = json.loads(run_cli("analyze", source, "--cell", "WC-C", "--json").stdout)["plateaus"][0]
    assert melt["temperature_K"] == pytest.approx(from_file["temperature_K"], abs=1e-4)
    assert melt["temperature_K"] == pytest.approx(3020.367, abs=0.01)
    assert melt["duration_s"] == pytest.approx(from_file["duration_s"], abs=0.01)


def test_a_backlog_waits_for_the_monitor_and_goes_out_in_order(serve, tmp_path):
    """The embedded broker ends with the monitor, and the next one drops what comes before it has a subscriber."""
    monitor, log = serve(), tmp_path / "live.csv"
    lines = [f"{1_790_000_000 + n // 10},2000.0\n" for n in range(6000)]  # only `seq` tells these apart
    append(log, "time,T (K)\n" + "".join(lines[:50]))
    with Bridge(tmp_path, monitor.broker_url, "--follow", log) as bridge:
        wait_for(lambda: monitor.stored("furnace") == 50)
        monitor.kill()
        wait_for(lambda: "kept in the spool" in bridge.log())
        append(log, "".join(lines[50:3000]))
        wait_for(lambda: spooled(tmp_path) == 3001)
        monitor.start()
        wait_for(lambda: monitor.stored("furnace") == 3000)
        monitor.stop()
        append(log, "".join(lines[3000:]))
        wait_for(lambda: spooled(tmp_path) == 6001)
    assert "go out when this bridge next runs" in bridge.log()
    with Listener(monitor.start().mqtt_port, "meltwatch/furnace/pyrometer") as listener, bridge:
        wait_for(lambda: monitor.stored("furnace") == 6000)
        wait_for(lambda: listener.heard and listener.on("")[-1][-1]["seq"] == 6001)
    order = [reading["seq"] for page in listener.on("") for reading in page]
    assert order == list(range(order[0], 6002))


def test_a_spool_that_cannot_be_written_holds_readings_in_memory(tmp_path):
    path = tmp_path / "spool.sqlite"
    with closing(Spool(path)) as spool, closing(sqlite3.connect(path)) as other:
        spool.add([("topic", "a"), ("topic", "b")], {"source": {"seq": 2}})
        other.execute("BEGIN IMMEDIATE")
        spool.add([("topic", "c")], {"source": {"seq": 3}})
        assert [entry.body for entry in spool.after(0, 10)] == ["a", "b", "c"] and "held in memory" in spool.failure
        spool.forget([1])
        other.rollback()
    with closing(Spool(path)) as spool:
        assert [entry.body for entry in spool.after(0, 10)] == ["b", "c"] and spool.marks("source") == {
            "source": {"seq": 3}
        }
