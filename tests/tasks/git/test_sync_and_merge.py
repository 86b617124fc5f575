import pytest

from tasks.git import Conflicted, GitError
from tests.support.repositories import (
    LFS_ATTRIBUTES,
    commit,
    git,
    make_repository,
    needs_lfs,
    push_commit,
)
from tests.tasks.git.conftest import FILES


def test_sync_takes_in_the_base_and_what_others_pushed(work, origin):
    work.agent("touch mine")
    work.push()
    theirs = push_commit(origin, {"theirs": "1"}, branch="task")
    push_commit(origin, {"on-main": "1"})
    work.agent("touch uncommitted")
    with pytest.raises(GitError, match="Someone else has pushed"):
        work.merge()

    synced = work.sync()

    assert (synced.taken, synced.commits, synced.conflicts) == (theirs, 2, [])
    assert set(work.changes()) == {"mine", "theirs", "uncommitted"}
    work.known.clear()
    assert work.sync().commits == 0
    work.known.clear()
    work.push()
    assert theirs in git(origin, "rev-list", "task")


def test_conflict_is_named_and_left_for_the_agent_and_push_concludes_the_merge(work, origin):
    work.agent("echo mine >app.py; echo mine >README.md")
    tip = push_commit(origin, {"app.py": "theirs\n", "README.md": None, "on-main": "1"})

    assert work.sync().conflicts == ["README.md", "app.py"]
    assert set(work.changes()) == {"README.md", "app.py"}
    assert work.sync().conflicts == ["README.md", "app.py"]
    work.agent("echo mine >app.py")
    with pytest.raises(Conflicted) as refusal:
        work.push()
    assert refusal.value.paths == ["README.md"]

    work.agent("git add README.md")
    assert work.push().warnings == []
    assert git(origin, "rev-parse", "task^") == tip
    assert git(origin, "show", "task:app.py") == "mine"


def test_commits_of_an_aborted_merge_do_not_count_as_taken_in(work, origin):
    push_commit(origin, {"app.py": "theirs\n"}, branch="task")
    work.agent("echo mine >app.py")
    assert work.sync().conflicts == ["app.py"]

    work.agent("git merge --abort")
    with pytest.raises(GitError, match="Someone else has pushed"):
        work.push()


def test_sync_does_not_bring_back_commits_that_the_agent_rewrote(work):
    work.agent("echo first >a")
    work.push()
    work.agent("echo second >a; git commit -qa --amend --no-edit")
    synced = work.sync()
    assert (synced.commits, synced.conflicts) == (0, [])


def test_task_starts_from_and_merges_into_its_own_base(start, tmp_path, http):
    origin = make_repository(tmp_path / "app.git", FILES, branch="trunk", bare=True)
    push_commit(origin, {"released": "1"}, branch="release/2.x")
    trunk = push_commit(origin, {"unreleased": "1"}, branch="trunk")
    work = start(http.remote("app.git"), base="release/2.x")
    work.agent("test -e released; test ! -e unreleased; sed -i s/one/ONE/ app.py")
    assert list(work.changes()) == ["app.py"]
    tip = push_commit(origin, {"app.py": "one\ntwo\nTHREE\n"}, branch="release/2.x")

    merged = work.merge()

    assert work.merge() == merged
    assert git(origin, "show", "--no-patch", "--format=%H %P %an %s", "release/2.x") == (
        f"{merged.commit} {tip} {merged.pushed.commit} Owner The task"
    )
    assert git(origin, "show", "release/2.x:app.py") == "ONE\ntwo\nTHREE"
    assert git(origin, "rev-parse", "trunk") == trunk


def test_squash_adds_one_commit_once_and_a_conflict_leaves_the_base_alone(work, origin):
    work.agent("touch a; git add a; git commit -qm A; touch b")
    assert work.merge("squash") == work.merge("squash")
    assert git(origin, "log", "--format=%s", "main").splitlines() == ["The task", "Change files"]
    assert git(origin, "diff", "main", "task") == ""

    tip = push_commit(origin, {"app.py": "theirs\n"})
    work.agent("echo mine >app.py")
    with pytest.raises(Conflicted, match=r"conflicts with main in app\.py"):
        work.merge()
    assert git(origin, "rev-parse", "main") == tip


@pytest.mark.parametrize("method", ["merge", "squash"])
def test_merge_into_an_empty_checkout_creates_the_base(start, tmp_path, method):
    checkout = make_repository(tmp_path / "empty", branch="trunk")
    work = start(checkout)
    work.agent("echo a >a")
    assert work.merge(method).commit == git(checkout, "rev-parse", "trunk")
    assert (checkout / "a").read_text() == "a\n"


def test_merge_does_not_bring_back_a_deleted_base(start, origin):
    git(origin, "branch", "release", "main")
    work = start(origin, base="release")
    git(origin, "branch", "--delete", "release")
    with pytest.raises(GitError, match="release is no longer in the repository"):
        work.merge()


@needs_lfs
def test_checked_out_branch_is_updated_only_if_clean_and_lfs_travels_both_ways(start, tmp_path):
    checkout = make_repository(tmp_path / "app", FILES | {".gitattributes": LFS_ATTRIBUTES})
    work = start(checkout)
    tip = commit(checkout, {"theirs.bin": "their content"})
    assert work.sync().warnings == []
    assert work.agent("cat theirs.bin; printf 'my content' >mine.bin") == "their content"

    (checkout / "app.py").write_text("Being edited")
    with pytest.raises(GitError, match="has uncommitted changes"):
        work.merge()
    assert (checkout / "app.py").read_text() == "Being edited"
    assert git(checkout, "rev-parse", "main") == tip

    git(checkout, "restore", "app.py")
    work.merge()
    assert (checkout / "mine.bin").read_text() == "my content"
    assert git(checkout, "status", "--porcelain") == ""
