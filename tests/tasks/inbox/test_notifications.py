from uuid import uuid4

import pytest

from foundry.core.paging import PAGE_SIZE
from organizations.models import Membership
from tasks.operations.archive import archive_task
from tasks.turns.sessions import close_session, create_session
from tests.support.tasks import finish, play
from users.actions.inbox import notify

URL = "/notifications/"


def tell(user, task, text=""):
    notify(user.pk, task.organization_id, task.pk, uuid4(), "agent_finished", text)


def rows(client, **query):
    return client.get(URL, query).context["rows"]


def test_they_come_newest_first_from_the_organizations_that_i_am_in(
    client, summarize, owner, teammate, outsider
):
    elsewhere = outsider.organizations.get()
    membership = Membership.objects.create(organization=elsewhere, user=owner)
    here, there = summarize("Here"), summarize("There", of=elsewhere)
    tell(owner, here, "<b>Done</b>")
    tell(owner, there)
    tell(teammate, here)
    assert [row.task for row in rows(client)] == [there, here]
    assert "&lt;b&gt;Done" in client.get(URL).text

    membership.delete()
    assert [row.task for row in rows(client)] == [here]
    client.force_login(outsider)
    assert rows(client) == []


def test_following_one_clears_it(client, session):
    play(session, ("agent_text", {"text": "Fixed."}))
    page = client.get(URL)
    assert "The agent finished: Fixed." in page.text
    assert page.text.count('class="notification unread"') == page.context["unread_count"] == 1

    assert client.get(rows(client)[0].url).context["session"] == session
    assert 'class="notification unread"' not in client.get(URL).text


def test_one_still_opens_after_its_session_is_closed_and_its_task_archived(
    client, task, session, owner
):
    play(session)
    create_session(task, agent="codex", by=owner)
    close_session(session, by=owner)
    assert "This session is closed" in client.get(rows(client)[0].url).text
    finish(archive_task(task, by=owner))
    assert "This task is archived" in client.get(rows(client)[0].url).text


def test_mark_all_as_read_covers_later_pages(client, summarize, owner):
    for _ in range(PAGE_SIZE + 1):
        tell(owner, summarize("Task"))
    first = client.get(URL).context
    (last,) = rows(client, after=first["page"].next)
    assert last.notification == owner.notifications.earliest("id")

    assert client.post(f"{URL}read/", {"newest": first["newest_unread"]}).status_code == 204
    assert not owner.notifications.filter(read_at=None).exists()


@pytest.mark.parametrize("newest", ["", "all", "-1", "9" * 30])
def test_mark_all_as_read_refuses_what_is_no_id(client, newest):
    assert client.post(f"{URL}read/", {"newest": newest}).status_code == 400


def test_the_page_says_how_long_read_ones_are_kept(client, settings):
    settings.FOUNDRY_NOTIFICATION_DAYS = 7
    assert "deleted 7 days after you read them" in client.get(URL).text


def test_the_page_costs_the_same_however_many_there_are(summarize, owner, cost_of):
    tell(owner, summarize("Task"))
    one = cost_of(URL)
    for number in range(20):
        tell(owner, summarize("Task", f"repo-{number}"))
    assert cost_of(URL) == one
