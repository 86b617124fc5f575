"""Whatever an agent leaves in its repository comes back in another sandbox."""

import pytest

from tasks.git import Remote, snapshot_pack
from tests.support.repositories import (
    LFS_ATTRIBUTES,
    commit,
    fresh_clone,
    git,
    make_repository,
    needs_lfs,
    push_commit,
)
from tests.tasks.git.conftest import Work

STATE = """
git status --porcelain=v2 --branch | grep -v '^# branch.[ua]'
git log --format=%H --branches 2>/dev/null || true
git stash list
find . -name .git -prune -o -type l -printf '%p %l\\n' -o -type f -exec cksum {} + | sort
"""
CONFLICT = """
git switch -qc side; echo side >app.py; git commit -qam Side
git switch -q task; echo mine >app.py; git commit -qam Mine
"""


@pytest.fixture
def make_work(make_sandbox, origin):
    return lambda remote=None: Work(
        make_sandbox(), remote or Remote("path", str(origin)), "task", ""
    )


@pytest.fixture
def move(make_work):
    """Save one sandbox, and restore it in a new one. Returns that one and the warnings."""

    def move(old, meanwhile=lambda: None):
        snapshot_pack.save(old.shell, f"{old.shell.scratch}/saved")
        packed = old.shell.run(["tar", "-c", "saved"], cwd=old.shell.scratch).stdout
        meanwhile()
        new = make_work(old.remote)
        assert new.shell.run(["tar", "-x"], cwd=new.shell.scratch, stdin=packed).code == 0
        # Twice, as after a crash.
        snapshot_pack.restore(new.shell, f"{new.shell.scratch}/saved")
        return new, snapshot_pack.restore(new.shell, f"{new.shell.scratch}/saved")

    return move


def test_commits_stashes_the_index_and_odd_files_come_back_after_the_base_moved(work, move, origin):
    work.agent(
        """
        echo a >>app.py; git stash -q; echo b >>app.py; git stash -q
        echo c >c.txt; git add c.txt; git commit -qm Mine; git branch spare HEAD~
        echo staged >>app.py; git add app.py; echo unstaged >>app.py; rm README.md
        printf 'caf\\xe9\\r\\n' >'café x.txt'; ln -s /etc/passwd link; chmod +x c.txt
        git init -q inner; echo inside >inner/file
        """
    )
    new, warnings = move(work, lambda: push_commit(origin, {"later.txt": "Later\n"}))

    assert warnings == []
    assert new.agent(STATE) == work.agent(STATE)
    assert new.agent("git show :app.py | tail -1; test -x c.txt -a -d inner/.git") == "staged"
    assert new.changes() == work.changes()


@pytest.mark.parametrize("verb", ["merge", "rebase"])
def test_a_merge_or_rebase_that_is_half_done_can_be_finished(work, move, verb):
    work.agent(f"{CONFLICT} git {verb} side || true")
    new, _ = move(work)

    assert new.agent(STATE) == work.agent(STATE)
    new.agent(f"echo both >app.py; git add app.py; GIT_EDITOR=true git {verb} --continue")
    assert new.agent("git branch --show-current; git merge-base --is-ancestor side HEAD") == "task"


def test_the_archive_does_not_hold_the_repository(make_work, origin):
    push_commit(origin, {f"file{n}": str(n**n) for n in range(500, 700)})
    work = make_work()
    work.agent("echo four >>app.py")
    snapshot_pack.save(work.shell, folder := f"{work.shell.scratch}/saved")
    assert int(work.agent(f"wc -c <{folder}/objects.pack")) < 10_000


def test_when_the_base_was_rewritten_the_files_come_back_with_a_warning(work, move, origin):
    work.agent("echo four >>app.py; git commit -qam Mine; echo new >new.txt; rm README.md")

    def rewrite():
        clone = fresh_clone(origin)
        git(clone, "commit", "--amend", "--message", "Rewritten")
        git(clone, "push", "--force")

    new, warnings = move(work, rewrite)

    assert warnings == [snapshot_pack.REWRITTEN]
    assert set(new.changes()) == {"app.py", "new.txt", "README.md"}
    assert new.push().commit


def test_a_repository_with_no_commit(make_work, move, tmp_path):
    empty = make_repository(tmp_path / "empty.git", bare=True)
    work = make_work(Remote("path", str(empty)))
    work.agent("echo first >first.txt")
    new, warnings = move(work)
    assert (new.agent("cat first.txt"), warnings) == ("first", [])
    assert new.push().commit


@needs_lfs
def test_a_new_lfs_file_is_whole_after_a_restore_and_a_push(make_work, move, origin):
    push_commit(origin, {".gitattributes": LFS_ATTRIBUTES, "old.bin": "old"})
    work = make_work()
    work.agent("echo committed >a.bin; git add a.bin; git commit -qm A; echo loose >b.bin")
    new, warnings = move(work)

    assert (new.agent("cat a.bin b.bin old.bin").split(), warnings) == (
        ["committed", "loose", "old"],
        [],
    )
    new.push()
    assert (fresh_clone(origin, "task") / "a.bin").read_text() == "committed\n"


def test_submodules_come_back_at_their_commits_with_their_own_work(make_work, move, tmp_path):
    library = make_repository(tmp_path / "library", {"lib.py": "1\n"})
    project = make_repository(tmp_path / "project", {"app.py": "1\n"})
    for name in ("edited", "moved"):
        git(project, "submodule", "add", library, name)
    commit(project, {})
    work = make_work(Remote("path", str(project)))
    work.agent("cd edited; echo 2 >lib.py; git -c user.name=A -c user.email=a@b commit -qam Two")

    def move_on():
        commit(project / "moved", {"lib.py": "3\n"})
        commit(project, {})

    new, warnings = move(work, move_on)

    assert warnings == []
    assert new.agent(
        "cat edited/lib.py moved/lib.py; git -C edited log -1 --format=%s"
    ).split() == [
        "2",
        "1",
        "Two",
    ]
    assert list(new.changes()) == ["edited"]
