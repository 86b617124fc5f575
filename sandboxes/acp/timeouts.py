"""Timeouts that do not expire because the whole machine was suspended."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

TICKS = 10


@asynccontextmanager
async def active_timeout(seconds: float) -> AsyncIterator[None]:
    """Like `asyncio.timeout`, but counted in ticks. A suspend of any length costs one tick."""

    async def count() -> None:
        for _ in range(TICKS):
            await asyncio.sleep(seconds / TICKS)
        timeout.reschedule(0)

    async with asyncio.timeout(None) as timeout:
        counting = asyncio.create_task(count())
        try:
            yield
        finally:
            counting.cancel()
