"""The base loses or regains work, and other people build on the task's branch."""

import pytest

from tests.support.repositories import (
    ENVIRONMENT,
    fresh_clone,
    git,
    make_repository,
    push_commit,
)

CHANGE_ONE = "sed -i s/one/ONE/ app.py"


def revert_tip(origin):
    clone = fresh_clone(origin, "main")
    git(clone, "revert", "--no-edit", "--mainline=1", "HEAD")
    git(clone, "push", "origin", "HEAD:main")


@pytest.mark.parametrize("verb", ["merge", "sync"])
def test_work_that_the_base_reverted_and_took_again_is_not_the_tasks_to_remove(begin, origin, verb):
    job = begin("echo feature >feature.py")
    job.do("merge", method="squash")
    revert_tip(origin)
    job.do("sync")
    job.turn("seq 100 >other")
    revert_tip(origin)

    assert job.do(verb)["warnings"] == []

    assert "feature.py" in job.files_on()
    assert job.changes() == (["other"] if verb == "sync" else [])


def test_a_change_that_the_task_withdrew_stays_when_somebody_else_makes_it(
    begin, origin, monkeypatch
):
    job = begin(CHANGE_ONE)
    job.do("push")
    job.turn("git checkout -q main app.py; touch other")
    job.do("push")
    # Git counts whole seconds.
    monkeypatch.setitem(ENVIRONMENT, "GIT_COMMITTER_DATE", "2090-01-01T00:00:00Z")
    push_commit(origin, {"app.py": "ONE\ntwo\nthree\n"})

    job.do("merge", method="squash")

    assert git(origin, "diff", "--name-only", "main^", "main") == "other"


def test_a_removal_that_changes_could_not_show_is_shown_before_it_is_merged(begin):
    job = begin("touch kept extra")
    job.do("push")
    tip = job.merge_on_host("squash")
    job.do("revert", path="extra")

    job.do("merge", "failed")
    assert (job.tip(), job.changes()) == (tip, ["extra"])
    job.do("merge")
    assert job.files_on() == [".gitignore", "app.py", "kept"]


@pytest.mark.parametrize("method", ["merge", "squash"])
def test_work_that_was_merged_and_reverted_on_the_host_is_merged_again(begin, origin, method):
    job = begin("echo feature >feature.py")
    job.do("push")
    job.merge_on_host(method)
    revert_tip(origin)

    done = job.do("merge", method="squash", tree=job.changeset().new)

    assert (done["summary"], job.changes()) == (f"Merged into main as {job.tip()[:7]}.", [])
    assert "feature.py" in job.files_on()


def test_a_merge_that_is_reset_away_is_the_tasks_work_again(begin, origin):
    job = begin("echo feature >feature.py")
    turn, before = job.driven.turn, job.tip()
    job.do("merge", method="squash")
    git(origin, "update-ref", "refs/heads/main", before)

    assert job.do("merge", "failed")["next_step"] == "move"
    job.do("sync")
    job.post(f"/messages/{turn.pk}/rewind")

    assert (job.changes(), job.get()["status"]) == (["feature.py"], "idle")
    job.do("merge", method="squash")
    assert "feature.py" in job.files_on()


def test_what_a_teammate_adds_to_a_squashed_branch_comes_in_alone(begin, origin):
    job = begin(f"{CHANGE_ONE}; touch extra")
    job.do("merge", method="squash")
    job.turn("sed -i s/ONE/Uno/ app.py; rm extra")
    push_commit(origin, {"theirs": "1"}, branch=job.branch)
    push_commit(origin, {"on-main": "1"})

    job.do("sync", method="rebase")

    assert job.changes() == ["app.py", "extra", "theirs"]
    job.do("push", message="Mine")
    assert job.log(f"main..{job.branch}", "%an %s") == ["Owner Mine", "Teammate Change files"]


def test_uncommitted_work_stays_so_when_the_branch_and_the_base_have_both_moved(begin, origin):
    job = begin("touch a")
    job.do("push")
    job.turn("touch b")
    push_commit(origin, {"theirs": "1"}, branch=job.branch)
    push_commit(origin, {"on-main": "1"})
    job.do("sync")
    assert job.run("git status --porcelain") == "A  b"


def test_a_squash_is_found_among_many_commits_to_the_same_file(begin, origin):
    lines = [f"{number}\n" for number in range(40)]
    push_commit(origin, {"busy": "".join(lines)})
    job = begin("sed -i 1s/0/mine/ busy")
    job.do("push")
    for number in range(20, 32):
        lines[number] = "changed\n"
        push_commit(origin, {"busy": "".join(lines)})
    merged = job.merge_on_host("squash")
    push_commit(origin, {"busy": "".join(["later\n", *lines[1:]])})
    assert merged[:7] in job.do("sync")["summary"]


class TestInAnEmptyRepository:
    @pytest.fixture
    def origin(self, tmp_path):
        return make_repository(tmp_path / "app.git", bare=True)

    def test_a_task_without_files_takes_in_the_first_commit(self, begin, origin):
        job = begin()
        tip = push_commit(origin, {"README": "1"})
        job.do("sync")
        assert (job.run("ls"), job.changes(), job.get()["base_commit"]) == ("README", [], tip)
