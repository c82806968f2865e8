"""A monitor's life: take the folder and the ports, run until told to stop, and leave nothing behind."""

import asyncio
import contextlib
import errno
import gc
import logging
import signal
import socket
import sys
from collections.abc import Awaitable, Callable, Iterator
from contextlib import ExitStack, closing
from functools import partial

import uvicorn

from meltwatch.errors import ConfigError
from meltwatch.ingest.connection import ended, run_async
from meltwatch.ingest.embedded import embedded_broker
from meltwatch.service.monitor import Monitor
from meltwatch.service.storage import Storage
from meltwatch.service.web.access import check_ready, guard
from meltwatch.service.web.access.users import read_accounts
from meltwatch.service.web.app import Pages, build_app
from meltwatch.settings.access import WebSettings
from meltwatch.settings.config import Config
from meltwatch.store.database import sole_use

log = logging.getLogger(__name__)

Companion = Callable[[Monitor, str], Awaitable[None]]  # runs beside the monitor, and is given the page's address


def serve(config: Config, pages: Pages, companion: Companion | None = None) -> None:
    check_ready(config.web, config.data)
    with ExitStack() as stack:
        stack.enter_context(sole_use(config.data))
        listener = stack.enter_context(_listen(config.web))
        storage = stack.enter_context(closing(Storage(config.data)))
        problems: Callable[[], list[str]] = list
        if config.broker.url is None:
            problems = stack.enter_context(embedded_broker(config.broker, config.limits.max_payload_bytes))
        # The loop waits this long for the interpreter each time that a fit has it.
        sys.setswitchinterval(0.001)
        roles = read_accounts(config.data).roles()
        run_async(_run(partial(Monitor, config, storage, roles, problems), listener, pages, companion))


def _listen(web: WebSettings) -> socket.socket:
    host = web.host.strip("[]")
    try:
        listener = socket.create_server((host, web.port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise ConfigError(f"Port {web.port} is in use. Stop what uses it, or name another with --port.") from None
        reason = str(error.strerror).partition(" (while")[0]
        raise ConfigError(f"Cannot listen on {web.host}, port {web.port}: {reason}. Check --host and --port.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # its connections inherit this
    return listener


class _Web(uvicorn.Server):
    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        """The monitor takes them, for it has its samples to save first."""
        yield


async def _run(
    make_monitor: Callable[[], Monitor], listener: socket.socket, pages: Pages, companion: Companion | None
) -> None:
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for name in ("SIGINT", "SIGTERM", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda *_: loop.is_closed() or loop.call_soon_threadsafe(stop.set))
    monitor = make_monitor()
    config = monitor.config
    web = _Web(
        uvicorn.Config(
            guard(build_app(monitor, pages), config.web, config.data),
            log_config=None,
            access_log=False,
            proxy_headers=False,  # the gate decides whose to believe
            server_header=False,
            timeout_keep_alive=150,  # longer than clients and proxies wait, or a request can cross the closing
            timeout_graceful_shutdown=2,
        )
    )
    gc.freeze()  # or each full collection would walk through every imported module, with the loop standing still
    gc.set_threshold(20_000)  # a batch is that many short-lived tuples
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(config.web.host, config.web.host).strip("[]")
    address = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
    log.info(
        "Dashboard: %s  Broker: %s  Data: %s", config.web.public_url or address, config.broker.address, config.data
    )
    main = [asyncio.create_task(monitor.run(stop)), asyncio.create_task(web.serve([listener]))]
    beside = [asyncio.ensure_future(companion(monitor, address))] if companion else []
    await asyncio.wait([*main, *beside, asyncio.create_task(stop.wait())], return_when=asyncio.FIRST_COMPLETED)
    stop.set()
    web.should_exit = True
    await ended(beside)
    await asyncio.wait(main)
    for task in (*main, *beside):
        if not task.cancelled():
            task.result()
