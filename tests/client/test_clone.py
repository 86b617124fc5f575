import pytest

from foundry.client.clone import Clone, identity
from foundry.client.errors import Failure
from tests.support.repositories import (
    ENVIRONMENT,
    commit,
    fresh_clone,
    git,
    make_repository,
    push_commit,
)


@pytest.mark.parametrize(
    "spelling",
    [
        "https://github.com/acme/app",
        "https://me:to@ken@www.GitHub.com:443/Acme/App.git/",
        "git@github.com:acme/app.git",
        "github.com:/acme/app",
        "ssh://git@ssh.github.com:443/acme/app.git",
        "git+ssh://git@github.com/acme/%61pp",
    ],
)
def test_spellings_of_one_repository_match(spelling):
    assert identity(spelling) == "github.com/acme/app"


@pytest.mark.parametrize(
    "spellings",
    [
        [
            "https://acme@dev.azure.com/acme/Web%20Shop/_git/app",
            "git@ssh.dev.azure.com:v3/acme/Web%20Shop/app",
            "https://acme.visualstudio.com/DefaultCollection/Web%20Shop/_git/_optimized/app",
            "acme@vs-ssh.visualstudio.com:v3/acme/Web%20Shop/app",
        ],
        ["https://dev.azure.com/acme/_git/app", "ssh://git@ssh.dev.azure.com/v3/acme/app/app"],
        [
            "https://me@git.example.com/scm/SHOP/app.git",
            "https://git.example.com/bitbucket/scm/shop/app.git",
            "ssh://git@git.example.com:7999/shop/app.git",
        ],
        ["https://git.example.com/scm/~me/app.git", "ssh://git@git.example.com:7999/~me/app.git"],
    ],
)
def test_so_do_those_of_azure_devops_and_bitbucket_server(spellings):
    assert len({identity(each) for each in spellings}) == 1
    assert identity(spellings[1].replace("/app", "/api", 1)) != identity(spellings[0])


def test_a_folder_matches_however_it_is_named(tmp_path):
    spellings = ["../app", f"file://{tmp_path}/app/.git", f"{tmp_path}/app/"]
    found = {identity(each, start=tmp_path / "clone") for each in spellings}
    assert found == {identity(str(tmp_path.resolve() / "app"))}


@pytest.fixture
def remote(tmp_path):
    return make_repository(tmp_path / "app", {"a.txt": "a\n"}, bare=True)


@pytest.fixture
def clone(remote, monkeypatch):
    monkeypatch.chdir(fresh_clone(remote))
    for name, value in ENVIRONMENT.items():
        monkeypatch.setenv(name, value)
    return Clone.here()


def check_out(clone, branch="fix"):
    clone.check_out("origin", branch, f"refs/heads/{branch}")
    return git(clone.folder, "rev-parse", "HEAD")


def test_origin_comes_first_and_an_alias_is_seen_through(clone):
    git(clone.folder, "remote", "add", "another", "work:acme/app")
    git(clone.folder, "config", "url.https://git.example.com/.insteadOf", "work:")
    assert [name for name, _ in clone.remotes()] == ["origin", "another", "another", "."]
    assert ("another", "git.example.com/acme/app") in clone.remotes()


def test_checking_out_follows_the_branch_and_never_drops_a_commit(clone, remote):
    with pytest.raises(Failure, match="not pushed yet"):
        check_out(clone)
    for text in ("first", "second"):
        assert push_commit(remote, {"b.txt": text}, branch="fix") == check_out(clone)
    assert git(clone.folder, "rev-parse", "--abbrev-ref", "@{upstream}") == "origin/fix"
    mine = commit(clone.folder, {"mine.txt": "mine"})
    assert check_out(clone) == mine
    push_commit(remote, {"b.txt": "third"}, branch="fix")
    with pytest.raises(Failure, match="diverged"):
        check_out(clone)
    assert git(clone.folder, "rev-parse", "HEAD") == mine


def test_an_edit_that_is_in_the_way_stays(clone, remote):
    push_commit(remote, {"a.txt": "theirs"}, branch="fix")
    (clone.folder / "a.txt").write_text("mine")
    with pytest.raises(Failure, match="would be overwritten"):
        check_out(clone)
    assert (clone.branch, (clone.folder / "a.txt").read_text()) == ("main", "mine")


def test_a_forks_head_is_fetched_by_its_ref(clone, remote):
    head = push_commit(remote, {"b.txt": "b"}, branch="theirs")
    git(remote, "update-ref", "refs/pull/7/head", head)
    clone.check_out("origin", "fork-7", "refs/pull/7/head")
    assert (clone.branch, git(clone.folder, "rev-parse", "HEAD")) == ("fork-7", head)


@pytest.mark.parametrize("branch", ["--detach", "a:b", "*", "@{-1}"])
def test_a_branch_is_never_an_option_or_a_pattern(clone, branch):
    with pytest.raises(Failure, match="not a name that git takes"):
        check_out(clone, branch)
