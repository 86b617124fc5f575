"""The busy pages cost the same with a little as with a lot."""

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext
from django.urls import reverse

from tasks.creation.actions import create_task
from tasks.operations.push import push_task
from tasks.operations.sync import sync_task
from tasks.turns.messages import send_message
from tasks.turns.sessions import create_session
from tests.support.people import person
from tests.support.tasks import play


def grow(task, session, times):
    for _ in range(times):
        number = task.organization.memberships.count()
        author = person(f"member-{number}@example.com", task.organization, "member")
        create_task(task.repository, "Another", by=task.owner)
        create_session(task, by=author)
        for _ in range(2):
            send_message(session, "More", by=author)
        play(session, ("agent_text", {"text": "Done."}), ("tool_call", {"call": "1"}))


def count(client, url):
    client.get(url)
    with CaptureQueriesContext(connection) as queries:
        assert client.get(url).status_code == 200
    return len(queries)


@pytest.mark.parametrize("page", ["session", "session_state", "sidebar", "new_task", "jump_list"])
def test_the_number_of_queries_does_not_grow(page, client, owner, task, session):
    arguments = {
        "session": [task.pk, session.pk],
        "sidebar": [task.organization.slug],
        "new_task": [task.organization.slug],
    }
    url = reverse(page, args=arguments.get(page, [session.pk]))
    client.force_login(owner)
    grow(task, session, 1)
    few = count(client, url)

    grow(task, session, 12)
    push_task(task, by=owner)
    sync_task(task, by=owner)

    assert count(client, url) == few
