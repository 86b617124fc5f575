import asyncio
from contextlib import suppress

import pytest
from redis.asyncio import Connection, UnixDomainSocketConnection

from foundry.core.hub import hub


@pytest.mark.usefixtures("valkey")
@pytest.mark.parametrize("step", ["connect", "send_command"])
def test_nothing_runs_on_after_the_last_listener_although_a_cancellation_is_lost(step, monkeypatch):
    """The client uses `asyncio.wait_for`, which loses one that comes just as its work ends."""

    async def leave_during_the_step():
        reached = asyncio.Event()

        def losing_cancellations(real):
            async def run(connection, *arguments, **options):
                await real(connection, *arguments, **options)
                if step == "connect" or arguments[0] == "SUBSCRIBE":
                    reached.set()
                    while not has_left.is_set():
                        with suppress(asyncio.CancelledError):
                            await has_left.wait()

            return run

        has_left = asyncio.Event()
        for kind in (Connection, UnixDomainSocketConnection):
            monkeypatch.setattr(kind, step, losing_cancellations(getattr(kind, step)))
        with hub().joined(print, "group"):
            link = hub()._link
            await reached.wait()
            others = asyncio.all_tasks() - {asyncio.current_task()}
        if step == "send_command":
            await asyncio.wait([link])
        has_left.set()
        _, running = await asyncio.wait(others, timeout=10)
        return running, [each.exception() for each in others - running if not each.cancelled()]

    running, errors = asyncio.run(leave_during_the_step())

    assert not running
    assert not any(errors)
