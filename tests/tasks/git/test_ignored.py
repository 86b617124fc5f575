"""Nothing has a copy of an ignored file, so no operation may write over one."""

import pytest

from tasks import git
from tests.support import repositories
from tests.tasks.git.conftest import FILES, NEW_BASE, changed, run

IGNORE = "git rm -rq --cached --ignore-unmatch place; rm -r place; echo place >>.gitignore"
# What git once had, what has taken its place, and where the only copy is.
REPLACEMENTS = {
    "file": ("echo old >place", f"{IGNORE}; echo mine >place", "place"),
    "link by folder": (
        "ln -s app.py place",
        f"{IGNORE}; mkdir place; echo mine >place/db",
        "place/db",
    ),
    "folder by file": ("mkdir place; echo old >place/a", f"{IGNORE}; echo mine >place", "place"),
    "file by repository": (
        "echo old >place",
        "rm place; git init -q place; cd place; echo mine >a; git add a; "
        "git -c user.name=A -c user.email=a@example.com commit -qm Mine",
        "place/a",
    ),
}
replacements = pytest.mark.parametrize(
    ("old", "new", "path"), REPLACEMENTS.values(), ids=list(REPLACEMENTS)
)


@replacements
def test_a_rewind_skips_them_and_restores_the_rest(shell, old, new, path):
    run(shell, old)
    first = git.checkpoint(shell, "first")
    run(shell, f"echo changed >README.md; {new}")
    second = git.checkpoint(shell, "second")

    [left] = git.rewind(shell, first)

    assert left.startswith("place")
    assert run(shell, f"cat README.md {path}") == "An app.\nmine"
    git.rewind(shell, second)
    assert run(shell, f"cat README.md {path}") == "changed\nmine"


@replacements
def test_a_revert_refuses(shell, old, new, path):
    run(shell, f"{old}; {NEW_BASE}; {new}")
    [name] = (name for name in changed(shell) if name.startswith("place"))

    with pytest.raises(git.GitError, match=r"git ignores|repository of its own"):
        git.revert_file(shell, "main", name)

    assert run(shell, f"cat {path}") == "mine"


def test_a_sync_refuses_until_they_are_moved(work, origin):
    work.agent("echo .env >>.git/info/exclude; echo mine >.env; echo new >new")
    repositories.push_commit(origin, {".env": "theirs"})

    with pytest.raises(git.GitError, match=r"git ignores here: \.env\."):
        work.sync()

    assert work.agent("cat .env; rm .env") == "mine"
    assert work.sync().commits == 1


def test_a_sync_passes_a_file_that_the_task_stopped_tracking(work, origin):
    work.agent("git rm -q --cached app.py; echo app.py >>.gitignore; echo mine >app.py")
    repositories.push_commit(origin, {"other": "theirs"})
    assert work.sync().commits == 1
    assert work.agent("cat app.py other") == "mine\ntheirs"


def test_a_merge_into_a_checkout_on_the_server_refuses_until_they_are_moved(start, tmp_path):
    checkout = repositories.make_repository(tmp_path / "app", FILES)
    (checkout / "notes.log").write_text("mine")
    tip = repositories.git(checkout, "rev-parse", "main")
    work = start(checkout)
    work.agent("printf agent >notes.log; git add --force notes.log")
    work.push()

    with pytest.raises(git.GitError, match=r"main checked out.*notes\.log"):
        work.merge()

    assert (checkout / "notes.log").read_text() == "mine"
    assert repositories.git(checkout, "rev-parse", "main") == tip
    (checkout / "notes.log").unlink()
    work.merge()
    assert (checkout / "notes.log").read_text() == "agent"


def test_a_rewind_skips_only_those_that_differ_from_what_git_had(shell):
    run(shell, "mkdir lib; for name in a 'b c' -d $'e\\nf'; do echo \"$name\" >lib/\"$name\"; done")
    first = git.checkpoint(shell, "first")
    run(shell, "echo lib >>.gitignore; echo mine | tee 'lib/b c' lib/e?f")

    assert git.rewind(shell, first) == ["lib/b c", "lib/e\nf"]
