"""What is already open stops showing a repository once GitHub withholds it."""

import json

import pytest
from asgiref.sync import async_to_sync, sync_to_async
from django.db import transaction
from django.test import AsyncClient

from githubdata.identity.records import forget_access
from organizations.models import Repository, RepositoryAccess
from tasks.core.consumers import FORBIDDEN
from tasks.core.state import publish_topic
from tests.tasks.pages.test_socket import WAIT, browser_of, is_accepted, socket, watch
from users.actions.tokens import create_api_token

pytestmark = [pytest.mark.django_db(transaction=True), pytest.mark.usefixtures("valkey")]


@pytest.fixture
def withhold(task, repository, teammate):
    Repository.objects.update(kind=Repository.Kind.GITHUB)
    RepositoryAccess.objects.create(user=teammate, repository=repository)
    return transaction.atomic(lambda: forget_access(teammate))


def test_the_socket_of_a_task_closes(withhold, session, teammate):
    asked = {"organization": "acme", "session": str(session.pk)}
    assert watch(browser_of(teammate), asked, then=withhold)["code"] == FORBIDDEN


def test_no_terminal_opens(withhold, task, teammate):
    browser, path = browser_of(teammate), f"/tasks/{task.pk}/terminal/"
    assert is_accepted(browser, path)
    withhold()
    assert not is_accepted(browser, path)


def test_the_organizations_socket_stops_naming_its_tasks(withhold, task, teammate):
    browser = browser_of(teammate)

    @async_to_sync
    async def topics_around(change):
        live, heard = socket(browser), []
        await live.connect(WAIT)
        await live.send_to(json.dumps({"organization": "acme"}))
        await live.receive_from(WAIT)
        for step in (lambda: None, change):
            await sync_to_async(step)()
            for topic in (task.key, "end"):
                await sync_to_async(publish_topic)(task, topic)
            heard.append(topics := [])
            while "end" not in topics:
                topics.append((await live.receive_json_from(WAIT)).get("topic"))
        await live.disconnect(timeout=WAIT)
        return heard

    before, after = topics_around(withhold)
    assert task.key in before
    assert task.key not in after


def test_the_stream_of_events_ends(withhold, session, teammate):
    bearer = {"Authorization": f"Bearer {create_api_token(teammate, 'Test', by=teammate)}"}

    @async_to_sync
    async def rest_after(change):
        response = await AsyncClient().get(f"/api/v1/sessions/{session.pk}/stream", headers=bearer)
        chunks = aiter(response.streaming_content)
        while b"Fix the login page" not in await anext(chunks):
            pass
        await sync_to_async(change)()
        return [chunk async for chunk in chunks]

    assert rest_after(withhold) == []
