"""deploy/mosquitto.conf and deploy/mosquitto.acl, in the real Mosquitto."""

import signal

from tests.servers import Peer
from tests.support import wait_for

TOPIC = "meltwatch/f1/pyrometer"


def test_nothing_is_lost_while_the_monitor_is_away(deployed):
    """More than the default queue holds, at every QoS, over an orderly restart and a crash."""
    sent = [f"sample {n}" for n in range(3000)]
    with Peer(deployed.port, "monitor", TOPIC, client_id="monitor"):
        pass
    with Peer(deployed.port, "f1") as sender:
        sender.send(TOPIC, sent[:500], qos=0)
        sender.send(TOPIC, sent[500:600], qos=2)
        sender.send(TOPIC, sent[600:1500])
    deployed.stop()
    deployed.start()
    with Peer(deployed.port, "f1") as sender:
        sender.send(TOPIC, sent[1500:])
    deployed.process.send_signal(signal.SIGUSR1)  # it saves now, and not only after five minutes
    wait_for(lambda: sent[-1].encode() in deployed.saved.read_bytes(), "a snapshot", timeout_s=20)
    deployed.kill()
    deployed.start()
    with Peer(deployed.port, "monitor", client_id="monitor") as monitor:
        assert monitor.until(sent[-1]) == sent


def test_each_user_writes_and_reads_only_its_own(deployed):
    topics = [
        *(f"meltwatch/{station}/pyrometer" for station in ("f1", "f2", "monitor", "observer")),
        *(f"meltwatch/{station}/out/state" for station in ("f1", "f2")),
        "meltwatch/f1/measurement",
        "meltwatch-monitor/id/status",
    ]
    with (
        Peer(deployed.port, "monitor", "#") as monitor,
        Peer(deployed.port, "observer", "#") as observer,
        Peer(deployed.port, "f1", "#") as station,
    ):
        peers = {"observer": observer, "f1": station, "monitor": monitor}
        for name, peer in peers.items():
            for topic in topics:
                peer.send(topic, [f"{name} {topic}"])
        monitor.send("meltwatch/f1/out/state", ["end"])
        heard = {name: set(peer.until("end")) - {"end"} for name, peer in peers.items()}
    results = {"monitor meltwatch/f1/out/state", "monitor meltwatch/f2/out/state"}
    assert all("monitor meltwatch-monitor/id/status" in its for its in heard.values())
    heard = {name: its - {"monitor meltwatch-monitor/id/status"} for name, its in heard.items()}
    assert heard["monitor"] == {"f1 meltwatch/f1/pyrometer", "f1 meltwatch/f1/measurement", *results}
    assert heard["observer"] == results
    assert heard["f1"] == {"monitor meltwatch/f1/out/state"}
