"""The embedded broker, and each thing that the manual says it does and does not promise."""

import socket
import subprocess
import sys
from pathlib import Path

import paho.mqtt.client as paho
import psutil
import pytest

from meltwatch.errors import BrokerError, ConfigError
from meltwatch.ingest.connection import connect
from meltwatch.ingest.embedded import embedded_broker
from meltwatch.settings.broker import BrokerSettings
from tests.servers import BROKER_PASSWORD, Peer
from tests.support import free_port, listening, wait_for

TOPIC = "meltwatch/f1/pyrometer"


def numbers(start, stop, width=1):
    return [f"{n:0{width}}" for n in range(start, stop)]


def broker_process(parent=None):
    children = (parent or psutil.Process()).children(recursive=True)
    return next(c for c in reversed(children) if c.status() != "zombie" and "doorman.py" in " ".join(c.cmdline()))


@pytest.fixture
def port():
    settings = BrokerSettings(embedded_port=free_port(), embedded_backlog_bytes=2**20)
    with embedded_broker(settings, 2**20):
        yield settings.port
    assert not listening(settings.port)


def test_listens_on_loopback_only(port):
    addresses = [c.laddr for c in broker_process().net_connections() if c.status == "LISTEN"]
    assert ("127.0.0.1", port) in addresses and {host for host, _ in addresses} == {"127.0.0.1"}


def test_a_message_over_the_monitors_limit_still_arrives_to_be_explained(port):
    with Peer(port, topic=TOPIC) as monitor, Peer(port) as sender:
        sender.send(TOPIC, ["x" * 3 * 2**20, "next"])
        assert [len(payload) for payload in monitor.until("next")] == [3 * 2**20, 4]


def test_a_session_gets_what_it_missed_and_what_it_had_not_acknowledged(port):
    with Peer(port) as sender:
        with Peer(port, topic=TOPIC, client_id="monitor", acknowledge=False) as monitor:
            sender.send(TOPIC, numbers(0, 150))
            monitor.until("99")
            for message in monitor.messages[:30]:
                monitor.client.ack(message.mid, 1)
            assert monitor.until("129") == numbers(0, 130)
        sender.send(TOPIC, numbers(150, 1200))
    with Peer(port, topic=TOPIC, client_id="monitor") as monitor:
        assert monitor.until("1199") == numbers(30, 1200)


def test_beyond_the_backlog_the_oldest_are_lost(port):
    sent = numbers(0, 2000, width=1000)
    with Peer(port, topic=TOPIC, client_id="monitor"):
        pass
    with Peer(port) as sender:
        sender.send(TOPIC, sent)
    with Peer(port, topic=TOPIC, client_id="monitor") as monitor:
        kept = monitor.until(sent[-1])
    assert kept == sent[-len(kept) :]
    assert sum(len(TOPIC) + len(payload) for payload in kept) == pytest.approx(2**20, rel=0.06)


def test_comes_back_after_it_dies_but_without_its_queue(port):
    with Peer(port, topic=TOPIC, client_id="monitor"):
        pass
    with Peer(port) as sender:
        sender.send(TOPIC, ["before"])
    old = broker_process()
    old.kill()
    wait_for(lambda: not old.is_running() and listening(port), "the broker to come back")
    with Peer(port, topic=TOPIC, client_id="monitor") as monitor:
        monitor.send(TOPIC, ["after"])
        assert monitor.until("after") == ["after"]


@pytest.mark.parametrize("host", ["127.0.0.1", "0.0.0.0"])
def test_refusals_name_the_remedy(host):
    # The port is held, so that nothing could listen on every address even if the check were missing.
    with socket.create_server(("127.0.0.1", 0)) as holder:
        settings = BrokerSettings(embedded_host=host, embedded_port=holder.getsockname()[1])
        kind, text = (BrokerError, "in use.*--mqtt-port") if host == "127.0.0.1" else (ConfigError, "needs a username")
        with pytest.raises(kind, match=text), embedded_broker(settings, 1000):
            pass


async def test_a_password_is_enforced_and_left_nowhere(monkeypatch):
    monkeypatch.setenv("LAB_MQTT", BROKER_PASSWORD)
    port = free_port()
    settings = BrokerSettings(embedded_port=port, username="lab", password_env="LAB_MQTT")
    with embedded_broker(settings, 1000):
        command = broker_process().cmdline()
        assert BROKER_PASSWORD not in " ".join(command)
        assert not Path(command[-1]).exists()  # noqa: ASYNC240
        async with connect(settings) as client:
            await client.publish(TOPIC, "1", qos=1)
        for login in ("", "lab:wrong@"):
            with pytest.raises(BrokerError, match="login"):
                async with connect(BrokerSettings(url=f"mqtt://{login}127.0.0.1:{port}"), timeout=1):
                    pass


def test_ends_when_its_owner_is_killed():
    port = free_port()
    program = (
        "from meltwatch.ingest.embedded import *\n"
        f"with embedded_broker(BrokerSettings(embedded_port={port}), 1000): print(flush=True); input()"
    )
    with subprocess.Popen([sys.executable, "-c", program], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as owner:
        owner.stdout.readline()
        broker = broker_process(psutil.Process(owner.pid))
        assert listening(port)
        owner.kill()
    wait_for(lambda: not listening(port), "the port to close")
    wait_for(lambda: not broker.is_running() or broker.status() == "zombie", "the broker to end")


def test_a_broker_that_hangs_is_started_again_and_that_is_said():
    settings = BrokerSettings(embedded_port=free_port())
    with embedded_broker(settings, 1000) as problems:
        (old := broker_process()).suspend()
        assert "stopped answering" in wait_for(problems)[0] and not old.is_running()
        with Peer(settings.port, topic=TOPIC) as monitor:
            monitor.send(TOPIC, ["after"])
            assert monitor.until("after") == ["after"]


def sender(port, client_id="sender", protocol=paho.MQTTv311, keepalive=60, will=None):
    client = paho.Client(paho.CallbackAPIVersion.VERSION2, client_id, protocol=protocol, reconnect_on_failure=False)
    client.answers = []
    client.on_connect = lambda _, __, ___, reason, ____: client.answers.append(str(reason))
    if will:
        client.will_set(will, "gone")
    client.connect("127.0.0.1", port, keepalive)
    wait_for(lambda: client.loop(0.05) or client.answers)
    return client


def test_odd_clients_are_served_or_named(serve):
    monitor, served = serve(), [{"protocol": paho.MQTTv31}, {"keepalive": 0}, {"client_id": "lab/pc+1"}, {"will": "Öl"}]
    for count, options in enumerate(served, 1):
        client = sender(monitor.mqtt_port, **options)
        for topic in ("Ölbad/temperatur", TOPIC):
            sent = client.publish(topic, str(2000 + count), qos=1)
            wait_for(lambda: client.loop(0.05) or sent.is_published())  # noqa: B023
        wait_for(lambda: monitor.stored("f1") == count)  # noqa: B023
        client.socket().close()
    assert sender(monitor.mqtt_port, "modern", paho.MQTTv5).answers == ["Unsupported protocol version"]
    with socket.create_connection(("127.0.0.1", monitor.mqtt_port)) as browser:
        browser.sendall(b"GET / HTTP/1.1\r\n\r\n")
    wanted = ["'modern' at 127.0.0.1 was turned away, for it speaks MQTT 5", "'Ölbad/temperatur'", "no TLS"]
    wait_for(lambda: all(one in " ".join(monitor.get("/api/diagnostics")["broker_problems"]) for one in wanted))
    assert monitor.log().count("Subscribed") == 1
