"""Files that git would misread, leave out, or send in a form that nobody meant."""

import pytest

from tasks import git as task_git
from tasks.git import GitError
from tests.support.repositories import LFS_ATTRIBUTES, fresh_clone, git, needs_lfs, push_commit

INSTALL = """
git config filter.git-crypt.clean "sed 's/^/#/'"
git config filter.git-crypt.smudge "sed 's/^#//'"
""".strip()


def test_files_named_like_revisions_confuse_nothing(work, origin):
    names = "HEAD task main MERGE_HEAD $(git rev-parse HEAD)"
    work.agent(f"touch {names}; git add -A; git commit -qm Names; git switch -qc side; touch b")
    work.agent(
        "touch $(git rev-parse HEAD HEAD^{tree}); mkdir -p refs/heads; touch refs/heads/task"
    )
    work.push()
    tip = push_commit(origin, {"theirs": "1"})
    work.agent(f"touch {tip}")
    before = task_git.checkpoint(work.shell, "before")
    work.sync()
    task_git.rewind(work.shell, before)
    task_git.revert_file(work.shell, "main", "main")
    shown = set(work.changes())
    assert task_git.patches(work.shell, list(work.changes().values()))

    work.merge("rebase")

    assert set(git(origin, "diff", "--name-only", tip, "main").split()) == shown >= {"HEAD", "task"}


@pytest.mark.parametrize(
    "agent",
    [
        ":",
        "git add -A; git commit -qm Add; git rm -q vault/new; git commit -qm Remove",
        "git config filter.git-crypt.clean not-installed",
        f"git add -A; git commit -qm Add; {INSTALL}",
    ],
    ids=["missing", "in an earlier commit", "broken", "installed too late"],
)
def test_a_file_is_not_pushed_without_its_filter(start, origin, agent):
    push_commit(origin, {".gitattributes": "vault/** filter=git-crypt\n", "vault/old": "#x"})
    work = start(origin)
    work.agent(f"echo secret >vault/new; touch plain; {agent}")
    for send in (work.push, work.merge):
        with pytest.raises(GitError, match=r"as they are: vault/new \(git-crypt\)\. Install"):
            send()
    assert git(origin, "branch", "--list", "task") == ""


def test_a_filter_that_runs_is_no_obstacle(start, origin):
    push_commit(origin, {".gitattributes": "vault/** filter=git-crypt\n"})
    work = start(origin)
    work.agent(f"{INSTALL}; mkdir vault; echo secret >vault/new")
    work.push()
    assert git(origin, "show", "task:vault/new") == "#secret"


def test_what_git_cannot_add_is_listed_with_the_reason_and_stops_no_merge(work, origin):
    work.agent("git init -q site; echo hi >site/index.html; git clone -q . copy; touch a git~1")
    for _ in range(2):
        found = task_git.changes(work.shell, "main")
        assert [file.path for file in found.files] == ["a"]
        assert [(each.path, each.reason[:22]) for each in found.left_out] == [
            ("copy", "It is a git repository"),
            ("git~1", "Git does not allow thi"),
            ("site", "It is a git repository"),
        ]
    work.merge()
    assert git(origin, "diff", "--name-only", "main^", "main") == "a"


def commit_before_their_rules(origin, files, attributes):
    push_commit(origin, files)
    clone = fresh_clone(origin)
    (clone / ".gitattributes").write_text(attributes)
    git(clone, "add", ".gitattributes")
    git(clone, "commit", "-m", "Rules")
    git(clone, "push")


@needs_lfs
@pytest.mark.parametrize("arrives_by", ["clone", "sync"])
def test_a_file_that_is_older_than_its_attributes_is_no_change(start, origin, arrives_by):
    files = {"run [1].bat": b"a\r\nb\r\n", "mixed.bat": b"a\r\nb\n", "unix.sh": b"a\r\n"}
    attributes = "*.bat text eol=crlf\n*.sh eol=lf\n*.bin filter=lfs -text\n"
    work = start(origin) if arrives_by == "sync" else None
    commit_before_their_rules(origin, files | {"plain.bin": b"\0plain"}, attributes)
    if work:
        work.sync()
    else:
        work = start(origin)
        task_git.keep_untouched(work.shell)
    work.agent("touch -- *.bat *.sh *.bin; printf 'new\\r\\n' >new.bat")

    assert list(work.changes()) == ["new.bat"]
    work.agent("git add -A; git commit -qm 'By the agent'")
    work.push()
    assert git(origin, "diff", "--name-only", "main", "task") == "new.bat"
    assert git(origin, "cat-file", "-s", "task:new.bat") == "4"

    work.agent("git add --renormalize unix.sh")
    work.push()
    assert list(work.changes()) == ["new.bat", "unix.sh"]


@needs_lfs
def test_an_empty_file_under_lfs_is_kept_by_lfs_once_it_is_filled(start, origin):
    push_commit(origin, {".gitattributes": LFS_ATTRIBUTES, "model.bin": ""})
    work = start(origin)
    task_git.keep_untouched(work.shell)
    work.agent("echo weights >model.bin")
    work.push()
    assert git(origin, "show", "task:model.bin").startswith("version https://git-lfs")
