import pytest
from django.core.exceptions import ValidationError

from foundry.core.errors import Conflict
from tasks import git
from tasks.models import Operation
from tasks.operations import actions, agent_help, revert
from tasks.operations.archive import archive_task
from tasks.operations.merge import merge_task
from tasks.operations.push import push_task
from tasks.operations.rewind import rewind_to_turn, undo_operation
from tasks.operations.sync import sync_task
from tasks.scheduling.operation_status import record_wait
from tasks.turns.messages import send_message
from tasks.turns.prompts import prompt_of
from tasks.turns.sessions import create_session
from tasks.workspace.changes import refresh_changes
from tests.support.jobs import drain
from tests.support.tasks import begin, events, finish, fresh, play


@pytest.fixture
def turn(session):
    return play(session)


def test_a_double_click_is_one_push_but_not_across_a_message(task, session, owner):
    first = push_task(task, by=owner)
    assert push_task(task, by=owner) == first
    send_message(session, "More", by=owner)
    assert push_task(task, by=owner) != first


def test_a_failure_shows_until_it_is_dismissed(task, turn, owner):
    push = finish(push_task(task, by=owner), "Refused\x00.", warnings=["\ud800"])
    assert (push.status, fresh(task).status, fresh(task).error) == ("failed", "failed", "Refused�.")
    actions.dismiss_operation(push)
    assert (fresh(task).status, fresh(push).dismissed) == ("idle", True)


def test_a_job_that_runs_twice_ends_its_operation_once(task, turn, owner):
    push = finish(push_task(task, by=owner), known_commit="a" * 40)
    assert finish(push, "A late failure.").status == "done"
    assert fresh(task).known_commits == ["a" * 40]


def test_a_merged_task_is_merged_until_its_files_change(task, session, turn, owner, monkeypatch):
    with pytest.raises(ValidationError, match="merge, squash"):
        merge_task(task, method="octopus", by=owner)
    finish(merge_task(task, by=owner))
    assert fresh(task).status == "merged"
    send_message(session, "One more thing", by=owner)
    play(session)
    assert fresh(task).status == "merged"

    edit = git.FileChange("a.py", "", "modified", 1, 0, False, "100644", "100644", "", "", False)
    found = git.Changes("a" * 40, "c" * 40, [edit], False, "")
    monkeypatch.setattr(git, "changes", lambda shell, base: found)
    refresh_changes(task, None)
    assert fresh(task).status == "idle"


def test_only_an_operation_that_still_waits_can_be_withdrawn(task, session, owner, teammate):
    merge, push = merge_task(task, by=owner), push_task(task, by=owner)
    actions.withdraw_operation(merge, by=teammate)
    play(session)

    assert (fresh(merge).status, fresh(push).status, fresh(task).error) == ("failed", "running", "")
    with pytest.raises(ValidationError, match="no longer waiting"):
        actions.withdraw_operation(push, by=owner)


def test_the_agent_hears_of_a_rewind_once_it_has_really_been_told(session, turn, owner):
    rewind = rewind_to_turn(turn, before=True, by=owner)
    assert rewind.arguments["tree"] == turn.tree_before
    finish(rewind, news="The files were rewound.", tree_before="c" * 40)
    assert events(session, "notice")[-1]["undo"] == str(rewind.pk)

    send_message(session, "This fails to start", by=owner)
    drain()
    told = send_message(session, "/review", by=owner)
    assert prompt_of(told, "").text == "/review\n\nNote from Foundry: The files were rewound."
    play(session)
    assert prompt_of(send_message(session, "Next", by=owner), "").text == "Next"


def test_a_rewind_across_other_peoples_commits_is_marked(task, turn, owner):
    finish(sync_task(task, by=owner), "Conflicts.", took_theirs=True, conflicts=["a.txt"])
    assert rewind_to_turn(turn, by=owner).arguments["crosses_sync"]


def test_what_has_nothing_to_act_on_is_refused(task, session, owner):
    push = push_task(task, by=owner)
    for action, arguments in [
        (rewind_to_turn, [session.turns.get()]),
        (undo_operation, [push]),
        (agent_help.ask_to_resolve, [push, session]),
        (revert.revert_file, [task, "a.txt"]),
    ]:
        with pytest.raises(Conflict):
            action(*arguments, by=owner)


def test_the_agent_is_asked_once_to_resolve_the_named_files(task, session, turn, owner):
    sync = finish(sync_task(task, by=owner), "Conflicts.", conflicts=["a.txt"])
    asked = agent_help.ask_to_resolve(sync, session, by=owner)
    assert agent_help.ask_to_resolve(sync, session, by=owner) == asked
    assert "- a.txt" in asked.text


def test_archiving_stops_all_turns_but_lets_a_waiting_push_go_first(task, session, owner):
    agent = begin(session)
    waiting, push = send_message(session, "Second", by=owner), push_task(task, by=owner)
    archive = archive_task(task, by=owner)
    assert archive_task(task, by=owner) == archive
    assert (fresh(agent.turn).stop_requested, fresh(waiting).outcome) == (True, "cancelled")
    with pytest.raises(Conflict, match="archived"):
        send_message(session, "Too late", by=owner)

    agent.ends("cancelled")
    assert (fresh(push).status, fresh(archive).status) == ("running", "queued")
    finish(push)
    finish(archive)
    assert fresh(task).status == "archived"
    for action in (push_task, create_session):
        with pytest.raises(Conflict, match="archived"):
            action(task, by=owner)


def test_a_failed_archive_leaves_the_task_usable(task, session, turn, owner):
    failed = finish(archive_task(task, by=owner), "The repository is unreadable.")
    assert send_message(session, "Mend it", by=owner).status == "starting"
    assert archive_task(task, discard=True, by=owner) != failed


def test_a_task_that_never_had_files_cannot_be_pushed_but_can_be_archived(task, session, owner):
    push = push_task(task, by=owner)
    drain()
    assert "needs an Anthropic key" in events(session, "turn_end")[0]["error"]
    assert "no files yet" in fresh(push).error
    archive_task(task, by=owner)
    drain()
    assert fresh(task).status == "archived"


def test_waiting_for_github_keeps_what_a_retry_needs(task, turn, owner):
    push = push_task(task, by=owner)
    Operation.objects.filter(pk=push.pk).update(result={"request": "a-merge", "sending": "abc"})
    record_wait(fresh(push), "GitHub is down.", 2)
    assert fresh(push).result == {
        "request": "a-merge",
        "sending": "abc",
        "waits": "GitHub is down.",
        "waited": 2,
    }
