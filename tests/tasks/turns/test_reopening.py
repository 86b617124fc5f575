import pytest
from django.urls import reverse

from auditlog.models import AuditEntry
from foundry.core.errors import Conflict
from tasks.core.selectors import draft_key
from tasks.operations.archive import archive_task
from tasks.turns import sessions
from tasks.turns.messages import send_message
from tests.support.tasks import finish, fresh
from users.actions.tokens import create_api_token
from users.actions.workspace import save_draft


@pytest.fixture
def closed(task, owner, teammate):
    """The owner closed it while it held the teammate's draft."""
    session = sessions.create_session(task, agent="codex", by=owner)
    save_draft(draft_key(session), "Half a thought", by=teammate)
    sessions.close_session(session, by=owner)
    return session


def test_only_its_author_is_told_of_a_draft_and_reopening_brings_it_back(
    client, closed, owner, teammate
):
    client.force_login(owner)
    assert "Your draft" not in client.get(closed.get_absolute_url()).text
    client.force_login(teammate)
    assert "Your draft is kept" in client.get(closed.get_absolute_url()).text

    for _ in range(2):
        assert client.post(reverse("reopen_session", args=[closed.pk])).status_code == 204

    page = client.get(closed.get_absolute_url()).text
    assert "Half a thought</textarea>" in page
    assert "data-read-only" not in page
    assert AuditEntry.objects.filter(action="session.reopened").count() == 1
    assert send_message(closed, "Go on", by=teammate).status == "waiting"


def test_the_api_lists_closed_sessions_and_reopens_one(client, task, closed, owner):
    headers = {"Authorization": f"Bearer {create_api_token(owner, 'Test', by=owner)}"}

    def listed():
        found = client.get(f"/api/v1/tasks/{task.pk}/closed-sessions", headers=headers).json()
        return [each["id"] for each in found["items"]]

    assert listed() == [str(closed.pk)]
    reopened = client.post(f"/api/v1/sessions/{closed.pk}/reopen", headers=headers)
    assert (reopened.json()["title"], listed()) == ("Codex", [])


def test_a_title_that_was_taken_meanwhile_is_numbered(task, closed, owner):
    sessions.create_session(task, agent="codex", by=owner)
    sessions.reopen_session(closed, by=owner)
    assert fresh(closed).title == "Codex 2"


def test_the_limit_of_open_sessions_holds(closed, owner, monkeypatch):
    monkeypatch.setattr(sessions, "MOST_SESSIONS", 1)
    with pytest.raises(Conflict, match="Close one first"):
        sessions.reopen_session(closed, by=owner)


def test_an_archived_task_reopens_none(task, closed, owner):
    finish(archive_task(task, by=owner))
    with pytest.raises(Conflict, match="archived"):
        sessions.reopen_session(closed, by=owner)
