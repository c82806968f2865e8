"""Runs one station's analysis off the loop, a step at a time, and starts it again when it fails."""

import asyncio
import logging
import random
import time
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field

import numpy as np

from meltwatch.errors import StoreError
from meltwatch.model import Measurement
from meltwatch.model.samples import Channel, Floats
from meltwatch.service.changes import woken
from meltwatch.service.stations.analysis import Report, StoredAnalysis
from meltwatch.service.storage import Storage
from meltwatch.settings.station import StationSettings

log = logging.getLogger(__name__)

_BETWEEN_STEPS_S = 0.25
_STEPS_PER_S = 16  # of all stations together, as long as each still gets about one
_BACKLOG = 20_000  # samples: so many are worth a step at once
_MOST_QUEUED = 2_000_000  # samples; past it they are read from the store instead
_LATE_QUIET_S = 2.0  # a backlog is let in whole before the analysis goes back for it
_LATE_AT_MOST_S = 30.0
_TRIES = 4  # then the samples that it fails on are passed over
_PATIENCE_S = 15.0


@dataclass
class _Step:
    blocks: dict[Channel, list[Floats]] = field(default_factory=dict)
    queued: int = 0
    restart: bool = False
    reload: bool = False
    take_late: bool = False
    silent_for_good: bool | None = None
    done: asyncio.Event = field(default_factory=asyncio.Event)


class AnalysisScheduler:
    def __init__(
        self,
        name: str,
        storage: Storage,
        settings: StationSettings,
        pool: Executor,
        reported: Callable[[Report | None], None],
    ) -> None:
        self._name, self._storage, self._pool, self._reported = name, storage, pool, reported
        self.settings = settings
        self.measurement: Measurement | None = None
        self.failure: str | None = None
        self.crowd = 1  # how many stations are sending
        self._analysis: StoredAnalysis | None = None
        self._next = _Step(restart=True)
        self._running: _Step | None = None
        self._wanted, self._urgent = asyncio.Event(), asyncio.Event()
        self._wanted.set()
        self._failures = 0
        self._late_since_s: float | None = None

    def add(self, channel: Channel, block: Floats) -> None:
        step = self._next
        step.silent_for_good = None
        if not step.restart:
            step.blocks.setdefault(channel, []).append(block)
            step.queued += len(block) + 4  # a small array weighs more than its samples
            if step.queued > _BACKLOG and not self._failures:
                self._urgent.set()
            if step.queued > _MOST_QUEUED:
                step.blocks, step.restart = {}, True
        self._wanted.set()

    def configure(self, settings: StationSettings) -> None:
        self.settings, self._next.restart = settings, True
        self._wanted.set()

    def restart(self) -> None:
        """Stored samples have got a flag that the analysis must see."""
        self.configure(self.settings)

    def measure(self, measurement: Measurement | None) -> None:
        self.measurement = measurement
        self._wanted.set()

    def reload(self) -> None:
        """The stored plateaus were changed from outside."""
        self._next.reload = True
        self._wanted.set()

    def fall_silent(self, for_good: bool) -> None:
        self._next.silent_for_good = for_good
        self._wanted.set()

    async def caught_up(self, late_too: bool = False) -> None:
        """Wait, within reason, until what has been stored so far is analysed."""
        if self._failures:
            return
        if late_too and (self._late_since_s is not None or self._running or self._wanted.is_set()):
            self._next.take_late = True
            self._wanted.set()
        step = self._next if self._wanted.is_set() else self._running
        if step is self._next:
            self._urgent.set()
        if step is not None:
            await woken(step.done, _PATIENCE_S)

    async def run(self) -> None:
        while True:
            await self._until_due()
            self._running, self._next = self._next, _Step()
            self._wanted.clear()
            self._urgent.clear()
            try:
                await self._take(self._running)
            finally:
                self._running.done.set()
                self._running = None
            # Unevenly, so that stations on one clock do not all step at once.
            pause_s = min(max(_BETWEEN_STEPS_S, self.crowd / _STEPS_PER_S), 1.0) * random.uniform(1.0, 1.3)
            await woken(self._urgent, pause_s * 2**self._failures)

    async def _until_due(self) -> None:
        if self._late_since_s is None:
            await self._wanted.wait()
        elif not await woken(self._wanted, _LATE_QUIET_S) or time.monotonic() - self._late_since_s > _LATE_AT_MOST_S:
            self._next.take_late = True

    async def _take(self, step: _Step) -> None:
        try:
            report = await asyncio.get_running_loop().run_in_executor(self._pool, self._analyse, step)
        except Exception as error:  # whatever goes wrong here must not reach the other stations
            self._next.restart, self._next.blocks = True, {}
            self._wanted.set()
            if isinstance(error, StoreError) and self._storage.failure is not None:
                self._failures = max(self._failures, 1)
                return
            if self.failure is None:
                log.exception("The analysis of %s failed, and starts again.", self._name)
            self._failures = min(self._failures + 1, _TRIES)
            self.failure = f"The analysis failed: {type(error).__name__}: {error}"[:300]
            self._reported(None)
            return
        self._failures, self.failure = 0, None
        self._late_since_s = (self._late_since_s or time.monotonic()) if report.late else None
        self._reported(report)

    def _analyse(self, step: _Step) -> Report:
        analysis = self._analysis
        if analysis is None or step.restart:
            analysis = self._analysis = StoredAnalysis(self._name, self._storage, self.settings)
            analysis.recover(skip=self._failures >= _TRIES)
        elif step.reload:
            analysis.take_edits()
        if step.blocks:
            analysis.add({channel: np.concatenate(blocks) for channel, blocks in step.blocks.items()})
        if step.take_late and analysis.late_from_s is not None:
            analysis.rebuild()
        if step.silent_for_good is not None:
            analysis.fall_silent(step.silent_for_good)
        return analysis.report(self.measurement)
