"""A program that acts the moment it sees `turn_end` gets that turn's files."""

import pytest
from django.utils import timezone

from tasks.models import Changeset, Task, Turn
from tasks.workspace.freshness import catch_up_changes
from tests.tasks.git.conftest import run
from users.models import DraftAttachment


@pytest.fixture
def ended(tree, task):
    """A turn has changed a.py and ended, and no job has listed its changes yet."""
    tree.base("echo one >a.py")
    tree.edit("true")
    run(tree.shell, "echo two >a.py; git commit -qam Two")
    after = run(tree.shell, "git rev-parse HEAD^{tree}")
    assert Turn.objects.update(status=Turn.Status.ENDED, ended_at=timezone.now(), tree_after=after)
    return f"/tasks/{task.pk}"


@pytest.mark.parametrize(
    ("route", "shown"),
    [("changes", "a.py"), ("diff", "+two"), ("commits", "Two"), ("file?path=a.py", "two")],
)
def test_a_reader_gets_the_turns_result(ended, api, route, shown):
    assert shown in api("GET", f"{ended}/{route}").text


def test_a_merged_task_is_no_longer_merged(ended, api):
    Task.objects.update(merged_at=timezone.now())
    assert api("GET", ended).status_code == 200
    assert Task.objects.get().merged_at is None


def test_the_turns_file_can_be_marked_as_viewed(ended, api):
    assert api("PUT", f"{ended}/viewed", {"path": "a.py", "viewed": True}).status_code == 204


def test_the_turns_file_can_be_reverted(ended, api):
    assert api("POST", f"{ended}/revert", {"path": "a.py"}).status_code == 202


def test_a_comment_is_on_the_turns_version_of_its_file(ended, api, tree, session):
    comment = {"path": "a.py", "side": "new", "start": 1, "text": "Why?"}
    assert api("POST", f"/sessions/{session.pk}/comments", comment).status_code == 201
    blob = DraftAttachment.objects.get().comment["blob"]
    assert run(tree.shell, f"git show {blob}") == "two"


def test_changes_that_are_as_late_as_the_last_turn_are_not_read_again(ended, task):
    catch_up_changes(task)
    seen_at = Changeset.objects.get().seen_at
    assert seen_at > Turn.objects.get().ended_at
    catch_up_changes(task)
    assert Changeset.objects.get().seen_at == seen_at
