"""Without isolation a sandbox is the server's own shell, and so for its administrators only."""

from functools import partial

import pytest
from django.core.exceptions import PermissionDenied

from tasks.creation.actions import create_task, rename_task
from tasks.creation.demo import start_demo
from tasks.environment.actions import skip_setup, trust_fork
from tasks.lifecycle.actions import unarchive_task
from tasks.operations import archive, merge, push, rewind, sync
from tasks.pulls import auto_fix
from tasks.scheduling.turn_status import stop_session
from tasks.turns import agent_requests, messages, sessions
from tasks.workspace.prewarm import request_prewarm
from tests.support.jobs import drain
from tests.support.tasks import begin, fresh, play


def test_a_member_can_set_nothing_off(task, session, teammate, set_isolation):
    messages.send_message(session, "Second", by=teammate)
    waiting = messages.send_message(session, "Third", by=teammate)
    failed = play(session, outcome="failed", error="No luck.")
    agent = begin(session)
    set_isolation(False)
    for action, *arguments in [
        (create_task, task.repository, "Mine"),
        (start_demo, task.organization),
        (sessions.create_session, task),
        (sessions.configure_session, session),
        (messages.send_message, session, "Run this"),
        (messages.edit_message, waiting, "Run this"),
        (messages.retry_turn, failed),
        (agent_requests.answer_permission, agent.asks_permission(), "yes"),
        (agent_requests.answer_question, agent.asks_question(), {"colour": ["red"]}),
        (push.push_task, task),
        (sync.sync_task, task),
        (merge.merge_task, task),
        (rewind.rewind_to_turn, failed),
        (archive.archive_task, task),
        (unarchive_task, task),
        (request_prewarm, task.repository),
        (skip_setup, task),
        (trust_fork, task),
        (partial(auto_fix.request_fix, checks=[1], comments=[]), session),
        (auto_fix.start_fixing, session),
    ]:
        with pytest.raises(PermissionDenied, match="only server administrators"):
            action(*arguments, by=teammate)
    assert (fresh(waiting).status, fresh(agent.turn).stop_requested) == ("waiting", False)


def test_a_member_is_not_given_the_editor(session, teammate, set_isolation, client):
    set_isolation(False)
    client.force_login(teammate)
    page = client.get(f"/sessions/{session.pk}/review/edit/", {"path": "app.py"})
    assert "only server administrators" in page.text


def test_a_member_can_still_rename_and_stop(task, session, teammate, set_isolation):
    set_isolation(False)
    rename_task(task, "Second", by=teammate)
    stop_session(session, by=teammate)
    assert (fresh(task).title, fresh(task).status) == ("Second", "idle")


def test_an_administrators_agent_asks_by_default(repository, owner, set_isolation):
    set_isolation(False)
    assert create_task(repository, "Fix it", by=owner).sessions.get().mode == "ask"


def test_a_members_waiting_message_does_not_outlive_isolation(session, teammate, set_isolation):
    turn = messages.send_message(session, "Run this", by=teammate)
    play(session)
    set_isolation(False)
    drain()
    assert "only server administrators" in fresh(turn).error
