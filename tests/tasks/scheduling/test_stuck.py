"""No status stays busy when nothing works."""

import pytest
from django.utils import timezone

from foundry.core.jobs import admin
from foundry.core.models import Job
from tasks.models import Turn
from tasks.operations.push import push_task
from tasks.scheduling.jobs import free_stuck
from tasks.turns.messages import send_message
from tests.support.tasks import begin, events, fresh, play


def waiting(task):
    return Job.objects.filter(key=task.key, finished_at=None)


def names(task):
    return list(waiting(task).values_list("name", flat=True))


def fail_unheard(task):
    ended = {"status": "failed", "place": "gone", "finished_at": timezone.now()}
    waiting(task).update(**ended, error="The disk is full.")


def test_work_that_has_a_job_or_a_runner_is_left_alone(task, session, owner):
    send_message(session, "Next", by=owner)
    assert free_stuck(None) == []
    begin(session)
    waiting(task).delete()
    assert (free_stuck(None), names(task)) == ([], [])


@pytest.mark.parametrize("name", ["tasks.start_turn", "tasks.finish_turn", "tasks.operate"])
def test_a_holder_whose_job_is_gone_gets_another_once(task, session, owner, name):
    if name == "tasks.finish_turn":
        begin(session).stops()
    elif name == "tasks.operate":
        play(session)
        push_task(task, by=owner)
    waiting(task).delete()
    assert [free_stuck(None), free_stuck(None)] == [[task.pk], []]
    assert names(task) == [name]


def test_a_job_that_failed_unheard_ends_its_turn_and_the_next_begins(task, session, owner):
    following = send_message(session, "Next", by=owner)
    fail_unheard(task)
    free_stuck(None)
    (end,) = events(session, "turn_end")
    assert (end["outcome"], end["error"]) == ("failed", "The disk is full.")
    assert (fresh(following).status, names(task)) == ("starting", ["tasks.start_turn"])


def test_what_the_agent_finished_stands_although_its_checkpoint_failed_unheard(task, session):
    begin(session).stops()
    fail_unheard(task)
    free_stuck(None)
    assert (events(session, "turn_end")[0]["outcome"], fresh(task).status) == ("done", "idle")


def test_an_operation_whose_job_failed_unheard_fails(task, session, owner):
    play(session)
    push = push_task(task, by=owner)
    fail_unheard(task)
    free_stuck(None)
    assert (fresh(push).error, fresh(task).status) == ("The disk is full.", "failed")


def test_a_job_that_is_cancelled_by_hand_ends_its_turn_at_once(task, session):
    admin.cancel(waiting(task).get(name="tasks.start_turn"), "It was cancelled.")
    assert (fresh(task).status, fresh(task).error) == ("failed", "It was cancelled.")
    assert free_stuck(None) == []


@pytest.mark.parametrize("keeps_claim", [True, False])
def test_a_line_moves_on_past_a_turn_that_was_ended_by_hand(task, session, owner, keeps_claim):
    following = send_message(session, "Next", by=owner)
    Turn.objects.filter(status="starting").update(status="ended")
    if not keeps_claim:
        task.claims.filter(held=True).delete()
    waiting(task).delete()
    free_stuck(None)
    assert (fresh(following).status, names(task)) == ("starting", ["tasks.start_turn"])


def test_a_busy_status_with_an_empty_line_is_put_right(task, session):
    task.claims.all().delete()
    waiting(task).delete()
    free_stuck(None)
    assert (fresh(task).status, fresh(session).status) == ("idle", "idle")
