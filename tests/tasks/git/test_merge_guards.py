"""Each check before a merge, with an input that no other check would stop."""

import pytest

from tasks import git as task_git
from tasks.git import ForeignCommits, GitError
from tests.support.repositories import fresh_clone, git, push_commit

LINES = "".join(f"line {number}\n" for number in range(20))
MARKED = "<<<<<<< ours\none\n=======\ntwo\n>>>>>>> theirs\n"


def check_pull(work, head):
    base = task_git.Base("main", work.cloned.base_commit, work.cloned.base_commit)
    options = {"branch": work.branch, "base": base, "seen": "", "allow_markers": False}
    task_git.check_pull(work.sandbox, work.remote, head=head, **options)


def test_a_merge_stops_if_the_base_has_some_of_the_same_lines(start, origin):
    push_commit(origin, {"long.txt": LINES})
    work = start(origin)
    work.agent("sed -i 's/^line 1$/first/; s/^line 18$/last/' long.txt")
    tip = push_commit(origin, {"long.txt": LINES.replace("line 1\n", "first\n")})
    with pytest.raises(GitError, match=r"would not change long\.txt as Changes shows"):
        work.merge()
    assert git(origin, "rev-parse", "main") == tip


def test_a_merge_stops_if_the_base_has_the_same_change_of_mode(work, origin):
    work.agent("chmod +x app.py; echo four >>app.py")
    clone = fresh_clone(origin, "main")
    (clone / "app.py").chmod(0o755)
    git(clone, "commit", "-am", "Make it executable")
    git(clone, "push", "origin", "main")
    with pytest.raises(GitError, match=r"would not change app\.py as Changes shows"):
        work.merge()


def test_a_merge_does_not_leave_out_what_somebody_pushed_to_the_branch(work, origin):
    work.agent("echo four >>app.py")
    work.push()
    theirs = push_commit(origin, {"theirs.txt": "Theirs\n"}, branch="task")
    with pytest.raises(ForeignCommits):
        work.merge()
    assert git(origin, "rev-parse", "task") == theirs


def test_markers_that_a_file_had_all_along_do_not_stop_a_merge(start, origin):
    push_commit(origin, {"example.txt": MARKED})
    work = start(origin)
    work.agent("sed -i 's/ours/HEAD/' example.txt")
    work.merge()
    assert git(origin, "show", "main:example.txt").startswith("<<<<<<< HEAD")


def test_a_pull_request_is_not_merged_onto_a_base_that_dropped_its_start(start, origin):
    push_commit(origin, {"dropped.txt": "By mistake\n"})
    work = start(origin)
    work.agent("echo four >>app.py")
    head = work.push().commit
    check_pull(work, head)
    git(origin, "update-ref", "refs/heads/main", "main^")
    with pytest.raises(GitError, match="no longer has all that this task started from"):
        check_pull(work, head)


def test_a_pull_request_is_not_merged_with_a_file_that_changes_no_longer_shows(work):
    work.agent("echo four >>app.py; echo secret >oops.txt")
    head = work.push().commit
    work.agent("rm oops.txt")
    with pytest.raises(GitError, match=r"differs from Changes in oops\.txt"):
        check_pull(work, head)
