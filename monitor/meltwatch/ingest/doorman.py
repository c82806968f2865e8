"""The embedded broker's process: rumqttd on a private port, and before it a doorman on the public one.

rumqttd drops some clients without a word, and one topic that begins with a letter such as Ö stops it for good. The
doorman mends what it can, and names on its standard output the clients that it cannot serve. It is run by its path and
imports nothing of Meltwatch, so that the process is small.
"""

import contextlib
import json
import logging
import os
import re
import socket
import sys
import threading
import time
from collections.abc import Iterator

_CONNECT, _PUBLISH = 1, 3
_HAS_WILL, _CLEAN_SESSION = 4, 2
_GREETING_S = 10.0
_LONGEST_GREETING = 2**18
_SAY_EVERY_S = 5.0
_WRONG_VERSION = b"\x20\x03\x00\x84\x00"  # CONNACK of MQTT 5, on which many clients try 3.1.1
_WRONG_LOGIN = b"\x20\x02\x00\x04"


class TurnedAway(Exception):
    def __init__(self, reason: str, answer: bytes = b"") -> None:
        super().__init__(reason)
        self.answer = answer


def _packet(first_byte: int, body: bytes) -> bytes:
    head, length = bytearray([first_byte]), len(body)
    while length > 127:
        head.append(length & 127 | 128)
        length >>= 7
    return bytes(head) + bytes([length]) + body


def _string(text: bytes) -> bytes:
    return len(text).to_bytes(2) + text


def _take_string(data: bytes) -> tuple[bytes, bytes]:
    end = 2 + int.from_bytes(data[:2])
    return data[2:end], data[end:]


def _extent(data: bytearray, start: int) -> tuple[int, int] | None:
    """Where the body of the packet at `start` begins and ends, once its length has come."""
    length = 0
    for place, byte in enumerate(data[start + 1 : start + 5]):
        length |= (byte & 127) << 7 * place
        if byte < 128:
            return start + place + 2, start + place + 2 + length
    if len(data) >= start + 5:
        raise TurnedAway("does not speak MQTT")
    return None


class _Visit:
    said_s: dict[str, float] = {}  # noqa: RUF012 (all visits share it)

    def __init__(self, client: socket.socket, broker_port: int, most_bytes: int) -> None:
        self._client, self._broker_port, self._most_bytes = client, broker_port, most_bytes
        self._who, self._is_greeted = "A client", False

    def run(self) -> None:
        with self._client, contextlib.suppress(OSError):
            self._who = f"A client at {self._client.getpeername()[0]}"
            try:
                self._serve()
            except TurnedAway as error:
                self._say(f"was turned away, for it {error}")
                self._client.sendall(error.answer)

    def _serve(self) -> None:
        self._client.settimeout(_GREETING_S)
        chunks = self._chunks()
        if (greeting := next(chunks, None)) is None:
            return
        with socket.create_connection(("127.0.0.1", self._broker_port), _GREETING_S) as broker:
            broker.sendall(greeting)
            if not (answer := broker.recv(4096)):
                raise TurnedAway("has no login, or a wrong one; or the broker is full", _WRONG_LOGIN)
            for end in (self._client, broker):
                end.settimeout(None)
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            back = threading.Thread(target=self._pass_back, args=(broker, answer), daemon=True)
            back.start()
            try:
                for chunk in chunks:
                    broker.sendall(chunk)
            finally:
                with contextlib.suppress(OSError):
                    broker.shutdown(socket.SHUT_WR)  # it still takes what was sent
                back.join(_GREETING_S)

    def _pass_back(self, broker: socket.socket, data: bytes) -> None:
        while data:
            with contextlib.suppress(OSError):  # the client may be gone, with messages still on their way in
                self._client.sendall(data)
            try:
                data = broker.recv(2**16)
            except OSError:
                break
        with contextlib.suppress(OSError):
            self._client.shutdown(socket.SHUT_RDWR)

    def _chunks(self) -> Iterator[bytes]:
        """Whole packets as the client sends them, made fit for rumqttd."""
        data = bytearray()
        while more := self._client.recv(2**16):
            data += more
            if not self._is_greeted and data[0] >> 4 != _CONNECT:
                raise TurnedAway("does not speak plain MQTT. This broker has no TLS and no websockets")
            packets, start = [], 0
            while extent := _extent(data, start):
                body, end = extent
                if end - body > (self._most_bytes if self._is_greeted else _LONGEST_GREETING):
                    raise TurnedAway(f"sent a message of {end - body} bytes, which is too large")
                if end > len(data):
                    break
                packets.append(self._mended(bytes(data[start:end]), body - start))
                start = end
            del data[:start]
            if packets:
                yield b"".join(packets)

    def _mended(self, packet: bytes, body: int) -> bytes:
        if not self._is_greeted:
            self._is_greeted = True
            return _packet(packet[0], self._greeting(packet[body:]))
        if packet[0] >> 4 == _PUBLISH:
            topic = packet[body + 2 : body + 2 + int.from_bytes(packet[body : body + 2])]
            if not topic.isascii():
                return _packet(packet[0], _string(self._topic(topic)) + _take_string(packet[body:])[1])
        return packet

    def _greeting(self, body: bytes) -> bytes:
        """MQTT 3.1 differs from 3.1.1 in little more than this packet."""
        header = _take_string(body)[1].ljust(5, b"\0")
        level, flags, keepalive = header[0] & 127, header[1], header[2:4]
        name, rest = _take_string(header[4:] if level != 5 else header[5 + header[4] :])
        self._who = self._who.replace("A client", f"The client {name[:40].decode(errors='replace')!r}")
        if level not in (3, 4):
            raise TurnedAway("speaks MQTT 5. Set it to 3.1.1, or use Mosquitto", _WRONG_VERSION)
        if flags & _HAS_WILL:
            will, rest = _take_string(rest)
            rest = _string(self._topic(will)) + rest
        name = re.sub(rb"[/+#$%]", lambda sign: b"%%%02X" % sign[0][0], name)
        keepalive = keepalive if any(keepalive) else b"\xff\xff"  # 18 hours stand for "never"
        return (
            _string(b"MQTT") + bytes([4, flags if name else flags | _CLEAN_SESSION]) + keepalive + _string(name) + rest
        )

    def _topic(self, topic: bytes) -> bytes:
        """No filter matches a topic that begins with $."""
        text = topic.decode(errors="replace")
        if topic[:1].isascii() and "\ufffd" not in text:
            return topic
        self._say(
            f"sent to the topic {text[:60]!r}, which reaches nobody. Use UTF-8, and begin it with an ASCII letter"
        )
        return b"$unusable"

    def _say(self, what: str) -> None:
        text, now_s = f"{self._who} {what}.", time.monotonic()
        if now_s - self.said_s.get(text, -_SAY_EVERY_S) >= _SAY_EVERY_S:
            if len(self.said_s) > 1000:
                self.said_s.clear()
            self.said_s[text] = now_s
            os.write(1, json.dumps(text).encode() + b"\n")


def _keep_door(host: str, port: int, broker_port: int, most_bytes: int) -> None:
    while True:  # nobody is let in before rumqttd listens
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", broker_port)):
            break
        time.sleep(0.01)
    try:
        door = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError:
        os._exit(1)
    while True:
        with contextlib.suppress(OSError, RuntimeError):  # out of descriptors or threads, for the moment
            threading.Thread(target=_Visit(door.accept()[0], broker_port, most_bytes).run, daemon=True).start()
            continue
        time.sleep(0.1)


def _end_with_monitor() -> None:
    """Our standard input closes when the monitor ends, however it ends."""
    os.read(0, 1)
    os._exit(0)


def main(host: str, port: str, broker_port: str, most_bytes: str, configuration: str) -> None:
    logging.disable()  # rumqttd logs every packet as an error
    from iotcore import IotCoreBroker

    threading.Thread(target=_end_with_monitor, daemon=True).start()
    threading.Thread(target=_keep_door, args=(host, int(port), int(broker_port), int(most_bytes)), daemon=True).start()
    IotCoreBroker(config_path=configuration).run_forever()


if __name__ == "__main__":
    main(*sys.argv[1:])
