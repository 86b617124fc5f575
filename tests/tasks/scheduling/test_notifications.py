import pytest

from tasks.core.ownership import take_over
from tasks.core.selectors import feed_of
from tasks.turns.messages import send_message
from tests.support.tasks import begin, play
from users.actions.inbox import open_session


def notes(user):
    return list(user.notifications.order_by("id").values_list("kind", "text"))


@pytest.mark.parametrize(
    ("outcome", "error", "expected"),
    [
        ("done", "", [("agent_finished", "All done.")]),
        ("failed", "No luck.", [("agent_failed", "No luck.")]),
        ("interrupted", "Gone.", [("agent_failed", "Gone.")]),
        ("cancelled", "", []),
    ],
)
def test_the_owner_alone_hears_how_a_turn_ended(session, owner, teammate, outcome, error, expected):
    play(session, ("agent_text", {"text": "All\ndone."}), outcome=outcome, error=error)
    assert (notes(owner), notes(teammate)) == (expected, [])


def test_a_request_notifies_whoever_owns_the_task_by_then(task, session, owner, teammate):
    agent = begin(session)
    take_over(task, by=teammate)
    agent.asks_permission("Delete the cache")
    assert (notes(owner), notes(teammate)) == ([], [("needs_input", "Delete the cache")])


def test_an_owner_who_has_left_hears_no_more(session, teammate):
    send_message(session, "Second", by=teammate)
    teammate.memberships.all().delete()
    play(session)
    assert notes(teammate) == []


def test_those_who_opened_the_session_find_it_unread(task, session, organization, teammate):
    assert feed_of(teammate, organization) == []
    open_session(organization.pk, task.pk, session.pk, by=teammate)
    (before,) = feed_of(teammate, organization)
    play(session)
    (after,) = feed_of(teammate, organization)
    assert (before.unread, after.unread, after.bumped_at) == (False, True, before.bumped_at)
