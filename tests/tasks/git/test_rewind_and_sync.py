"""A rewind takes back the task's own work, never other people's."""

import pytest

from tasks import git
from tests.support.repositories import git as git_in
from tests.support.repositories import push_commit

THEIRS = {"app.py": "theirs\ntwo\nthree\n", "upstream.txt": "New\n"}


@pytest.fixture
def conflicted(work, origin):
    """The checkpoint from before a sync whose conflict is still open."""
    work.agent("sed -i s/one/ours/ app.py")
    before = git.checkpoint(work.shell, "before")
    push_commit(origin, THEIRS)
    assert work.sync().conflicts == ["app.py"]
    return before


def test_what_a_later_sync_brought_in_stays(work, origin):
    work.agent("sed -i s/three/ours/ app.py")
    first = git.checkpoint(work.shell, "first")
    work.agent("echo second >second.txt")
    push_commit(origin, THEIRS | {"logo.png": b"\x89PNG\0", "README.md": None})
    work.sync()

    git.rewind(work.shell, first)

    assert list(work.changes()) == ["app.py"]
    work.merge()
    assert git_in(origin, "show", "main:app.py", "main:upstream.txt") == "theirs\ntwo\nours\nNew"


def test_a_rewind_to_before_a_conflict_calls_the_sync_off(work, conflicted):
    git.rewind(work.shell, conflicted)

    assert git.write_tree(work.shell) == conflicted
    assert list(work.changes()) == ["app.py"]
    with pytest.raises(git.Conflicted, match=r"conflicts with main in app\.py"):
        work.merge()


def test_undoing_that_opens_the_conflict_again(work, conflicted):
    during = git.checkpoint(work.shell, "during")
    git.rewind(work.shell, conflicted)

    git.rewind(work.shell, during)

    assert git.write_tree(work.shell) == during
    with pytest.raises(git.Conflicted, match=r"unresolved conflicts in app\.py"):
        work.push()


def test_it_is_refused_where_it_would_undo_a_resolved_conflict(work, conflicted):
    work.agent("echo both >app.py; git commit -qam Resolve")
    files = git.write_tree(work.shell)

    with pytest.raises(git.GitError, match=r"other people's changes to app\.py"):
        git.rewind(work.shell, conflicted)

    assert git.write_tree(work.shell) == files
