import asyncio
import json

import pytest
from asgiref.sync import async_to_sync
from django.test import RequestFactory

from foundry.core import connections as registry
from foundry.core.connections import Connection, connections, registered
from tasks.api.stream import event_stream
from tests.support.waiting import until
from tests.tasks.pages.test_socket import WAIT, browser_of, socket

pytestmark = pytest.mark.usefixtures("valkey")


async def eventually(condition):
    return await asyncio.to_thread(until, condition, "the list of connections to change")


@pytest.mark.django_db(transaction=True)
def test_a_page_is_listed_under_what_it_shows_until_it_closes(session, owner):
    task, browser = session.task, browser_of(owner)

    @async_to_sync
    async def visit():
        communicator = socket(browser)
        await communicator.connect(WAIT)
        await communicator.send_to(json.dumps({"organization": "acme", "session": str(session.pk)}))
        await eventually(lambda: connections(task.key))
        keys = (None, f"user:{owner.pk}", f"org:{task.organization_id}", "user:0")
        seen = [[each.kind for each in connections(key)] for key in keys]
        await communicator.disconnect(timeout=WAIT)
        return seen

    assert visit() == [["page"], ["page"], ["page"], []]
    assert connections() == []


@pytest.mark.django_db(transaction=True)
def test_a_stream_is_listed_until_it_closes(session, owner):
    request = RequestFactory().get("/")
    request.user = owner

    @async_to_sync
    async def follow():
        stream = event_stream(request, session.pk, 0)
        await anext(stream)
        await eventually(connections)
        seen = connections(f"task:{session.task_id}")
        await stream.aclose()
        return seen

    assert [(each.kind, each.user_id) for each in follow()] == [("stream", owner.pk)]
    assert connections() == []


def test_an_entry_that_nobody_renews_expires(monkeypatch):
    monkeypatch.setattr(registry, "LIFETIME", 0)
    registry._swap(None, Connection("terminal", 1))
    assert connections() == []


def test_an_entry_comes_back_after_redis_lost_it(monkeypatch, valkey):
    monkeypatch.setattr(registry, "RENEW_EVERY", 0.01)
    connection = Connection("terminal", 1)

    @async_to_sync
    async def stay():
        async with registered(connection):
            await eventually(connections)
            valkey.delete(registry.ENTRIES)
            await eventually(connections)
            return connections()

    assert stay() == [connection]
