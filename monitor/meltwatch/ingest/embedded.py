"""The broker that runs when the lab names none: iotcore's rumqttd, speaking MQTT 3.1.1, in a process of its own.

We start that process ourselves. iotcore's launcher leaves it in the terminal's process group, where Ctrl-C ends it
before the monitor has drained it, and does not start it again if it dies.
"""

import logging
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import tomlkit

from meltwatch.errors import BrokerError, ConfigError
from meltwatch.settings.access import is_loopback
from meltwatch.settings.broker import PASSWORD_VARIABLE, BrokerSettings

log = logging.getLogger(__name__)

_SEGMENTS = 32
_START_TIMEOUT_S = 60.0

# Its standard input closes when the monitor ends, however it ends. rumqttd logs every packet as an error.
_PROGRAM = """
import logging, os, sys, threading
logging.disable()
from iotcore import IotCoreBroker
threading.Thread(target=lambda: (os.read(0, 1), os._exit(0)), daemon=True).start()
IotCoreBroker(config_path=sys.argv[1]).run_forever()
"""


@contextmanager
def embedded_broker(settings: BrokerSettings, max_payload_bytes: int) -> Iterator[None]:
    """Run the broker for the length of the block, and start it again whenever it dies."""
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
        yield
    finally:
        broker.stop()


class _Broker:
    def __init__(self, settings: BrokerSettings, password: str | None, max_payload_bytes: int) -> None:
        self._settings, self._password, self._max_payload_bytes = settings, password, max_payload_bytes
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
            config.write_text(self._configuration(self._free_address()), encoding="utf-8")
            self._process = process = subprocess.Popen(
                [sys.executable, "-P", "-c", _PROGRAM, config],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,  # its complaints quote the configuration
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
            deadline_s = time.monotonic() + _START_TIMEOUT_S
            while not self._listening():
                if process.poll() is not None or time.monotonic() > deadline_s:
                    raise BrokerError(
                        "The embedded MQTT broker did not start. Reinstall the package iotcore, "
                        "or name another broker with --broker."
                    )
                time.sleep(0.02)

    def keep_running(self) -> None:
        while not self._stopped.wait(1.0):
            process = self._process
            if process is not None and process.poll() is None:
                continue
            try:
                self.start()
            except (BrokerError, OSError) as error:
                log.error("The embedded MQTT broker has ended and cannot be started again. %s", error)
                self._stopped.wait(10.0)
            else:
                if not self._stopped.is_set():
                    log.warning("The embedded MQTT broker had ended and was started again. Its queues are lost.")

    def stop(self) -> None:
        self._stopped.set()
        with self._changing:
            self._end_process()

    def _end_process(self) -> None:
        if self._process is not None:
            self._process.kill()  # it has nothing to save
            self._process.communicate()
            self._process = None

    def _listening(self) -> bool:
        try:
            socket.create_connection((self._settings.host, self._settings.port), timeout=1.0).close()
        except OSError:
            return False
        return True

    def _free_address(self) -> str:
        """The address in numbers, as rumqttd wants it. It would not report that the port is taken."""
        host, port = self._settings.embedded_host, self._settings.embedded_port
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            with socket.socket(family) as probe:
                if os.name == "posix":  # on Windows this option would share a port that is in use
                    probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                probe.bind((host, port))
                number = probe.getsockname()[0]
        except OSError as error:
            if not self._listening():
                raise BrokerError(
                    f"The embedded MQTT broker cannot listen on {host} port {port}: {error.strerror}. "
                    "Check [broker] embedded_host, or choose another port with --mqtt-port."
                ) from None
        else:
            # macOS and Windows let a loopback listener hide a broker that listens on every address.
            if not self._listening():
                return f"[{number}]:{port}" if ":" in number else f"{number}:{port}"
        raise BrokerError(
            f"Port {port} is in use, so the embedded MQTT broker cannot start. If a broker runs there, "
            f"pass --broker {self._settings.address}; otherwise choose another port with --mqtt-port."
        )

    def _configuration(self, listen: str) -> str:
        connections: dict[str, object] = {
            "connection_timeout_ms": 10_000,
            # The broker drops a sender whose message is too large, and tells no one. With room to spare, the
            # monitor gets that message and can say why it refuses it.
            "max_payload_size": min(max(4 * self._max_payload_bytes, 16 * 2**20), 2**28 - 1),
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
        server = {"name": "meltwatch", "listen": listen, "next_connection_delay_ms": 1, "connections": connections}
        return tomlkit.dumps({"id": 0, "router": router, "v4": {"1": server}})
