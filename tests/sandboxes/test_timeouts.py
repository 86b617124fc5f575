import asyncio
import time

import pytest

from sandboxes.acp.timeouts import active_timeout


def test_it_runs_out():
    async def wait():
        async with active_timeout(0.01):
            await asyncio.Event().wait()

    with pytest.raises(TimeoutError):
        asyncio.run(wait())


def test_a_pause_of_the_whole_process_does_not_use_it_up():
    async def answer_after_a_pause():
        async with active_timeout(0.1):
            await asyncio.sleep(0)
            time.sleep(0.2)  # noqa: ASYNC251
            for _ in range(5):
                await asyncio.sleep(0)
            return "answered"

    assert asyncio.run(answer_after_a_pause()) == "answered"
