import asyncio
import logging

import pytest

from foundry.core import live
from tests.support.waiting import until


def test_a_frame_goes_to_its_group_after_the_commit(db, frames_to):
    with frames_to("task.1") as frames:
        live.publish("task.1", "changed", topic="later")
        live.publish("task.2", "changed", topic="elsewhere")
        live.send("task.1", "changed", topic="now")
    assert frames == [{"type": "changed", "topic": topic} for topic in ("now", "later")]


def test_a_listener_is_woken_at_first_and_then_by_any_of_its_groups(valkey):
    async def listen():
        async with asyncio.timeout(30), live.listening("task.1", "user.1") as hint:
            await hint.wait()
            for group in ("task.1", "user.1"):
                hint.clear()
                await asyncio.to_thread(live.send, group, "changed")
                await hint.wait()
            return valkey.pubsub_numsub("asgi__group__task.1")[0][1]

    assert asyncio.run(listen()) == 1


def test_listeners_share_a_subscription_that_ends_with_the_last(valkey):
    def subscribers():
        return valkey.pubsub_numsub("asgi__group__task.2")[0][1]

    async def listen():
        async with asyncio.timeout(30), live.listening("user.1"):
            async with live.listening("task.2") as stays:
                async with live.listening("task.2") as leaves:
                    await asyncio.gather(stays.wait(), leaves.wait())
                    assert subscribers() == 1
                stays.clear()
                live.send("task.2", "changed")
                await stays.wait()
            await asyncio.to_thread(until, lambda: not subscribers(), "the subscription to end")

    asyncio.run(listen())


@pytest.fixture
def no_redis(settings, tmp_path):
    settings.REDIS_URL = f"unix://{tmp_path}/x"


def test_a_change_does_not_fail_for_want_of_redis(no_redis, caplog):
    with caplog.at_level(logging.INFO, live.logger.name):
        live.send("task.1", "changed")
    assert "was not sent" in caplog.text
