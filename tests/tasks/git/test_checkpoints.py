import shlex
from concurrent.futures import ThreadPoolExecutor

import pytest

from tasks import git
from tests.tasks.git.conftest import changed, run

STATE = "git rev-parse HEAD; git branch --show-current; cksum .git/index"


def test_overlapping_snapshots_agree_and_leave_the_index_and_its_lock_alone(shell):
    before = run(shell, f"echo new >new; git init -q unborn; touch .git/index.lock; {STATE}")

    with ThreadPoolExecutor() as pool:
        [tree] = set(pool.map(git.write_tree, [shell] * 4))

    assert run(shell, f"git show {tree}:new") == "new"
    assert run(shell, f"test -e .git/index.lock; {STATE}") == before


def test_snapshot_follows_what_git_ignores_and_tracks(shell):
    run(shell, "mkdir cache; touch cache/a kept.log")
    assert set(changed(shell)) == {"cache/a"}
    run(shell, "echo cache >>.git/info/exclude")
    assert set(changed(shell)) == set()
    run(shell, "git add --force kept.log")
    assert set(changed(shell)) == {"kept.log"}


@pytest.mark.parametrize("name", [":colon", ":(top)magic", "st*r", "line\nbreak", "-n", "100%s"])
def test_a_file_leaves_the_snapshot_once_it_is_ignored_whatever_its_name(shell, name):
    run(shell, f"touch -- {shlex.quote(name)}")
    assert set(changed(shell)) == {name}
    pattern = "/" + name.replace("\n", "?")
    run(shell, f"echo {shlex.quote(pattern)} >>.git/info/exclude")
    assert set(changed(shell)) == set()


def test_an_ignored_file_is_in_the_snapshot_for_as_long_as_git_tracks_it(shell):
    run(shell, "echo text >kept.log")
    assert set(changed(shell)) == set()
    run(shell, "git add --force --intent-to-add kept.log")
    assert set(changed(shell)) == {"kept.log"}
    run(shell, "mv kept.log .git")
    assert set(changed(shell)) == set()
    run(shell, "mv .git/kept.log .")
    assert set(changed(shell)) == {"kept.log"}
    run(shell, "git rm -q --cached kept.log")
    assert set(changed(shell)) == set()


def test_snapshot_reads_only_changed_files_yet_survives_garbage_collection(shell):
    run(
        shell,
        """
        git config filter.count.clean 'echo read >>.git/reads; cat'
        echo 'new filter=count' >.git/info/attributes
        echo new >new; touch -t 202001010000 new
        """,
    )
    tree = git.write_tree(shell)
    assert git.write_tree(shell) == tree
    assert run(shell, "cat .git/reads") == "read"

    run(shell, "git gc --quiet --prune=now")
    assert run(shell, f"git show {git.write_tree(shell)}:new") == "new"


def test_rewind_restores_a_checkpoint_and_can_be_undone(shell):
    run(shell, "echo first >first; echo secret >secret.log")
    first = git.checkpoint(shell, "turn-1")
    before = run(
        shell,
        f"""
        rm first app.py; mkdir first build; touch first/inner build/output
        echo build >.gitignore; git commit -qam Second; git gc --quiet --prune=now; {STATE}
        """,
    )
    second = git.checkpoint(shell, "turn-2")
    between = git.changes_between(shell, first, second)
    assert {file.path for file in between.files} == {
        *(".gitignore", "app.py", "first", "first/inner", "secret.log")
    }

    git.rewind(shell, first)

    assert run(shell, "cat first secret.log; rm build/output") == "first\nsecret"
    assert git.write_tree(shell) == first
    assert run(shell, STATE) == before
    git.rewind(shell, second)
    assert git.write_tree(shell) == second


def test_author_is_whatever_git_can_make_of_the_owners_name(shell):
    for name, shown in [("Zoë <admin>\n", "Zoë admin"), ("...", "owner@example.com")]:
        git.set_author(shell, git.Author(name, "owner@example.com"))
        author = run(shell, "git commit -q --allow-empty -m Empty; git log -1 --format='%an %ae'")
        assert author == f"{shown} owner@example.com"


def test_a_checkpoint_can_set_the_author_too(shell):
    run(shell, "echo new >new; touch -d '5 minutes ago' .git/config.lock")

    tree = git.checkpoint(shell, "turn-1", author=git.Author("$(Zoë) 'Z'", "zoe@example.com"))

    assert tree == git.write_tree(shell)
    assert run(shell, "git config user.name; git config user.email") == (
        "$(Zoë) 'Z'\nzoe@example.com"
    )


def test_a_work_tree_without_its_repository_keeps_its_lock_files(shell):
    run(shell, "touch -d '5 minutes ago' yarn.lock; rm -rf .git")

    with pytest.raises(git.GitError, match="not a git repository"):
        git.checkpoint(shell, "turn-1", author=git.Author("Zoë", "zoe@example.com"))

    assert run(shell, "ls *.lock") == "yarn.lock"
