import shutil

import pytest

from tasks.git import GitError
from tests.support.repositories import (
    LFS_ATTRIBUTES,
    commit,
    fresh_clone,
    git,
    http_server,
    make_repository,
    needs_lfs,
    push_commit,
)
from tests.tasks.git.conftest import FILES


def add_submodules(repository, **pins):
    """Commit submodules, each given as path=(its URL, the repository to take the commit from)."""
    folder = fresh_clone(repository, "main")
    for path, (url, source) in pins.items():
        git(folder, "config", "--file=.gitmodules", f"submodule.{path}.path", path)
        git(folder, "config", "--file=.gitmodules", f"submodule.{path}.url", url)
        pin = git(source, "rev-parse", "main")
        git(folder, "update-index", "--add", "--cacheinfo", f"160000,{pin},{path}")
    git(folder, "add", ".gitmodules")
    git(folder, "commit", "--message=Pin submodules")
    git(folder, "push", "origin", "main")


def test_clone_is_redone_whole_and_leaves_no_credential(start, origin, http):
    tip = push_commit(origin, {"AGENTS.md": "Use tabs.", "CLAUDE.md": "Be brief."})
    start(http.remote("app")).agent("rm -r .git/objects; touch .git/index.lock stray")

    work = start(http.remote("app"))

    assert (work.base, work.cloned.base_commit, work.cloned.warnings) == ("main", tip, [])
    assert work.steps == ["Connecting to the repository", "Cloning the repository"]
    assert work.agent("git status --short --branch") == "## task"
    assert work.agent("cat AGENTS.md CLAUDE.md") == "Use tabs.Be brief."
    assert work.holding(http.token) == ""


def test_missing_base_is_refused_with_the_choices(start, origin):
    with pytest.raises(GitError, match=r"no branch “develop”\. Choose one of: main"):
        start(origin, base="develop")
    work = start(origin, base="origin/main")
    assert work.base == "main"
    assert work.agent("find .git/objects -type f -links +1") == ""


def test_shallow_checkouts_linked_work_tree_serves_as_a_remote(start, origin, tmp_path):
    push_commit(origin, {"second": "2"})
    git(tmp_path, "clone", "--depth=1", f"file://{origin}", "shallow")
    git(tmp_path / "shallow", "worktree", "add", "-b", "feature", tmp_path / "linked")

    work = start(tmp_path / "linked")
    work.agent("touch a")
    commit(tmp_path / "linked", {"third": "3"})
    work.sync()
    work.merge()

    assert work.base == "feature"
    assert (tmp_path / "linked" / "a").exists()


@needs_lfs
def test_submodules_have_content_or_a_warning_and_only_their_host_gets_the_token(
    start, origin, http, tmp_path
):
    files = {".gitattributes": LFS_ATTRIBUTES, "data.bin": "content"}
    library = make_repository(tmp_path / "library.git", files, bare=True)
    with http_server(tmp_path) as elsewhere:
        add_submodules(
            origin,
            relative=("../library.git", library),
            by_ssh=("git@127.0.0.1:library.git", library),
            foreign=(f"{elsewhere.url}/library.git", library),
            on_disk=(str(library), library),
        )
        work = start(http.remote("app.git"))

    assert work.agent("cat relative/data.bin by_ssh/data.bin") == "contentcontent"
    assert work.agent("find foreign on_disk -type f") == ""
    foreign, on_disk = work.cloned.warnings
    assert foreign.startswith("The submodule foreign could not be cloned")
    assert on_disk.startswith("The submodule on_disk could not be cloned")
    assert set(elsewhere.logins) == {""}
    assert (work.changes(), work.rescue()) == ({}, None)


def test_local_checkout_supplies_its_submodules_and_a_sync_never_moves_them_back(start, tmp_path):
    library = make_repository(tmp_path / "library", {"lib.py": "1"})
    checkout = make_repository(tmp_path / "app", FILES)
    git(checkout, "submodule", "add", library, "vendor/library")
    commit(checkout, {})
    shutil.rmtree(library)
    work = start(checkout)
    assert (work.agent("cat vendor/library/lib.py"), work.cloned.warnings) == ("1", [])

    newer = commit(checkout / "vendor/library", {"lib.py": "2"})
    commit(checkout, {})
    work.changes()
    work.sync()
    assert work.changes() == {}
    work.agent("touch a; echo edited >vendor/library/lib.py")

    assert work.push().warnings == [
        "Work inside submodules or nested repositories was not pushed: vendor/library."
    ]
    assert git(checkout, "rev-parse", "task:vendor/library") == newer


@needs_lfs
def test_lfs_content_that_is_gone_is_a_warning(start, origin, http):
    push_commit(origin, {".gitattributes": LFS_ATTRIBUTES, "lost.bin": "content"})
    shutil.rmtree(origin / "lfs")

    work = start(http.remote("app.git"))

    [warning] = work.cloned.warnings
    assert "could not be downloaded and are only pointers" in warning
    assert work.changes() == {}
