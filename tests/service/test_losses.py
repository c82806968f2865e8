"""What is lost on the way to the store, or on the way out, is said."""

import shutil

from tests.servers import Peer
from tests.support import GuardedMosquitto, Listener, Mosquitto, publish, wait_for

T0 = 1_790_000_000


def numbered(first, end):
    return [
        ("meltwatch/a/pyrometer", {"t": T0 + n, "value": 2000 + n / 100, "unit": "K", "seq": n})
        for n in range(first, end)
    ]


def test_a_session_that_is_lost_while_the_monitor_is_away(needs_mosquitto, serve, tmp_path):
    with Mosquitto(tmp_path / "broker", settings="") as broker:
        monitor = serve(broker.url)
        publish(broker.port, numbered(0, 100))
        wait_for(lambda: monitor.stored("a") == 100)
        assert monitor.notices("a") == ""
        monitor.stop()
        broker.stop()
        publish(broker.start().port, numbered(100, 300))
        monitor.start()
        publish(broker.port, numbered(300, 400))
        wait_for(lambda: "200 samples of the pyrometer never came" in monitor.notices("a"))
        assert "forgotten the monitor's session" in monitor.get("/api/diagnostics")["broker_problems"][0]
        publish(broker.port, numbered(100, 300))
        wait_for(lambda: "never came" not in monitor.notices("a"))


def test_results_that_the_acl_denies_are_published_later(needs_mosquitto, serve, short_melt, tmp_path):
    with GuardedMosquitto(tmp_path / "broker") as broker:
        broker.deny("topic write meltwatch/+/out/#")
        monitor = serve(broker.url_for("monitor"))
        with Listener(broker.port, "meltwatch/a/out/#", user="a") as listener:
            publish(broker.port, short_melt.messages(), user="a")
            (problem,) = wait_for(lambda: monitor.get("/api/diagnostics")["broker_problems"])
            assert "meltwatch/a/out/" in problem and "ACL" in problem and listener.heard == []
            monitor.kill()
            monitor.start()
            broker.deny()
            wait_for(lambda: listener.on("/plateau") and not monitor.get("/api/diagnostics")["broker_problems"])
        assert listener.on("/plateau")[0]["temperature_K"] == monitor.melts("a")[0]["temperature_K"]


def test_a_data_folder_that_is_moved_or_deleted(mosquitto, serve):
    monitor = serve(mosquitto.url)
    publish(mosquitto.port, numbered(0, 10))
    wait_for(lambda: monitor.stored("a") == 10)
    moved = monitor.data.rename(monitor.data.with_name("moved"))
    publish(mosquitto.port, numbered(10, 20))
    wait_for(lambda: monitor.http.get("/healthz").json()["storing"] is False)
    assert "moved, deleted or replaced" in wait_for(lambda: monitor.alarms("storage_failed"))[0]["message"]
    moved.rename(monitor.data)
    wait_for(lambda: monitor.stored("a") == 20 and monitor.ready())
    shutil.rmtree(monitor.data)
    with Listener(mosquitto.port, "meltwatch-monitor/+/status") as listener:
        client_id = wait_for(lambda: listener.heard)[0][0].split("/")[1]
        publish(mosquitto.port, numbered(20, 30))
        wait_for(lambda: not listener.on("")[-1]["storing"])
    monitor.kill()
    with Peer(mosquitto.port, client_id=client_id) as successor:  # nothing was acknowledged
        wait_for(lambda: len(successor.messages) == 10)
