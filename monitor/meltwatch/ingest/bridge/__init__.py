"""From instruments to a broker. Each instrument has a thread that fills the spool, and one sender empties it."""

import asyncio
import logging
import signal
import threading
from contextlib import closing
from pathlib import Path

from meltwatch.errors import MeltwatchError
from meltwatch.ingest.bridge.log_source import LogSource
from meltwatch.ingest.bridge.polling import Poller
from meltwatch.ingest.bridge.sender import Sender
from meltwatch.ingest.bridge.source import Source
from meltwatch.ingest.bridge.spool import Spool
from meltwatch.ingest.connection import client_options, ended, run_async
from meltwatch.settings.bridge import BridgeSettings

log = logging.getLogger(__name__)

_LAST_READING_S = 1.0


def run_bridge(settings: BridgeSettings, name: str) -> None:
    """Run until Ctrl-C or SIGTERM. `name` tells this bridge's spool from others in the folder."""
    client_options(settings.broker)  # a missing password or certificate is refused before anything is read
    with closing(Spool(Path(settings.spool, f"{name}.sqlite"))) as spool:
        sources: list[Source] = [
            (LogSource if instrument.follow else Poller)(instrument, instrument.station or settings.station, spool)
            for instrument in settings.instrument
        ]
        sender = Sender(settings.broker, spool, sources)
        if waiting := spool.count():
            log.info("%d readings from the last run are in %s, and go out first.", waiting, spool.path)
        run_async(_run(sources, sender, spool))
        if waiting := spool.count():
            log.warning("%d readings wait in %s, and go out when this bridge next runs.", waiting, spool.path)


async def _run(sources: list[Source], sender: Sender, spool: Spool) -> None:
    loop, stopping = asyncio.get_running_loop(), threading.Event()
    failures: list[Exception] = []
    sending = asyncio.create_task(sender.run())

    stopped = asyncio.Event()

    def stop(*_: object) -> None:
        stopping.set()
        loop.call_soon_threadsafe(stopped.set)

    def read(source: Source) -> None:
        try:
            source.run(stopping)
        except Exception as error:
            failures.append(error)
            if len(failures) == len(sources):
                stop()
            else:
                source.outage.say(f"{source.name} is given up, and the others go on. {error}")
                if not isinstance(error, MeltwatchError):
                    log.exception("That is a fault in Meltwatch. Please report it.")

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stop)
    spool.on_add = lambda: None if stopping.is_set() else loop.call_soon_threadsafe(sender.wake)
    # Daemons, because a driver that hangs must not keep the bridge from ending.
    threads = [threading.Thread(target=read, args=[source], name=source.name, daemon=True) for source in sources]
    for thread in threads:
        thread.start()
    await asyncio.wait([sending, asyncio.create_task(stopped.wait())], return_when=asyncio.FIRST_COMPLETED)
    stopping.set()
    await ended([sending])
    for thread in threads:
        thread.join(_LAST_READING_S)
    if not sending.cancelled():
        sending.result()
    if len(failures) == len(sources):
        raise failures[-1]
