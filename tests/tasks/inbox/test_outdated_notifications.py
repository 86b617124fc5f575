"""A notification that no longer holds is read, and those of one task share a row."""

import pytest

from tasks.core.ownership import take_over
from tasks.core.selectors import feed_of
from tasks.operations.archive import archive_task
from tasks.scheduling.turn_status import stop_session
from tasks.turns.agent_requests import answer_permission
from tasks.turns.messages import send_message
from tests.support.tasks import begin, finish, play
from users.actions.inbox import notify
from users.actions.tokens import create_api_token

URL = "/notifications/"


def unread(user):
    return list(
        user.notifications.filter(read_at=None).order_by("pk").values_list("kind", flat=True)
    )


@pytest.mark.parametrize("way", ["answer", "stop", "archive", "take over", "send", "end"])
def test_needs_you_is_settled_once_it_no_longer_holds(client, task, session, owner, teammate, way):
    agent = begin(session)
    request = agent.asks_permission()
    assert unread(owner) == ["needs_input"]
    {
        "answer": lambda: answer_permission(request, "yes", by=teammate),
        "stop": lambda: stop_session(session, by=teammate),
        "archive": lambda: archive_task(task, by=teammate),
        "take over": lambda: take_over(task, by=teammate),
        "send": lambda: send_message(session, "Mine now", by=teammate),
        "end": agent.stops,
    }[way]()
    assert (unread(owner), feed_of(owner, task.organization)[0].unread) == ([], False)
    page = client.get(URL)
    assert page.context["unread_count"] == 0
    assert "The agent asked: Run the tests" in page.text


def test_it_holds_until_the_last_request_is_answered(session, owner, teammate):
    agent = begin(session)
    first, second = agent.asks_permission(), agent.asks_permission()
    answer_permission(first, "yes", by=teammate)
    assert "needs_input" in unread(owner)
    answer_permission(second, "no", by=teammate)
    assert unread(owner) == []


def test_archiving_settles_a_failure_but_leaves_news(task, session, owner, teammate):
    play(session, outcome="failed", error="No key.")
    notify(owner.pk, task.organization_id, task.pk, session.pk, "pull_merged", "#1")
    finish(archive_task(task, by=teammate))
    assert (unread(owner), feed_of(owner, task.organization)[0].unread) == (["pull_merged"], True)


def test_a_task_has_one_row_and_counts_once(client, task, session, owner):
    for number in range(3):
        play(session, ("agent_text", {"text": f"Step {number}."}))
        send_message(session, "More", by=owner)
    page = client.get(URL)
    assert page.text.count('class="notification unread"') == page.context["unread_count"] == 1
    assert "finished: Step 2." in page.text
    assert "Also unread: The agent finished (2)" in page.text

    begin(session).asks_permission()
    notify(owner.pk, task.organization_id, task.pk, session.pk, "pull_commented", "Nice")
    assert "The agent needs you: Run the tests" in client.get(URL).text
    token = {"Authorization": f"Bearer {create_api_token(owner, 'Test', by=owner)}"}
    for query, count in (("", 5), ("?by_task=true", 1)):
        assert (
            len(client.get(f"/api/v1/notifications{query}", headers=token).json()["items"]) == count
        )

    client.get(session.get_absolute_url())
    page = client.get(URL)
    assert (len(page.context["rows"]), page.context["unread_count"]) == (1, 0)
