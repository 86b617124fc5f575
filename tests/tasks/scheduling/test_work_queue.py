"""The work tree has one holder at a time, and the rest wait in order."""

import pytest
from django.db import IntegrityError

from foundry.core.errors import Conflict
from foundry.core.models import Job
from tasks.creation.actions import create_task
from tasks.operations.push import push_task
from tasks.operations.sync import sync_task
from tasks.scheduling import work_queue
from tasks.scheduling.turn_status import end_turn
from tasks.turns.messages import send_message
from tasks.turns.sessions import create_session
from tests.support.tasks import begin, events, finish, fresh, play


def holder(task):
    claim = task.claims.get(held=True)
    return claim.turn or claim.operation


def test_turns_and_operations_of_all_sessions_go_in_the_order_asked(task, session, owner):
    other = create_session(task, by=owner)
    push = push_task(task, by=owner)
    second = send_message(other, "Second", by=owner)
    sync = sync_task(task, by=owner)
    third = send_message(session, "Third", by=owner)

    play(session)
    assert holder(task) == push
    finish(push)
    assert holder(task) == second
    play(other, outcome="failed", error="No luck.")
    assert holder(task) == sync
    finish(sync, "The remote is down.")
    assert holder(task) == third
    play(session)
    assert not task.claims.exists()
    assert (fresh(task).status, fresh(task).error) == ("idle", "")


def test_those_who_wait_have_no_job_and_are_not_in_the_transcript(task, session, owner):
    assert send_message(session, "Second", by=owner).status == "waiting"
    assert push_task(task, by=owner).status == "queued"
    assert Job.objects.count() == len(events(session, "user_message")) == 1


def test_a_turn_holds_the_work_tree_until_it_is_checkpointed(task, session, owner):
    agent = begin(session)
    push = push_task(task, by=owner)
    agent.stops()
    assert (fresh(push).status, events(session, "turn_end")) == ("queued", [])
    end_turn(agent.turn.pk, "done", tree="b" * 40)
    assert fresh(push).status == "running"


def test_ending_a_turn_again_changes_nothing(task, session, owner):
    second = send_message(session, "Second", by=owner)
    first = play(session)
    end_turn(first.pk, "failed", "A late job.")
    assert [end["outcome"] for end in events(session, "turn_end")] == ["done"]
    assert holder(task) == second


def test_tasks_do_not_wait_for_each_other(task, repository, owner):
    assert holder(create_task(repository, "Another", by=owner)).status == "starting"


def test_the_database_refuses_a_second_holder(task, owner):
    push_task(task, by=owner)
    with pytest.raises(IntegrityError):
        task.claims.update(held=True)


def test_a_full_line_refuses_more(session, owner, monkeypatch):
    monkeypatch.setattr(work_queue, "MOST_QUEUED", 2)
    send_message(session, "Second", by=owner)
    with pytest.raises(Conflict, match="Let it catch up"):
        send_message(session, "Third", by=owner)
    assert session.turns.count() == 2
