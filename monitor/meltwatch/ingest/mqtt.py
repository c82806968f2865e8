"""One persistent MQTT session whose messages are acknowledged by hand.

aiomqtt acknowledges a message before anyone has read it, and its queue is either unbounded or lossy. So this module
reaches through to the paho client underneath.
"""

import asyncio
import contextlib
import struct
import sys
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from typing import Any, NamedTuple

import aiomqtt
import paho.mqtt.client as paho

from meltwatch.errors import BrokerError
from meltwatch.ingest.connection import Client, client_options, explain
from meltwatch.settings.broker import BrokerSettings

_PUBACK = struct.Struct("!BBH")
_KEEPALIVE_S = 10
_TIMEOUT_S = 10.0
_READ_AT_ONCE = 200  # then the loop's other work gets a turn


class Delivery(NamedTuple):
    topic: str
    payload: bytes
    retained: bool
    session: "Session"
    packet_id: int  # zero at QoS 0


class Session:
    """One connection. `deliver` is called on the loop for each message, in order."""

    def __init__(
        self, settings: BrokerSettings, client_id: str, will: aiomqtt.Will, deliver: Callable[[Delivery], None]
    ) -> None:
        self._settings, self._deliver = settings, deliver
        self.client = Client(
            **client_options(settings),
            identifier=client_id,
            clean_session=False,
            keepalive=_KEEPALIVE_S,
            timeout=_TIMEOUT_S,
            will=will,
        )
        self.client.pending_calls_threshold = sys.maxsize
        self._paho = self.client._client
        self._paho.manual_ack_set(True)
        self._paho.on_message = self._on_message
        self._aiomqtt_on_connect: Any = self._paho.on_connect
        self._paho.on_connect = self._on_connect
        self.was_known = False  # the broker had kept the session
        self._loop = asyncio.get_running_loop()
        self._received = 0
        self._open = self._paused = False

    @contextlib.asynccontextmanager
    async def connected(self, topics: Sequence[str]) -> AsyncIterator[None]:
        """Subscribed, for the length of the block. Every MQTT failure is a BrokerError."""
        address = self._settings.address
        try:
            async with self.client:
                self._open = True
                self.pause(self._paused)
                granted = await self.client.subscribe([(topic, 1) for topic in topics])
                for topic, code in zip(topics, granted, strict=True):
                    if getattr(code, "value", code) not in (0, 1):
                        raise BrokerError(f"The MQTT broker at {address} refused the topic {topic}. Check its ACL.")
                yield
        except aiomqtt.MqttError as error:
            if not self._open:
                raise BrokerError(explain(self._settings, error)) from None
            raise BrokerError(f"The connection to the MQTT broker at {address} was lost.") from None
        finally:
            self._open = False
            self._close_socket()

    async def lost(self) -> None:
        """Raises when the connection ends."""
        with contextlib.suppress(Exception):
            await asyncio.shield(self.client._disconnected)
        raise aiomqtt.MqttError("disconnected")

    def acknowledge(self, packet_ids: Iterable[int]) -> None:
        """In the order of delivery, which some brokers insist on. After a disconnection the broker sends them again."""
        if self._open:
            # As one write: paho's `ack` would make a system call of each.
            packets = b"".join(_PUBACK.pack(paho.PUBACK, 2, packet_id) for packet_id in packet_ids)
            self._paho._packet_queue(paho.PUBACK, packets, 0, 1)
            self.client.guarded(self._paho.loop_write)  # at once: the broker sends no more until it has these

    def pause(self, paused: bool) -> None:
        """While we do not read, TCP holds the broker back, at QoS 0 too."""
        self._paused = paused
        connection = self._paho.socket()
        if self._open and connection is not None:
            if paused:
                self._loop.remove_reader(connection.fileno())
            else:
                self._loop.add_reader(connection.fileno(), self._read)
                self._loop.call_soon(self._read)  # TLS may hold bytes that the selector cannot see

    def _read(self) -> None:
        for _ in range(_READ_AT_ONCE):
            if self._paused or not self._open:
                return
            before = self._received
            self.client.guarded(self._paho.loop_read)
            if self._received == before:
                break
        if getattr(self._paho.socket(), "pending", int)():
            self._loop.call_soon(self._read)

    def _on_connect(self, client: paho.Client, userdata: Any, flags: paho.ConnectFlags, *rest: Any) -> None:
        self.was_known = flags.session_present
        self._aiomqtt_on_connect(client, userdata, flags, *rest)

    def _on_message(self, _client: paho.Client, _userdata: Any, message: paho.MQTTMessage) -> None:
        self._received += 1
        # `message.topic` would raise on bytes that are not UTF-8, at every redelivery.
        topic = message._topic.decode(errors="replace")
        packet_id = message.mid if message.qos else 0
        self._deliver(Delivery(topic, bytes(message.payload), bool(message.retain), self, packet_id))

    def _close_socket(self) -> None:
        """aiomqtt leaves it open after a failed handshake, and a long outage would use up the descriptors."""
        self._paho._sock_close()
        ended = self.client._disconnected
        if ended.done() and not ended.cancelled():
            ended.exception()
