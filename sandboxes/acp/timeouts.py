"""Time limits that a pause of this whole machine does not use up."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

SPELLS = 10


@asynccontextmanager
async def active_timeout(seconds: float) -> AsyncIterator[None]:
    """Like `asyncio.timeout`, but counted in spells: a pause, however long, costs only one."""

    async def count() -> None:
        for _ in range(SPELLS):
            await asyncio.sleep(seconds / SPELLS)
        timeout.reschedule(0)

    async with asyncio.timeout(None) as timeout:
        counting = asyncio.create_task(count())
        try:
            yield
        finally:
            counting.cancel()
