"""Each fault leaves the rest running, raises its alarm, and mends itself."""

import sqlite3
import sys
from contextlib import closing

import psutil
import pytest

from meltwatch.store.database import DATABASE
from tests.support import MELTWATCH, Listener, Serve, free_port, publish, run_cli, wait_for


def whole(monitor, recording, station="a"):
    """The one melt, once every sample is there."""
    wait_for(lambda: monitor.stored(station) >= len(recording.time_s), "every sample")
    (melt,) = monitor.melts(station)
    assert monitor.stored(station) == len(recording.time_s)
    assert recording.is_result(melt)
    return melt


def active(monitor, name):
    return [alarm for alarm in monitor.alarms(name) if alarm["active"]]


def test_kill_9_in_mid_melt_gives_the_same_result_once(mosquitto, serve, short_melt):
    monitor, middle = serve(mosquitto.url), short_melt.row(0.6)
    with Listener(mosquitto.port, "#") as listener:
        publish(mosquitto.port, short_melt.messages(end=middle, batch=1))
        wait_for(lambda: monitor.stored("a") > short_melt.row(0.2))
        monitor.kill()
        wait_for(lambda: listener.on("/status")[-1] == {"online": False}, "the last will")
        publish(mosquitto.port, short_melt.messages(first=middle - 50))
        melt = whole(monitor.start(), short_melt)
        (alarm,) = wait_for(lambda: monitor.alarms("too_short"))
        monitor.http.post(f"/api/alarms/{alarm['id']}/acknowledge", json={"comment": "seen"})
        wait_for(lambda: listener.on("/out/plateau") and listener.on("/out/alarm")[-1]["change"] == "acknowledged")
        monitor.kill()
        assert whole(monitor.start(), short_melt) == melt
        assert monitor.get("/api/stations/a")["poi_K"] == melt["temperature_K"]
        (again,) = monitor.alarms("too_short", history=True)
        assert (again["id"], again["active"], again["comment"]) == (alarm["id"], True, "seen")
        assert listener.on("/status")[-1]["online"]
        monitor.stop()
        wait_for(lambda: listener.on("/status")[-1] == {"online": False}, "the goodbye")
    changes = [change["change"] for change in listener.on("/out/alarm") if change["alarm"]["name"] == "too_short"]
    assert (changes, listener.on("/out/plateau")) == (["raised", "acknowledged"], [melt])


def test_a_broker_restart(mosquitto, serve, short_melt):
    monitor, middle = serve(mosquitto.url), short_melt.row(0.5)
    publish(mosquitto.port, short_melt.messages(end=middle))
    mosquitto.stop()
    (alarm,) = wait_for(lambda: active(monitor, "broker_lost"))
    assert str(mosquitto.port) in alarm["message"]
    assert monitor.http.get("/healthz").status_code == 503
    publish(mosquitto.start().port, short_melt.messages(first=middle))
    whole(monitor, short_melt)
    wait_for(lambda: monitor.ready() and not active(monitor, "broker_lost"))


def survives_storage_fault(monitor, broker, recording, fault, mend):
    middle = recording.row(0.5)
    publish(broker.port, recording.messages(end=middle))
    wait_for(lambda: monitor.stored("a") == middle)
    fault()
    publish(broker.port, recording.messages(first=middle))
    wait_for(lambda: active(monitor, "storage_failed"))
    state = monitor.get("/api/stations/a")
    assert "storage_failed" in state["alarms"] and state["samples"]["pyrometer"] == middle
    assert monitor.http.get("/healthz").status_code == 503
    mend()
    whole(monitor, recording)
    wait_for(lambda: monitor.ready() and not active(monitor, "storage_failed"))
    assert len(monitor.alarms("storage_failed", history=True)) == 1


def test_a_locked_database(mosquitto, serve, short_melt):
    monitor = serve(mosquitto.url)
    with closing(sqlite3.connect(monitor.data / DATABASE, timeout=30)) as other:
        survives_storage_fault(monitor, mosquitto, short_melt, lambda: other.execute("BEGIN IMMEDIATE"), other.rollback)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can limit the file size of a running process")
def test_a_disk_that_takes_no_more(mosquitto, serve, short_melt):
    monitor = serve(mosquitto.url)

    def limit(size):
        return lambda: psutil.Process(monitor.process.pid).rlimit(psutil.RLIMIT_FSIZE, (size, psutil.RLIM_INFINITY))

    survives_storage_fault(monitor, mosquitto, short_melt, limit(4096), limit(psutil.RLIM_INFINITY))


FAILING = """
import pathlib
from meltwatch.cli.main import main
from meltwatch.service.follower import Follower
report = Follower.report
def failing(self, measurement):
    if self._name == "ill" and pathlib.Path("broken").exists():
        raise ArithmeticError("planted")
    return report(self, measurement)
Follower.report = failing
main()
"""


def test_a_failure_in_one_stations_analysis(mosquitto, tmp_path, short_melt):
    monitor, middle = Serve(tmp_path, mosquitto.url), short_melt.row(0.6)
    monitor.command[: len(MELTWATCH)] = [sys.executable, "-c", FAILING]
    with monitor:
        publish(mosquitto.port, short_melt.messages(end=middle, station="ill"))
        wait_for(lambda: monitor.stored("ill") == middle)
        (tmp_path / "broken").touch()
        publish(mosquitto.port, short_melt.messages(first=middle, station="ill") + short_melt.messages())
        (alarm,) = wait_for(lambda: active(monitor, "analysis_failed"))
        assert alarm["station"] == "ill" and "planted" in alarm["message"]
        assert monitor.get("/api/stations/ill")["poi_K"] is None
        whole(monitor, short_melt)
        (tmp_path / "broken").unlink()
        wait_for(lambda: not active(monitor, "analysis_failed"))
        whole(monitor, short_melt, "ill")


def test_no_data_comes_and_goes_once(mosquitto, serve, short_melt):
    monitor = serve(mosquitto.url, config="[stations.a.alarms]\nno_data_s = 4")
    messages = iter(short_melt.messages(batch=1))
    publish(mosquitto.port, [next(messages)])
    wait_for(lambda: active(monitor, "no_data"))
    state = monitor.get("/api/stations/a")
    assert (state["live"], state["alarms"]) == (False, ["no_data"])
    wait_for(lambda: publish(mosquitto.port, [next(messages)]) or not active(monitor, "no_data"))
    assert len(monitor.alarms("no_data", history=True)) == 1


def test_a_backup_of_a_running_monitor_restores_and_goes_on(mosquitto, serve, short_melt, tmp_path):
    monitor, middle = serve(mosquitto.url), short_melt.row(0.5)
    publish(mosquitto.port, short_melt.messages(later_s=-7200) + short_melt.messages(end=middle))
    wait_for(lambda: monitor.stored("a") == len(short_melt.time_s) + middle)
    assert run_cli("backup", tmp_path / "copy", "--data", monitor.data).returncode == 0
    (first,) = monitor.melts("a")
    monitor.stop()
    refused = run_cli("backup", tmp_path / "copy", "--restore", "--data", monitor.data)
    assert refused.returncode == 2 and "never overwritten" in refused.stderr
    restored = Serve(tmp_path / "restored", mosquitto.url)
    assert run_cli("backup", tmp_path / "copy", "--restore", "--data", restored.data).returncode == 0
    with restored:
        publish(mosquitto.port, short_melt.messages(first=middle))
        wait_for(lambda: restored.stored("a") == 2 * len(short_melt.time_s))
        old, new = restored.melts("a")
        assert old == first and short_melt.is_result(new)


def test_a_folder_or_a_port_in_use_is_refused(serve, tmp_path):
    monitor, other = serve(), tmp_path / "other"
    for data, port, mqtt_port, said in [
        (monitor.data, free_port(), free_port(), "Another monitor is using"),
        (other, monitor.port, free_port(), f"Port {monitor.port} is in use"),
        (other, free_port(), monitor.mqtt_port, "--mqtt-port"),
    ]:
        result = run_cli("serve", "--data", data, "--port", port, "--mqtt-port", mqtt_port)
        assert result.returncode == 2 and said in result.stderr and "Traceback" not in result.stderr
    assert monitor.ready()
