"""A disk or a download that holds the only copy of some work stays, whatever fails."""

import pytest

from githubdata.client import Unavailable
from sandboxes.isolation import isolation
from sandboxes.providers import provider_named
from sandboxes.shell import SandboxError
from tasks.lifecycle.actions import unarchive_task
from tasks.operations.archive import archive_task
from tasks.operations.rebuild import rebuild_sandbox
from tasks.workspace import provision, snapshots, wake
from tests.support.jobs import drain
from tests.support.tasks import fresh


@pytest.mark.skipif(not isolation().isolated, reason="Root could read the file.")
@pytest.mark.parametrize(
    "script",
    [
        "echo x >closed; chmod 0 closed",
        "mkdir closed; echo x >closed/file; chmod 0 closed",
        "echo x >closed; mkdir -p .git/objects/58; chmod 555 .git/objects/58",
    ],
    ids=["file", "folder", "objects"],
)
def test_what_git_cannot_take_in_is_not_given_up_silently(work, script):
    work.run(script)
    assert "cannot take in closed" in work.do(archive_task).error
    work.fall_asleep()
    assert "cannot take in closed" in work.task.sandboxes.get().save_error


@pytest.mark.parametrize(("largest", "sandboxes"), [(snapshots.LARGEST_SNAPSHOT, 2), (1, 1)])
def test_what_a_removed_container_left_is_saved_or_else_kept(work, monkeypatch, largest, sandboxes):
    work.run("echo later >later.txt")
    provider_named("local").stop(work.sandbox.provider_id)
    monkeypatch.setattr(snapshots, "LARGEST_SNAPSHOT", largest)
    # As Docker answers when only the volumes are left.
    monkeypatch.setattr("tasks.workspace.sandbox.has_disk", lambda sandbox: False)

    work.say()

    assert work.finish("cat later.txt") == "later"
    assert len(work.history()) == sandboxes


def test_what_a_removed_container_left_is_kept_until_it_can_be_started(work, monkeypatch):
    def refuse(sandbox):
        raise SandboxError("No room for a network.")

    work.run("echo later >later.txt")
    provider_named("local").stop(work.sandbox.provider_id)
    monkeypatch.setattr("tasks.workspace.sandbox.has_disk", lambda sandbox: False)
    with monkeypatch.context() as patch:
        patch.setattr(wake, "start_sandbox", refuse)
        with pytest.raises(SandboxError, match="No room"):
            wake.wake_on_disk(work.task)

    work.say()

    assert work.finish("cat later.txt") == "later"


@pytest.mark.parametrize("fault", [Unavailable("GitHub is down."), OSError("No storage.")])
def test_a_rebuild_that_is_tried_again_ends_in_a_new_sandbox(work, monkeypatch, fault):
    def fail_once(*args):
        monkeypatch.setattr(provision, "restore_snapshot", snapshots.restore_snapshot)
        raise fault

    monkeypatch.setattr(provision, "restore_snapshot", fail_once)
    old = work.sandbox
    operation = work.do(rebuild_sandbox)
    assert (fresh(operation).ended_at, work.sandbox) == (None, old)

    drain(ahead=60)

    assert fresh(operation).result["summary"] == "Built a new sandbox, with the saved work."
    assert work.history() == [("rebuilt", False), ("failed", False), ("", True)]
    assert work.run("tail -1 app.py") == "four"


def test_a_download_that_is_newer_than_the_archive_outlasts_unarchiving(work, owner, monkeypatch):
    work.do(archive_task)
    unarchive_task(work.task, by=owner)
    drain()
    work.run("echo later >later.txt")
    monkeypatch.setattr(snapshots, "LARGEST_SNAPSHOT", 1)
    assert "over the limit" in work.do(archive_task).error
    work.do(archive_task, discard=True)

    unarchive_task(work.task, by=owner)
    drain()

    assert work.run("ls") == "app.py"
    assert fresh(work.task).rescued_work
