"""The broker that runs when the lab names none: iotcore's rumqttd behind `doorman.py`, in a process of its own.

We start that process ourselves. iotcore's launcher leaves it in the terminal's process group, where Ctrl-C ends it
before the monitor has drained it, and does not start it again if it dies or hangs.
"""

import json
import logging
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import paho.mqtt.client as paho
import tomlkit
from paho.mqtt.enums import CallbackAPIVersion

from meltwatch.errors import BrokerError, ConfigError
from meltwatch.settings.access import is_loopback
from meltwatch.settings.broker import PASSWORD_VARIABLE, BrokerSettings

log = logging.getLogger(__name__)

_SEGMENTS = 32
_START_TIMEOUT_S = 60.0

_PROBE_EVERY_S, _PROBE_TIMEOUT_S = 1.0, 2.0
_FAILED_PROBES = 3  # a busy computer may miss one, and a restart loses the queues
_SHOWN_S = 3600.0
_MOST_SHOWN = 20


@contextmanager
def embedded_broker(settings: BrokerSettings, max_payload_bytes: int) -> Iterator[Callable[[], list[str]]]:
    """Run the broker for the length of the block. What it yields tells of restarts, and of clients turned away."""
    password = settings.read_password()
    if password is None and (settings.username is not None or not is_loopback(settings.embedded_host)):
        raise ConfigError(
            f"The embedded broker on {settings.embedded_host} needs a username and a password. Under [broker], set "
            f"username, and password_file or the environment variable {PASSWORD_VARIABLE}."
        )
    broker = _Broker(settings, password, max_payload_bytes)
    try:
        broker.start()
        threading.Thread(target=broker.keep_running, name="embedded broker", daemon=True).start()
        yield broker.problems
    finally:
        broker.stop()


class _Broker:
    def __init__(self, settings: BrokerSettings, password: str | None, max_payload_bytes: int) -> None:
        self._settings, self._password = settings, password
        # With room to spare, so that the monitor gets a message that is too large, and can say why it refuses it.
        self._most_bytes = min(max(4 * max_payload_bytes, 16 * 2**20), 2**28 - 1)
        self._problems: dict[str, float] = {}  # when each was last seen
        self._process: subprocess.Popen[bytes] | None = None
        self._stopped = threading.Event()
        self._changing = threading.Lock()

    def start(self) -> None:
        # Only this user can open the folder, and it is gone as soon as the broker has read the password.
        with self._changing, tempfile.TemporaryDirectory(prefix="meltwatch-") as folder:
            if self._stopped.is_set():
                return
            self._end_process()
            config = Path(folder, "rumqttd.toml")
            host = self._free_host()
            with socket.create_server(("127.0.0.1", 0)) as spare:
                own_port = spare.getsockname()[1]
            config.write_text(self._configuration(own_port), encoding="utf-8")
            arguments = host, self._settings.port, own_port, self._most_bytes, config
            self._process = process = subprocess.Popen(
                [sys.executable, "-P", Path(__file__).with_name("doorman.py"), *map(str, arguments)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,  # its complaints quote the configuration
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
            threading.Thread(target=self._hear, args=[process.stdout], name="doorman", daemon=True).start()
            deadline_s = time.monotonic() + _START_TIMEOUT_S
            while not self._listening():
                if process.poll() is not None or time.monotonic() > deadline_s:
                    raise BrokerError(
                        "The embedded MQTT broker did not start. Reinstall the package iotcore, "
                        "or name another broker with --broker."
                    )
                time.sleep(0.02)

    def problems(self) -> list[str]:
        return [text for text, at_s in self._problems.items() if time.monotonic() - at_s < _SHOWN_S]

    def keep_running(self) -> None:
        failed = 0
        while not self._stopped.wait(_PROBE_EVERY_S):
            has_ended = (process := self._process) is None or process.poll() is not None
            failed = 0 if not has_ended and self._answers() else failed + 1
            if not has_ended and failed < _FAILED_PROBES:
                continue
            failed, what = 0, f"The embedded MQTT broker had {'ended' if has_ended else 'stopped answering'}"
            try:
                self.start()
            except (BrokerError, OSError) as error:
                self._note(f"{what}, and cannot be started again. {error}")
                self._stopped.wait(10.0)
            else:
                if not self._stopped.is_set():
                    self._note(f"{what}, and was started again. Its queues are lost; a bridge sends its own again.")

    def _answers(self) -> bool:
        """An open port proves nothing, for rumqttd's router can die while its process lives."""
        probe = paho.Client(CallbackAPIVersion.VERSION2, "meltwatch-probe")
        probe.username_pw_set(self._settings.username, self._password)
        probe.connect_timeout, until_s = _PROBE_TIMEOUT_S, time.monotonic() + _PROBE_TIMEOUT_S
        with suppress(OSError):
            probe.connect(self._settings.host, self._settings.port)
            while not probe.is_connected() and time.monotonic() < until_s and probe.loop(0.1) == paho.MQTT_ERR_SUCCESS:
                pass
        answers = probe.is_connected()
        probe.disconnect()
        return answers

    def _hear(self, doorman: IO[bytes]) -> None:
        with doorman:
            for line in doorman:
                with suppress(ValueError):
                    self._note(f"Embedded broker: {json.loads(line)}")

    def _note(self, problem: str) -> None:
        if problem not in self.problems():
            log.warning("%s", problem)
        others = [item for item in self._problems.items() if item[0] != problem]
        self._problems = dict(others[1 - _MOST_SHOWN :]) | {problem: time.monotonic()}

    def stop(self) -> None:
        self._stopped.set()
        with self._changing:
            self._end_process()

    def _end_process(self) -> None:
        if self._process is not None:
            self._process.kill()  # it has nothing to save
            self._process.wait()
            assert self._process.stdin is not None
            self._process.stdin.close()
            self._process = None

    def _listening(self) -> bool:
        try:
            socket.create_connection((self._settings.host, self._settings.port), timeout=1.0).close()
        except OSError:
            return False
        return True

    def _free_host(self) -> str:
        """The address to listen on, once it is clear that the port is free there."""
        host, port = self._settings.embedded_host, self._settings.embedded_port
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            with socket.socket(family) as probe:
                if os.name == "posix":  # on Windows this option would share a port that is in use
                    probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                probe.bind((host, port))
                number: str = probe.getsockname()[0]
        except OSError as error:
            if not self._listening():
                raise BrokerError(
                    f"The embedded MQTT broker cannot listen on {host} port {port}: {error.strerror}. "
                    "Check [broker] embedded_host, or choose another port with --mqtt-port."
                ) from None
        else:
            # macOS and Windows let a loopback listener hide a broker that listens on every address.
            if not self._listening():
                return number
        raise BrokerError(
            f"Port {port} is in use, so the embedded MQTT broker cannot start. If a broker runs there, "
            f"pass --broker {self._settings.address}; otherwise choose another port with --mqtt-port."
        )

    def _configuration(self, port: int) -> str:
        connections: dict[str, object] = {
            "connection_timeout_ms": 10_000,
            "max_payload_size": self._most_bytes,
            "max_inflight_count": 500,
            "dynamic_filters": False,
        }
        if self._password is not None:
            connections["auth"] = {self._settings.username: self._password}
        router = {
            "max_connections": 1000,
            "max_outgoing_packet_count": 200,
            # It keeps the newest messages of each subscribed filter, read or not. So this is both the backlog that
            # a stalled monitor can catch up on, and memory that is never given back.
            "max_segment_size": self._settings.embedded_backlog_bytes // _SEGMENTS,
            "max_segment_count": _SEGMENTS + 1,  # the one being filled
        }
        server = {
            "name": "meltwatch",
            "listen": f"127.0.0.1:{port}",
            "next_connection_delay_ms": 1,
            "connections": connections,
        }
        return tomlkit.dumps({"id": 0, "router": router, "v4": {"1": server}})
