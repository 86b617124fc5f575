from pathlib import Path

import pytest
from django.core.files.storage import default_storage

from auditlog.models import AuditEntry
from sandboxes.daemon import shell_of
from sandboxes.providers import provider_named
from tasks.lifecycle.actions import unarchive_task
from tasks.models import Snapshot, SnapshotPart
from tasks.operations.archive import archive_task
from tasks.operations.push import push_task
from tasks.operations.rebuild import rebuild_sandbox
from tasks.operations.rewind import rewind_to_turn
from tasks.workspace import snapshots
from tests.support.jobs import drain
from tests.support.repositories import fresh_clone, git, push_commit
from tests.support.tasks import events, fresh
from tests.tasks.pulls.conftest import page_of


def stored(task):
    return default_storage.listdir(f"archives/{task.pk}")[1]


def test_the_next_message_rebuilds_a_lost_sandbox_with_files_sessions_and_checkpoints(work, owner):
    first = work.turn
    work.say()
    work.finish(
        "echo new >new.txt; echo x >build.log; "
        "mkdir -p ~/.claude/projects; echo said >~/.claude/projects/a; echo key >~/.netrc"
    )
    work.lose_disk()

    work.say()

    assert work.finish("cat app.py new.txt ~/.claude/projects/a").split()[-3:] == [
        "four",
        "new",
        "said",
    ]
    work.run("test ! -e build.log -a ! -e ~/.netrc")
    assert work.history() == [("lost", False), ("", True)]
    assert "last saved" in events(work.session, "notice")[0]["text"]
    assert "You are in a new sandbox" in work.turn.news[0]
    assert "Restored from work saved" in page_of(owner).get(work.session.get_absolute_url()).text
    rewind_to_turn(first, by=owner)
    drain()
    assert work.run("ls") == "app.py"


def test_a_surviving_disk_wins_over_the_archive_and_a_rebuild_saves_it_first(work):
    work.run("echo later >later.txt")
    provider_named("local").stop(work.sandbox.provider_id)
    work.say()
    assert work.finish("cat later.txt") == "later"
    assert work.history() == [("", False)]

    work.run("echo latest >later.txt")
    work.do(rebuild_sandbox)

    assert work.run("cat later.txt") == "latest"
    assert work.history() == [("rebuilt", False), ("", True)]


def test_a_push_restores_a_lost_sandbox_first(work, origin):
    work.lose_disk()
    assert work.do(push_task).error == ""
    assert git(origin, "show", f"{work.task.branch}:app.py").endswith("four")


def test_what_others_pushed_meanwhile_is_not_replaced_after_a_restore(work, origin):
    work.do(push_task)
    theirs = push_commit(origin, {"theirs.txt": "Theirs\n"}, branch=work.task.branch)
    work.lose_disk()
    work.say()
    work.finish("echo mine >mine.txt")

    assert work.do(push_task).result["needs_sync"]
    assert git(origin, "rev-parse", work.task.branch) == theirs


def test_archive_frees_the_disk_and_unarchive_restores_it(work, owner, settings):
    disk = Path(settings.FOUNDRY_HOME, "sandboxes", work.sandbox.provider_id)
    work.run("echo typed >typed.txt")
    work.fall_asleep()
    work.do(archive_task)
    assert not disk.exists()
    assert fresh(work.task).rescued_work

    assert page_of(owner).post(f"/tasks/{work.task.pk}/unarchive/").status_code == 204
    drain()

    assert work.run("cat typed.txt") == "typed"
    assert work.history() == [("archived", False), ("", True)]
    assert (fresh(work.task).status, fresh(work.task).rescued_work) == ("idle", "")
    actions = AuditEntry.objects.values_list("action", flat=True)
    assert {"sandbox.slept", "task.unarchived", "sandbox.restored"} <= set(actions)


def test_a_task_whose_disk_is_lost_can_be_archived_and_brought_back(work, owner):
    work.lose_disk()
    assert work.do(archive_task).error == ""
    unarchive_task(work.task, by=owner)
    drain()
    assert work.run("tail -1 app.py") == "four"


@pytest.mark.parametrize(("harm", "cause"), [(b"", "missing"), (b"rubbish", "damaged")])
def test_an_unreadable_archive_fails_the_turn_until_it_is_given_up(work, harm, cause):
    path = Path(Snapshot.objects.get().file.path)
    path.write_bytes(harm) if harm else path.unlink()
    work.lose_disk()

    work.say()

    assert work.turn.outcome == "failed"
    assert f"saved work is {cause}" in work.turn.error
    assert "last pushed" in work.do(rebuild_sandbox, discard=True).result["summary"]
    assert work.run("git status --porcelain") == ""
    assert stored(work.task) == []


def test_storage_holds_nothing_readable_and_only_the_latest_chain(work, monkeypatch):
    monkeypatch.setattr(snapshots, "MOST_PARTS", 1)
    for number in range(3):
        work.run(f"echo {number} >>app.py")
        assert snapshots.try_to_save(work.task, shell_of(work.sandbox))
    drain()
    assert len(stored(work.task)) == 4, "A running backup may need the replaced chain."
    drain(ahead=snapshots.KEEP_REPLACED.total_seconds())
    files = [Snapshot.objects.get().file, SnapshotPart.objects.get().file]

    assert sorted(stored(work.task)) == [Path(file.name).name for file in files]
    assert not any(b"\x1f\x8b\x08\x00\x00\x00\x00\x00" in file.read() for file in files)


def test_large_work_is_saved_by_a_slow_job_and_too_large_work_says_so(work, owner, monkeypatch):
    monkeypatch.setattr(snapshots, "LARGEST_QUICK_SNAPSHOT", 100_000)
    monkeypatch.setattr(snapshots, "LARGEST_SNAPSHOT", 1_000_000)
    work.say()
    work.finish("head -c 200000 /dev/urandom >large")
    assert (size := Snapshot.objects.get().size) > 200_000

    work.say()
    work.finish("head -c 2000000 /dev/urandom >larger")

    assert Snapshot.objects.get().size == size
    assert "over the limit" in page_of(owner).get(work.session.get_absolute_url()).text
    assert "over the limit" in work.do(rebuild_sandbox).error
    assert work.history() == [("", False)]


def rewrite_base(origin, message="Rewritten"):
    clone = fresh_clone(origin)
    git(clone, "commit", "--amend", "--message", message)
    git(clone, "push", "--force")


def test_a_rebuild_that_would_lose_commits_or_cannot_clone_keeps_the_old_sandbox(work, origin):
    work.run("git commit -qam Mine")
    old = work.sandbox
    rewrite_base(origin)
    assert "present sandbox is kept" in work.do(rebuild_sandbox).error
    origin.rename(origin.with_name("elsewhere"))
    assert work.do(rebuild_sandbox).error

    work.say()

    assert (work.sandbox, work.finish("git log -1 --format=%s")) == (old, "Mine")
    assert list(provider_named("local").inventory()) == [old.provider_id]


def test_files_that_came_back_without_their_history_are_not_pushed_unseen(work, origin, owner):
    work.do(archive_task)
    rewrite_base(origin)
    unarchive_task(work.task, by=owner)
    drain()
    work.do(rebuild_sandbox)
    assert fresh(work.task).rescued_work, "It holds the only copy of the commits."

    work.lose_disk()
    rewrite_base(origin, "Rewritten again")
    assert "Review the changes" in work.do(push_task).error
    assert work.task.branch not in git(origin, "branch")


def test_a_task_whose_base_is_gone_is_restored_on_another(work, origin, owner):
    git(origin, "branch", "--move", "main", "trunk")
    work.lose_disk()
    work.say()
    assert "no branch “main”" in work.turn.error
    page = page_of(owner)
    assert 'name="base"' in page.get(work.session.get_absolute_url()).text

    page.post(f"/turns/{work.turn.pk}/retry/", {"base": "trunk"})
    drain()

    assert work.finish("tail -1 app.py") == "four"
