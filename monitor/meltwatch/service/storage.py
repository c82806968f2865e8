"""The data folder as the running monitor uses it: one thread that writes, and a few that read."""

import asyncio
import logging
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from meltwatch.errors import StoreError
from meltwatch.store.reader import Reader
from meltwatch.store.writer import Writer

log = logging.getLogger(__name__)
T = TypeVar("T")


class Storage:
    def __init__(self, data: Path) -> None:
        self.data = data
        self._writer = Writer(data)
        self.client_id = self._writer.client_id
        self.failure: str | None = None  # why the latest write failed
        self._writing = ThreadPoolExecutor(1, "store")
        self._reading = ThreadPoolExecutor(3, "read")
        self._publishing = ThreadPoolExecutor(1, "publish")
        self._downloading = ThreadPoolExecutor(1, "download")
        self._transferring = ThreadPoolExecutor(1, "transfer")
        self._own = threading.local()
        self._readers: list[Reader] = []

    def close(self) -> None:
        for pool in (self._reading, self._publishing, self._downloading, self._transferring):
            pool.shutdown(cancel_futures=True)
        self._writing.shutdown()
        for reader in self._readers:
            reader.db.close()
        self._writer.close()

    @property
    def reader(self) -> Reader:
        """The calling thread's own."""
        reader: Reader | None = getattr(self._own, "reader", None)
        if reader is None:
            reader = self._own.reader = Reader(self.data)
            self._readers.append(reader)
        return reader

    async def read(self, job: Callable[[Reader], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._reading, lambda: job(self.reader))

    async def read_to_publish(self, job: Callable[[Reader], T]) -> T:
        """On a thread of its own, so that no slow request holds up the states and alarms."""
        return await asyncio.get_running_loop().run_in_executor(self._publishing, lambda: job(self.reader))

    async def read_at_leisure(self, job: Callable[[Reader], T]) -> T:
        """For a piece of a download. Downloads take turns on one thread, and leave the others to the pages."""
        return await asyncio.get_running_loop().run_in_executor(self._downloading, lambda: job(self.reader))

    async def read_for_transfer(self, job: Callable[[Reader], T]) -> T:
        """Transfers take turns on a thread of their own, which bounds their memory and holds up no page."""
        return await asyncio.get_running_loop().run_in_executor(self._transferring, lambda: job(self.reader))

    async def write(self, job: Callable[[Writer], T]) -> T:
        """One transaction, on the disk when this returns."""
        return await asyncio.get_running_loop().run_in_executor(self._writing, self._transact, job)

    def write_blocking(self, job: Callable[[Writer], T]) -> T:
        return self._writing.submit(self._transact, job).result()

    def _transact(self, job: Callable[[Writer], T]) -> T:
        changes = self._writer.db.total_changes
        try:
            with self._writer.transaction():
                result = job(self._writer)
        except StoreError as error:
            if self.failure is None:
                log.error("%s Nothing is acknowledged to the broker until it can.", error)
            self.failure = str(error)
            raise
        # A transaction that wrote nothing succeeds on a full disk too.
        if self.failure is not None and self._writer.db.total_changes > changes:
            log.info("The data folder can be written again.")
            self.failure = None
        return result
