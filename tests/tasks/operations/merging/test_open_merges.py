"""Sync, and a merge or rebase that it leaves open."""

import pytest

from tasks.models import CommitRules
from tests.support.jobs import drain
from tests.support.repositories import git, push_commit
from tests.support.tasks import fresh

CHANGE_ONE = "sed -i s/one/ONE/ app.py"
THEIRS = {"app.py": "theirs\ntwo\nthree\n", "theirs": "1"}


@pytest.mark.parametrize("method", ["merge", "rebase"])
def test_sync_leaves_uncommitted_what_was(begin, origin, method):
    job = begin(f"{CHANGE_ONE}; git commit -qam Own; touch new")
    CommitRules.objects.create(repository=job.task.repository, sync_method=method)
    tip = push_commit(origin, {"theirs": "1"})

    assert job.do("sync")["summary"] == "Took in 1 commit."

    assert (job.run("git status --porcelain"), job.get()["base_commit"]) == ("A  new", tip)
    job.do("push", message="The rest")
    merge = [f"Merge branch 'main' into {job.branch}"] if method == "merge" else []
    assert job.log(f"main..{job.branch}") == ["The rest", *merge, "Own"]


def test_a_rebase_keeps_what_a_merge_commit_itself_changed(begin, origin):
    job = begin(f"{CHANGE_ONE}; git commit -qam Own")
    push_commit(origin, {"first": "1"})
    job.do("sync")
    job.turn("touch in-the-merge; git add -A; git commit -q --amend --no-edit")
    push_commit(origin, {"second": "1"})

    assert job.do("merge", "failed", method="rebase")["next_step"] == "rebase"
    (warning,) = job.do("sync", method="rebase")["warnings"]

    assert "uncommitted again" in warning
    assert job.changes() == ["app.py", "in-the-merge"]


@pytest.mark.parametrize("method", ["merge", "rebase"])
def test_an_open_conflict_shows_whatever_happens_and_can_be_called_off(begin, origin, method):
    job = begin("touch first")
    job.do("merge", method="squash")
    job.turn(f"{CHANGE_ONE}; git commit -qam Own; touch new")
    files, base = job.changeset().new, job.tip()
    push_commit(origin, THEIRS)

    conflicted = job.do("sync", "failed", method=method)
    assert conflicted["conflicts"] == job.do("push", "failed")["conflicts"] == ["app.py"]
    job.turn(": leaves it unresolved")
    assert f"A {method} is open, with conflicts in app.py" in job.page()
    job.post(f"/jobs/{conflicted['id']}/undo")

    assert (job.changeset().new, job.changeset().old) == (files, base)
    assert (job.run("git log -1 --format=%s"), "is open" in job.page()) == ("Own", False)
    assert "no open merge" in job.do("abort", "failed")["error"]


@pytest.mark.parametrize("method", ["merge", "rebase"])
def test_a_resolved_conflict_is_pushed_under_the_persons_message(begin, origin, method):
    job = begin(CHANGE_ONE)
    tip = push_commit(origin, THEIRS)
    job.do("sync", "failed", method=method)
    asked = job.api("POST", f"/tasks/{job.task.pk}/resolve").json()
    assert f"A {method} is in progress" in asked["text"]
    drain()
    job.driven.finish("echo both >app.py")

    job.do("push", message="Keep both")

    assert job.log(f"main..{job.branch}", "%s %P") == [f"Keep both {tip}"]
    assert (job.changes(), fresh(job.task).base_commit) == (["app.py"], tip)


@pytest.mark.parametrize("method", ["merge", "rebase"])
def test_calling_off_keeps_the_commits_and_the_edits_made_meanwhile(begin, origin, method):
    job = begin(f"{CHANGE_ONE}; git commit -qam First")
    push_commit(origin, {"earlier": "1"})
    job.do("sync")
    job.turn("touch b; git add b; git commit -qm Second; touch uncommitted")
    head = job.run("git rev-parse HEAD")
    push_commit(origin, THEIRS)
    job.do("sync", "failed", method=method)
    job.turn("touch later; echo '*.tmp' >>.gitignore; git add later .gitignore; echo x >app.py")

    job.do("abort")

    assert (job.run("git rev-parse HEAD"), job.run("head -1 app.py")) == (head, "ONE")
    assert job.changes() == [".gitignore", "app.py", "b", "later", "uncommitted"]


def test_a_rebase_that_conflicts_keeps_a_submodule_that_a_later_commit_moves(begin, origin):
    step = "git -C sub -c user.name=A -c user.email=a@example.com commit -q --allow-empty -m Step"
    job = begin(f"git init -q sub; {step}; git submodule -q add ./sub sub")
    job.do("merge", method="squash")
    job.turn(f"{CHANGE_ONE}; git commit -qam First; {step}; git commit -qam Move")
    moved = job.run("git rev-parse HEAD:sub")
    push_commit(origin, THEIRS)
    job.do("sync", "failed", method="rebase")
    job.turn("echo both >app.py")
    job.do("push")
    assert git(origin, "rev-parse", f"{job.branch}:sub") == moved


def test_a_rebase_does_not_take_an_ignored_file_that_a_commit_once_had(begin, origin):
    job = begin(
        f"""{CHANGE_ONE}; echo old >keep.log; git add -f keep.log; git commit -qam Oops
        git rm -q --cached keep.log; git commit -qm Untrack; echo precious >keep.log"""
    )
    push_commit(origin, {"theirs": "1"})
    job.do("sync", method="rebase")
    push_commit(origin, THEIRS | {"theirs": "2"})
    assert "keep.log" in job.do("sync", "failed", method="rebase")["error"]
    assert job.run("cat keep.log") == "precious"


def test_a_rewind_to_before_a_merge_takes_back_only_the_tasks_own_work(begin, origin):
    job = begin("touch first")
    first = job.driven.turn
    job.turn(CHANGE_ONE)
    push_commit(origin, {"theirs": "1"})
    job.do("merge", method="squash")

    job.post(f"/messages/{first.pk}/rewind")

    assert job.changes() == ["app.py"]
    job.do("merge", method="squash")
    assert git(origin, "grep", "-c", "one", "main") == "main:app.py:1"
    assert {"first", "theirs"} < set(job.files_on())


def test_undoing_a_revert_brings_back_that_file_alone_and_asks_before_taking_later_work(begin):
    job = begin(f"{CHANGE_ONE}; echo 1 >new")
    first = job.driven.turn
    app, new = (job.do("revert", path=path) for path in ("app.py", "new"))
    job.turn("touch later; echo 2 >new")

    job.post(f"/jobs/{app['id']}/undo")
    assert job.changes() == ["app.py", "later", "new"]

    asks = job.post(f"/jobs/{new['id']}/undo", "failed")
    assert ("later changes to new" in asks["error"], job.run("cat new")) == (True, "2")
    assert (job.get()["status"], "Undo anyway" in job.page()) == ("idle", True)
    job.post(f"/jobs/{asks['id']}/overrule")
    assert job.run("cat new later") == "1"

    rewind = job.post(f"/messages/{first.pk}/rewind")
    job.turn("touch latest")
    assert job.post(f"/jobs/{rewind['id']}/undo", "failed")["next_step"] == "force"
    job.post(f"/jobs/{rewind['id']}/undo", force=True)
    assert job.changes() == ["app.py", "later", "new"]
