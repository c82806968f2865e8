"""Real parts for tests and benchmarks: brokers, monitors and commands, all on loopback."""

import contextlib
import itertools
import json
import os
import shutil
import signal
import socket
import ssl
import subprocess
import sys
import threading
import time
from pathlib import Path

import httpx
import paho.mqtt.client as paho

from tests.forks import Forked

ROOT = Path(__file__).parent.parent
MELTWATCH = [sys.executable, "-m", "meltwatch"]
CHROMIUM_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


_NO_AUTHORITIES = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # plain HTTP needs none, and they are slow to load


def find_program(*names):
    path = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin"])
    return next(filter(None, (shutil.which(name, path=path) for name in names)), None)


def find_chromium():
    """The headless shell is the same browser without its windows, and much lighter."""
    names = "chromium-headless-shell", "chromium", "chromium-browser", "google-chrome"
    return os.environ.get("MELTWATCH_CHROMIUM") or find_program(*names)


# Below the ports that the system hands out: any connection could take one of those before our server does.
# Each of pytest's workers has a band of its own.
_FIRST_PORT = 20_000 + 1000 * (int(os.environ.get("PYTEST_XDIST_WORKER", "gw11")[2:]) % 12)
_port_counter = itertools.count(os.getpid())


def free_port():
    for count in itertools.islice(_port_counter, 1000):
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", _FIRST_PORT + count % 1000))
            return probe.getsockname()[1]
    raise OSError(f"No port is free from {_FIRST_PORT} to {_FIRST_PORT + 999}.")


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_for(condition, what="the condition", timeout_s=60, longest_pause_s=0.3):
    """Return the first true value of `condition()`. The longer it waits, the less often it asks."""
    began_s = time.monotonic()
    while not (value := condition()):
        waited_s = time.monotonic() - began_s
        assert waited_s < timeout_s, f"gave up waiting for {what}"
        time.sleep(min(0.05 + waited_s / 5, longest_pause_s))
    return value


def run_cli(*arguments, **options):
    command = [*MELTWATCH, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, encoding="utf-8", timeout=240, **options)


class Process:
    """A server that can be stopped, killed and started again. Its output goes to `log_path`."""

    may_fork = False  # the tests allow it, and the benchmarks measure a process that starts from nothing

    def __init__(self, command, log_path, env=None):
        self.command, self.log_path, self.env = [str(word) for word in command], Path(log_path), env or {}
        self.process = None

    def ready(self):
        raise NotImplementedError

    def start(self, wait=True):
        env = os.environ | self.env
        with self.log_path.open("ab") as log:
            if self.may_fork and self.command[: len(MELTWATCH)] == MELTWATCH:
                self.process = Forked(self.command[len(MELTWATCH) :], self.log_path, env)
            else:
                self.process = subprocess.Popen(self.command, stdout=log, stderr=log, cwd=self.log_path.parent, env=env)
        if wait:
            wait_for(lambda: self.process.poll() is not None or self.ready(), f"{self.command[0]} to start")
            assert self.process.poll() is None, self.log()
        return self

    def log(self):
        return self.log_path.read_text(encoding="utf-8", errors="replace")

    def stop(self, how=signal.SIGTERM):
        if self.process and self.process.poll() is None:
            self.process.send_signal(how)
            try:
                self.process.wait(20)
            except subprocess.TimeoutExpired:
                self.kill()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()


class Mosquitto(Process):
    """Keeps its sessions and queues over a restart, unless `settings` says otherwise."""

    def __init__(self, folder, settings="persistence true\nmax_queued_messages 0"):
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        # As root it would otherwise change to a user who cannot write here.
        user = "user root" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
        config = folder / "mosquitto.conf"
        config.write_text(
            f"{user}\npersistence_location {folder}/\nlistener {self.port} 127.0.0.1\n"
            f"allow_anonymous true\n{settings}\n"
        )
        super().__init__([find_program("mosquitto"), "-c", config], folder / "mosquitto.log")

    def ready(self):
        return listening(self.port)


class Serve(Process):
    """`meltwatch serve` on a broker's URL, or on its embedded broker. `config` is TOML text."""

    def __init__(self, folder, broker=None, config=None, arguments=(), env=None):
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        self.data, self.port = folder / "data", free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.mqtt_port = int(broker.rsplit(":", 1)[1]) if broker else free_port()
        self.broker_url = broker or f"mqtt://127.0.0.1:{self.mqtt_port}"
        command = [*MELTWATCH, "serve", "--port", self.port, "--data", self.data, *arguments]
        command += ["--broker", broker] if broker else ["--mqtt-port", self.mqtt_port]
        if config is not None:
            (folder / "meltwatch.toml").write_text(config, encoding="utf-8")
            command += ["--config", folder / "meltwatch.toml"]
        super().__init__(command, folder / "serve.log", env)
        self.http = httpx.Client(base_url=self.url, timeout=60, trust_env=False, verify=_NO_AUTHORITIES)

    def ready(self):
        try:
            return self.http.get("/healthz").status_code == 200
        except httpx.TransportError:
            return False

    def get(self, path, **query):
        """The JSON answer, or None for a 404."""
        response = self.http.get(path, params=query or None)
        return None if response.status_code == 404 else response.raise_for_status().json()

    def stored(self, station, channel="pyrometer"):
        return (self.get(f"/api/stations/{station}") or {"samples": {}})["samples"].get(channel, 0)

    def alarms(self, name, **query):
        return [alarm for alarm in self.get("/api/alarms", **query) if alarm["name"] == name]

    def notices(self, station):
        return " ".join((self.get(f"/api/stations/{station}") or {"notices": []})["notices"])

    def melts(self, station):
        return [p for p in self.get(f"/api/stations/{station}/plateaus") or [] if p["kind"] == "melt"]


def publish(port, messages, retain=False, user=None):
    """Send (topic, payload) pairs at QoS 1 and wait for the broker. Other than text or bytes, they go as JSON."""
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.username_pw_set(user)
    client.connect("127.0.0.1", port)
    client.loop_start()
    try:
        sent = [
            client.publish(topic, payload if isinstance(payload, str | bytes) else json.dumps(payload), 1, retain)
            for topic, payload in messages
        ]
        wait_for(lambda: all(message.is_published() for message in sent), "the broker to take the messages")
    finally:
        client.disconnect()
        client.loop_stop()


class Listener:
    """Collects what is published on a topic filter, as (topic, JSON) pairs."""

    def __init__(self, port, topic, user=None):
        self.heard, subscribed = [], threading.Event()
        self._client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self._client.username_pw_set(user)
        self._client.on_connect = lambda client, *_: client.subscribe(topic, 1)
        self._client.on_subscribe = lambda *_: subscribed.set()
        self._client.on_message = lambda _, __, message: self.heard.append((message.topic, json.loads(message.payload)))
        self._client.connect("127.0.0.1", port)
        self._client.loop_start()
        assert subscribed.wait(60)

    def on(self, ending):
        return [body for topic, body in list(self.heard) if topic.endswith(ending)]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()


def readings(station, time_s, value, channel="pyrometer", unit="K", batch=100):
    """Stamped samples as (topic, payload) pairs for `publish`."""
    rows = [{"t": float(t), "value": float(v), "unit": unit} for t, v in zip(time_s, value, strict=True)]
    return [(f"meltwatch/{station}/{channel}", rows[i : i + batch]) for i in range(0, len(rows), batch)]


class GuardedMosquitto(Mosquitto):
    """Under the first release's ACL. A client names its user in the URL, and needs no password."""

    ACL = (
        "user monitor\ntopic read meltwatch/#\ntopic write meltwatch/+/out/#\ntopic write meltwatch-monitor/#\n"
        + "".join(f"pattern write meltwatch/%u/{name}\n" for name in ("pyrometer", "photodiode", "furnace", "ambient"))
        + "pattern write meltwatch/%u/spectrum\npattern write meltwatch/%u/measurement\n"
        + "pattern read meltwatch/%u/out/#\npattern read meltwatch-monitor/+/status\n"
    )

    def __init__(self, folder, settings="persistence true"):
        self._acl = Path(folder, "acl")
        super().__init__(folder, f"{settings}\nacl_file {self._acl}")
        self._acl.write_text(self.ACL)

    def url_for(self, user):
        return self.url.replace("//", f"//{user}@")

    def deny(self, *rules):
        """Leaves these lines out of the ACL, and puts back all others."""
        assert all(f"{rule}\n" in self.ACL for rule in rules)
        reloads = self.log().count("Reloading config")
        self._acl.write_text("".join(f"{line}\n" for line in self.ACL.splitlines() if line not in rules))
        self.process.send_signal(signal.SIGHUP)
        wait_for(lambda: self.log().count("Reloading config") > reloads, "the ACL to be read again")
