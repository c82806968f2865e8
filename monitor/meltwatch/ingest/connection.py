"""How any of our MQTT clients reaches its broker: address, credentials, TLS, and what to say when it cannot."""

import asyncio
import socket
import ssl
import sys
from collections.abc import AsyncIterator, Callable, Coroutine, Iterable
from contextlib import asynccontextmanager
from typing import Any, TypeVar

import aiomqtt

from meltwatch.errors import BrokerError, ConfigError
from meltwatch.settings.broker import PASSWORD_VARIABLE, BrokerSettings
from meltwatch.settings.secrets import read_secret

T = TypeVar("T")
# CONNACK's "bad user name or password" and "not authorized", in MQTT 3.1.1 and in 5.
_LOGIN_REFUSED = (4, 5, 134, 135)


class Client(aiomqtt.Client):
    """aiomqtt starts to watch a socket a moment after it is asked to, even if the socket has closed meanwhile.

    That raises, or leaves a writer on the descriptor, which then starves the next connection.
    """

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        self._loop.call_soon_threadsafe(self._watch_if_open, sock)  # paho may call from the connecting thread

    def _watch_if_open(self, sock: socket.socket | None) -> None:
        if sock is not None and sock.fileno() >= 0 and self._client.want_write():
            self._loop.add_writer(sock.fileno(), self.guarded, self._client.loop_write)

    def guarded(self, step: Callable[[], object]) -> None:
        try:
            step()
        except Exception as error:  # as aiomqtt does: whatever paho raises ends the connection
            if not self._disconnected.done():
                self._disconnected.set_exception(error)


def broker_from_url(url: str) -> BrokerSettings:
    return BrokerSettings().with_url(url)


def client_options(settings: BrokerSettings) -> dict[str, Any]:
    """Keyword arguments for `aiomqtt.Client`. They hold the password: never log them."""
    return {
        "hostname": settings.host,
        "port": settings.port,
        "username": settings.username,
        "password": settings.read_password(),
        "tls_context": _tls_context(settings) if settings.tls else None,
        # Otherwise a small packet waits up to 40 ms for the acknowledgement of the one before.
        "socket_options": [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    }


def _tls_context(settings: BrokerSettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        raise ConfigError(
            f"[broker] ca_file {settings.ca_file} cannot be used: {error.strerror}. "
            "Name the PEM certificate of the authority that signed the broker's."
        ) from None
    if settings.cert_file is not None:
        # With no password at all, OpenSSL would ask for one on the terminal and a service would hang.
        password = read_secret("[broker] key_password", None, settings.key_password_file) or ""
        try:
            context.load_cert_chain(settings.cert_file, settings.key_file, password)
        except OSError as error:
            raise ConfigError(
                f"[broker] cert_file {settings.cert_file} and its key cannot be used: {error.strerror}. "
                "Name a PEM certificate, its key_file and, if the key is encrypted, a key_password_file."
            ) from None
    return context


def explain(settings: BrokerSettings, error: Exception) -> str:
    """Why a connection could not be made, and what to do about it."""
    broker = f"The MQTT broker at {settings.address}"
    code = getattr(error, "rc", None)
    if isinstance(error, aiomqtt.exceptions.MqttConnectError) and getattr(code, "value", code) in _LOGIN_REFUSED:
        if settings.username is None:
            return f"{broker} needs a login. Put USER@ before its host, and the password in {PASSWORD_VARIABLE}."
        return f"{broker} refused the login of {settings.username}. Check the name and the password."
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        reason = str(error).partition("verify failed: ")[2].partition(" (_ssl")[0].rstrip(".")
        return f"{broker} has a certificate that is not trusted: {reason}. Check ca_file and the host's name."
    if isinstance(error, aiomqtt.MqttCodeError) or "timed out" in str(error).lower() or "SSL" in str(error):
        wants = "a client certificate, or mqtt://" if settings.tls else "a login, or mqtts://"
        return f"{broker} did not accept the connection: {error}. Check that it runs, and whether it wants {wants}."
    return f"{broker} cannot be reached: {error}. Start it (`meltwatch serve` has one), or check the address."


@asynccontextmanager
async def connect(settings: BrokerSettings, **options: Any) -> AsyncIterator[aiomqtt.Client]:
    """A connected client, with further `options` of `aiomqtt.Client`. Every MQTT failure is a BrokerError."""
    connected = False
    try:
        async with Client(**client_options(settings) | options) as client:
            connected = True
            client.pending_calls_threshold = sys.maxsize  # many publications in flight are meant, and no warning
            yield client
    except aiomqtt.MqttError as error:
        if not connected:
            raise BrokerError(explain(settings, error)) from None
        raise BrokerError(
            f"The connection to the MQTT broker at {settings.address} was lost: {error}. Check the broker's log."
        ) from None


def run_async(coroutine: Coroutine[Any, Any, T]) -> T:
    """`asyncio.run` on a selector loop: Windows' default loop cannot watch aiomqtt's socket."""
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        return runner.run(coroutine)


async def ended(tasks: Iterable[asyncio.Future[Any]]) -> None:
    """Cancels until they end. On Python 3.11 a publication that is acknowledged at that moment swallows a cancel."""
    running = set(tasks)
    while running:
        for task in running:
            task.cancel()
        _, running = await asyncio.wait(running, timeout=1)
