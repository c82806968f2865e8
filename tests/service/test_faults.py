"""Each fault leaves the rest running, raises its alarm, and mends itself."""

import select
import socket
import sqlite3
import sys
from concurrent.futures import ThreadPoolExecutor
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
        wait_for(lambda: listener.on("/plateau") and "acknowledged" in (one["change"] for one in listener.on("/alarm")))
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


def patched(folder, broker, patch):
    monitor = Serve(folder, broker.url)
    monitor.command[: len(MELTWATCH)] = [sys.executable, "-c", f"{patch}\nfrom meltwatch.cli.main import main\nmain()"]
    return monitor


FAILING = """
import pathlib
from meltwatch.service.stations.analysis import StoredAnalysis
report = StoredAnalysis.report
def failing(self, measurement):
    if self._name == "ill" and pathlib.Path("broken").exists():
        raise ArithmeticError("planted")
    return report(self, measurement)
StoredAnalysis.report = failing
"""


def test_a_failure_in_one_stations_analysis(mosquitto, tmp_path, short_melt):
    monitor, middle = patched(tmp_path, mosquitto, FAILING), short_melt.row(0.6)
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


FAILING_DECODER = """
from meltwatch.ingest.payloads import decoder
parse = decoder.parse
decoder.parse = lambda payload, *rest: 1 / 0 if payload == b"poison" else parse(payload, *rest)
"""


def test_a_failure_in_the_decoder_costs_one_message(mosquitto, tmp_path, short_melt):
    messages, poison = short_melt.messages(), [("meltwatch/a/pyrometer", "poison")]
    with patched(tmp_path, mosquitto, FAILING_DECODER) as monitor:
        publish(mosquitto.port, messages[:3] + poison + messages[3:] + poison)
        whole(monitor, short_melt)
        wait_for(lambda: monitor.get("/api/stations/a")["refused"] == 2)
        refusal = monitor.get("/api/diagnostics")["refusals"][0]
    assert "ZeroDivisionError" in refusal["reason"] and "poison" in refusal["preview"]
    assert monitor.log().count("Traceback") == monitor.log().count("Subscribed at") == 1


SLOW_READS = """
import pathlib, time
from meltwatch.store.reader import Reader
def held(self, *_, **given):
    if given:  # the monitor's own reading, and no request
        return []
    pathlib.Path(f"reading-{id(self)}").touch()
    while not pathlib.Path("done").exists():
        time.sleep(0.05)
    return []
Reader.measurements = held
"""


def test_slow_requests_do_not_hold_up_publishing(mosquitto, tmp_path, short_melt):
    with (
        patched(tmp_path, mosquitto, SLOW_READS) as monitor,
        Listener(mosquitto.port, "meltwatch/a/out/plateau") as listener,
        ThreadPoolExecutor() as clients,
    ):
        publish(mosquitto.port, short_melt.messages(end=10))
        wait_for(lambda: monitor.stored("a"))
        requests = [clients.submit(monitor.get, "/api/stations/a/measurements") for _ in range(4)]
        try:
            wait_for(lambda: len(list(tmp_path.glob("reading-*"))) == 3, "every reader to be busy")
            publish(mosquitto.port, short_melt.messages(first=10))
            assert short_melt.is_result(wait_for(lambda: listener.on("/plateau"), "the plateau")[0])
            assert not any(request.done() for request in requests)
        finally:
            (tmp_path / "done").touch()


@pytest.mark.parametrize("trickle", [b"", b"1"], ids=["stalled", "trickling"])
def test_a_stalled_upload_gives_way(mosquitto, tmp_path, trickle):
    patch = "from meltwatch.service.web import bodies\nbodies._LONGEST_PAUSE_S = 1.0"
    with patched(tmp_path, mosquitto, patch) as monitor, socket.create_connection(("127.0.0.1", monitor.port)) as slow:
        slow.sendall(b"POST /api/analyze HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: 100000\r\n\r\ntime_s,T_K\n")
        wait_for(lambda: select.select([slow], [], [], 0.1)[0] or slow.sendall(trickle), "an answer")
        assert slow.recv(12) == b"HTTP/1.1 408"
        answer = monitor.http.post("/api/analyze", content="time_s,T_K\n0,3020.1\n1,3020.3\n2,3020.2\n")
        assert answer.json()["samples"] == 3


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
