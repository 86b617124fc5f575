"""What a scan of the work tree starts, reads and writes. Counts do not depend on the machine."""

from dataclasses import replace

import pytest

from tasks import git
from tasks.git import commands
from tests.tasks.git.conftest import OWNER, changed, run

CACHE = ".git/foundry/index"
OLD = "touch -t 202001010000"


@pytest.fixture
def traced(shell, monkeypatch):
    """`traced(call)` gives the git commands that the call ran."""

    def traced(call):
        log = f"{shell.scratch}/trace"
        run(shell, f": >{log}")
        with monkeypatch.context() as patch:
            patch.setitem(commands.ENVIRONMENT, "GIT_TRACE", log)
            call()
        return sorted(run(shell, f"sed -n 's/.*built-in: git \\([^ ]*\\).*/\\1/p' {log}").split())

    return traced


@pytest.fixture
def base(shell):
    head = run(shell, "git rev-parse HEAD")
    return git.Base("main", head, head)


def test_a_checkpoint_runs_six_git_commands(shell, base, traced):
    git.write_tree(shell)
    run(shell, "echo new >new")
    assert traced(lambda: git.checkpoint(shell, "turn", base=base)) == [
        *("add", "cat-file", "check-ignore", "diff-index", "update-ref", "write-tree")
    ]


def test_a_scan_that_finds_no_change_writes_no_index(shell):
    run(shell, f"{OLD} .gitignore *")
    git.write_tree(shell)
    run(shell, f"ln {CACHE} .git/earlier")
    git.write_tree(shell)
    assert run(shell, f"test {CACHE} -ef .git/earlier; ls .git/foundry") == "index"


def test_an_edit_that_leaves_size_and_time_as_they_were_is_seen(shell):
    run(shell, f"git config core.trustCtime false; echo one >new; {OLD} new")
    git.write_tree(shell)
    # As if the file was written twice within the second in which the index was.
    run(shell, f"echo two >new; {OLD} new {CACHE}")
    assert run(shell, f"git show {git.write_tree(shell)}:new") == "two"


def test_a_scan_writes_only_in_foundrys_part_of_the_git_directory(shell, base):
    git.set_author(shell, OWNER)
    run(shell, "git config core.logAllRefUpdates always; echo new >new")
    own = " -o ".join(f"-path .git/{name}" for name in ("foundry", "objects", "refs/foundry"))
    listing = rf"find .git \( {own} \) -prune -o -type f -printf '%p %i %C@\n'"
    before = run(shell, listing)

    git.checkpoint(shell, "first", base=base, author=OWNER)
    git.checkpoint(shell, "second", base=base)
    git.patches(shell, git.changes(shell, base).files)

    assert run(shell, listing) == before
    git.set_author(shell, replace(OWNER, email="other@example.com"))
    assert run(shell, "git config user.email") == "other@example.com"


def test_a_checkpoint_flushes_its_objects_and_refs_to_the_disk(shell, base):
    # Git reports the settings that each command runs with.
    log = f"{shell.scratch}/events"
    watched = {"GIT_TRACE2": log, "GIT_TRACE2_CONFIG_PARAMS": "core.fsync"}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(commands, "ENVIRONMENT", commands.ENVIRONMENT | watched)
        git.checkpoint(shell, "turn", base=base)
    flushed = run(shell, rf"sed -n 's/.* def_param .*core.fsync=//p' {log} | uniq")
    assert flushed.split() == ["loose-object", "reference"]


@pytest.mark.parametrize(
    ("leave", "clear"),
    [
        ("mkdir out; touch out/{1..500}", "echo out/ >.gitignore"),
        ("touch {1..500}.tmp", "echo '*.tmp' >.gitignore"),
        ("head -c 1000000 /dev/urandom >large", "rm large; echo >.gitignore"),
    ],
    ids=["ignored by folder", "ignored by pattern", "deleted"],
)
def test_files_that_came_and_went_cost_later_scans_nothing(shell, base, traced, leave, clear):
    def scan():
        git.checkpoint(shell, "turn", base=base)
        git.changes(shell, base)

    def entries():
        return run(shell, f"GIT_INDEX_FILE={CACHE} git ls-files")

    run(shell, f"echo new >new; {OLD} .gitignore *")
    scan()
    before = traced(scan), entries()
    run(shell, leave)
    scan()
    assert entries() != before[1]
    run(shell, f"{clear}; {OLD} .gitignore")
    scan()

    run(shell, "git config filter.count.clean 'echo %f >>.git/reads; cat'; : >.git/reads")
    run(shell, "echo '* filter=count' >.git/info/attributes")
    assert (traced(scan), entries()) == before
    assert run(shell, "cat .git/reads") == ""
    assert set(changed(shell, base)) == {".gitignore", "new"}
