"""Ending tasks."""

import asyncio
import contextlib

from meltwatch.ingest.connection import ended


def test_a_task_that_swallows_a_cancel_is_ended_all_the_same():
    async def deaf_once():
        with contextlib.suppress(asyncio.CancelledError):
            await asyncio.Event().wait()
        await asyncio.Event().wait()

    async def scene():
        task = asyncio.create_task(deaf_once())
        await asyncio.sleep(0)
        await ended([task])
        return task.cancelled()

    assert asyncio.run(scene())
