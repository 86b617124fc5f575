import pytest
from django.core.exceptions import ValidationError

from foundry.core.errors import Conflict
from foundry.core.models import Job
from tasks.turns.messages import send_message
from tasks.turns.sessions import MOST_SESSIONS, close_session, create_session, rename_session
from tests.support.tasks import begin, events, fresh, play


def agents_ended():
    return Job.objects.filter(name="tasks.end_agent").count()


def test_tabs_get_distinct_titles_up_to_the_limit(task, owner):
    made = [create_session(task, agent="claude", by=owner) for _ in range(MOST_SESSIONS - 1)]
    assert [made[0].title, made[-1].title] == ["Claude Code 2", "Claude Code 20"]
    with pytest.raises(Conflict, match="Close one first"):
        create_session(task, by=owner)
    close_session(made[0], by=owner)
    assert create_session(task, agent="claude", by=owner).title == "Claude Code 2"


def test_each_session_has_its_own_status_and_sequence(task, session, owner):
    play(session, outcome="failed", error="No luck.")
    other = create_session(task, by=owner)
    send_message(other, "Try here", by=owner)
    assert [fresh(row).status for row in (session, other, task)] == ["failed", *["starting"] * 2]
    assert other.events.get().seq == 1


def test_a_session_is_renamed_within_its_limit(session, owner):
    rename_session(session, " Review\n", by=owner)
    with pytest.raises(ValidationError, match="60"):
        rename_session(session, "x" * 61, by=owner)
    assert fresh(session).title == "Review"


def test_the_only_session_cannot_be_closed(session, owner):
    with pytest.raises(Conflict, match="only session"):
        close_session(session, by=owner)


def test_closing_ends_its_messages_without_starting_any(task, session, owner):
    other = create_session(task, by=owner)
    second = send_message(session, "Second", by=owner)
    elsewhere = send_message(other, "Elsewhere", by=owner)
    close_session(session, by=owner)
    close_session(session, by=owner)
    assert [end["outcome"] for end in events(session, "turn_end")] == ["cancelled"] * 2
    assert (fresh(second).started_at, fresh(elsewhere).status) == (None, "starting")
    assert agents_ended() == 1
    with pytest.raises(Conflict, match="closed"):
        send_message(session, "More", by=owner)


def test_a_running_agent_is_ended_after_its_turn_and_notifies_nobody(task, session, owner):
    create_session(task, by=owner)
    agent = begin(session)
    close_session(session, by=owner)
    assert (fresh(agent.turn).stop_requested, agents_ended()) == (True, 0)
    agent.ends("done")
    assert (agents_ended(), owner.notifications.count()) == (1, 0)


def test_the_agents_models_and_commands_are_kept_outside_the_transcript(session):
    models, commands = [{"id": "big", "name": "Big"}], [{"name": "review"}]
    play(session, ("offer", {"models": models, "model": "big"}), ("commands", {"items": commands}))
    assert (fresh(session).offered_models, fresh(session).commands) == (models, commands)
    assert not session.events.filter(kind__in=["offer", "commands"]).exists()


def test_pages_hear_of_an_offer_only_when_it_changes(task, session, frames_to):
    agent, offer = begin(session), ("offer", {"models": [{"id": "big", "name": "Big"}]})
    for is_new in (True, False):
        with frames_to(f"org.{task.organization_id}") as frames:
            agent.does(offer)
        assert bool(frames) == is_new
