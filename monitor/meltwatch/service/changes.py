"""A counter that viewers wait on. They fetch what they need themselves, so a slow one piles nothing up."""

import asyncio
import contextlib


async def woken(event: asyncio.Event, timeout_s: float) -> bool:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            await event.wait()
    return event.is_set()


class Changes:
    def __init__(self) -> None:
        self.count = 0
        self._next: asyncio.Event | None = None

    def bump(self) -> None:
        self.count += 1
        if self._next is not None:
            self._next.set()
            self._next = None

    async def after(self, seen: int, timeout_s: float) -> int:
        if self.count == seen:
            self._next = self._next or asyncio.Event()
            await woken(self._next, timeout_s)
        return self.count
