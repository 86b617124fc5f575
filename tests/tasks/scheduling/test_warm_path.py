"""Which messages go straight to a runner, judged by the rows alone."""

from datetime import timedelta

import pytest
from django.utils import timezone

from foundry.core.jobs import enqueue
from foundry.core.models import Job
from sandboxes.actions import create_sandbox
from sandboxes.models import Sandbox
from tasks.models import Setup
from tasks.scheduling.turn_status import stop_session
from tasks.turns.messages import send_message
from tasks.turns.next_checkpoint import note_typing
from tasks.turns.runner import store
from tasks.turns.sessions import create_session
from tasks.workspace.sleep import begin_sleep
from tests.support.tasks import events, fresh, play

FILE = {"name": "a.txt", "file": "attachments/a", "media_type": "text/plain", "size": 1}


@pytest.fixture
def link(task, session):
    """The task has had a turn, and is idle in a running sandbox."""
    play(session)
    Job.objects.all().delete()
    task.sandboxes.all().delete()
    link = task.sandboxes.create(sandbox=create_sandbox(), cloned=True)
    Sandbox.objects.update(status="running", used_at=timezone.now() - timedelta(hours=1))
    return fresh(link)


def jobs():
    return list(Job.objects.order_by("pk").values_list("name", flat=True))


def test_a_follow_up_is_running_when_its_request_commits(
    link, session, owner, django_assert_max_num_queries
):
    with django_assert_max_num_queries(40):
        turn = send_message(session, "Go on", by=owner)
    assert (turn.status, fresh(turn).status, fresh(turn).direct) == ("running", "running", True)
    assert (jobs(), fresh(link.task).status) == ([], "working")
    assert events(session, "user_message")[-1]["text"] == "Go on"
    assert [lease.turn_id for lease in store.claim_turns()] == [turn.pk]


def test_a_sleep_that_was_about_to_begin_does_not(link, session, owner):
    assert link.sandbox.used_at
    send_message(session, "Go on", by=owner)
    assert not begin_sleep(link, timedelta())


def move_repository(link):
    link.task.repository.moved_at = timezone.now()
    link.task.repository.save()


@pytest.mark.parametrize(
    "obstacle",
    [
        lambda link: enqueue("tasks.save_work", link.task.key, task_id=link.task_id),
        lambda link: begin_sleep(link, timedelta(minutes=1)),
        lambda link: Sandbox.objects.update(status="asleep"),
        lambda link: link.task.sandboxes.update(cloned=False),
        lambda link: Setup.objects.create(link=link, status="failed"),
        move_repository,
    ],
    ids=["a job", "falling asleep", "asleep", "no clone", "failed setup", "a new address"],
)
def test_a_job_starts_the_turn_if_the_sandbox_needs_work(link, session, owner, obstacle):
    obstacle(link)
    turn = send_message(session, "Go on", by=owner)
    assert (turn.status, turn.direct, jobs()[-1]) == ("starting", False, "tasks.start_turn")


def test_a_job_starts_a_turn_with_a_file(link, session, owner):
    assert not send_message(session, "See", attachments=[FILE], by=owner).direct


def test_a_job_starts_the_first_turn_of_another_session(link, owner):
    other = create_session(link.task, agent="codex", by=owner)
    assert not send_message(other, "Hello", by=owner).direct


def test_a_second_message_waits_for_the_first(link, session, owner):
    turns = [send_message(session, text, by=owner) for text in ("One", "Two")]
    assert [turn.status for turn in turns] == ["running", "waiting"]


def test_a_turn_that_is_given_back_is_started_by_a_job_and_told_once(link, session, owner):
    turn = send_message(session, "Go on", by=owner)
    (lease,) = store.claim_turns()
    store.give_back(lease)
    assert (fresh(turn).status, jobs()) == ("starting", ["tasks.start_turn"])
    with pytest.raises(store.TurnLeaseLost):
        store.commit_start(lease, turn, tree="a" * 40)
    assert play(session).outcome == "done"
    assert len(events(session, "user_message")) == 2


def test_a_stopped_turn_that_is_given_back_ends(link, session, owner):
    turn = send_message(session, "Go on", by=owner)
    stop_session(session, by=owner)
    store.give_back(*store.claim_turns())
    assert (fresh(turn).outcome, jobs(), link.task.claims.count()) == ("cancelled", [], 0)


def test_typing_asks_for_one_checkpoint_and_does_not_delay_the_message(
    link, session, owner, client
):
    client.force_login(owner)
    for text in ("G", "Go"):
        assert client.post(f"/drafts/session:{session.pk}/", {"text": text}).status_code == 204
    assert jobs() == ["tasks.checkpoint_ahead"]
    assert send_message(session, "Go on", by=owner).direct


def test_typing_during_a_turn_asks_for_none(link, session, owner):
    send_message(session, "Go on", by=owner)
    note_typing(session)
    assert jobs() == []
