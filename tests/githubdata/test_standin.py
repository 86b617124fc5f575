"""The stand-in refuses what GitHub refuses, or the tests that rely on it would prove little."""

import time
from types import SimpleNamespace

import jwt
import pytest
import requests

from tests.support.github import contract
from tests.support.github.routing import API
from tests.support.github.state import key_pair
from tests.support.repositories import LFS_ATTRIBUTES, commit, fresh_clone, git, needs_lfs


@pytest.fixture
def world(github):
    alice = github.user("alice")
    acme = github.organization("acme", admins=[alice])
    web = github.repository(acme, "web", {"README.md": "# Web\n"})
    installation = github.install(acme)
    token = github.installation_token(installation).value

    def call(method, path, body=None, token=token, **headers):
        headers["Authorization"] = f"Bearer {token}"
        with requests.Session() as http:
            http.trust_env = False
            return http.request(method, github.api_url + path, json=body, headers=headers)

    return SimpleNamespace(**locals())


def clone(github, repository, token):
    url = github.clone_url(repository).replace("//", f"//x-access-token:{token}@")
    return fresh_clone(repository.path, url=url)


@pytest.mark.parametrize(
    ("method", "path", "body"),
    [
        ("GET", "/repos/acme/web/pull", None),
        ("GET", "/repos/acme/web/pulls?state=merged", None),
        ("GET", "/repos/acme/web/pulls?since=today", None),
        ("POST", "/repos/acme/web/pulls", {"title": "Fix", "head": "fix"}),
        ("PATCH", "/repos/acme/web/pulls/1", {"draft": False}),
    ],
)
def test_a_request_outside_the_description_is_a_violation(github, world, method, path, body):
    assert not world.call(method, path, body).ok
    assert github.violations.pop().startswith(method)


@needs_lfs
def test_git_honours_the_scope_and_life_of_a_token(github, world):
    other = github.repository(world.acme, "other")
    claims = {"iss": str(github.app.id), "iat": int(time.time()), "exp": int(time.time()) + 60}
    narrow = {"repository_ids": [world.web.id], "permissions": {"contents": "read"}}
    path = f"/app/installations/{world.installation.id}/access_tokens"
    assert world.call("POST", path, narrow).status_code == 401
    signed = jwt.encode(claims, key_pair()[0], "RS256")
    reading = world.call("POST", path, narrow, signed).json()["token"]

    with pytest.raises(AssertionError, match="403"):
        git(clone(github, world.web, reading), "push", "origin", "HEAD:fix")
    other.path.parent.mkdir()
    with pytest.raises(AssertionError, match="not found"):
        clone(github, other, reading)

    folder = clone(github, world.web, world.token)
    git(folder, "lfs", "install", "--local")
    commit(folder, {".gitattributes": LFS_ATTRIBUTES, "a.bin": "Large"})
    git(folder, "push")
    assert (clone(github, world.web, reading) / "a.bin").read_text() == "Large"

    github.protect(world.web, "main")
    commit(folder, {"b.txt": "B"})
    with pytest.raises(AssertionError, match="GH006"):
        git(folder, "push")
    github.expire_tokens()
    with pytest.raises(AssertionError, match="Authentication failed"):
        git(folder, "fetch")


@pytest.mark.parametrize(("method", "commits"), [("merge", 5), ("squash", 3), ("rebase", 4)])
def test_pull_requests_are_really_merged(github, world, method, commits):
    asked = {"title": "Fix", "head": "fix/a#1", "base": "main"}
    assert world.call("POST", "/repos/acme/web/pulls", asked).status_code == 422
    first = github.push(world.web, "fix/a#1", {"a.txt": "A"})
    assert world.call("POST", "/repos/acme/web/pulls", asked).status_code == 201
    assert "already exists" in world.call("POST", "/repos/acme/web/pulls", asked).text
    head = github.push(world.web, "fix/a#1", {"b.txt": "B"})
    github.push(world.web, "main", {"c.txt": "C"})
    assert git(world.web.path, "rev-parse", "refs/pull/1/head") == head

    def merge(sha):
        body = {"sha": sha, "merge_method": method}
        return world.call("PUT", "/repos/acme/web/pulls/1/merge", body).status_code

    assert [merge(first), merge(head), merge(head)] == [409, 200, 405]
    assert git(world.web.path, "rev-list", "--count", "main") == str(commits)
    assert git(world.web.path, "show", "main:b.txt") == "B"


@pytest.mark.parametrize("github", ["root", "enterprise"], indirect=True)
def test_lists_are_paged_and_conditional_and_follow_a_rename(github, world):
    github.many_pulls(world.web, 150, by=world.alice)
    github.rename(world.web, "site")
    first = world.call("GET", "/repos/acme/web/pulls?per_page=100")
    following = first.links["next"]["url"].removeprefix(github.api_url)
    second = world.call("GET", following)
    assert (len(first.json()), len(second.json())) == (100, 50)
    unchanged = world.call("GET", following, **{"If-None-Match": second.headers["ETag"]})
    assert unchanged.status_code == 304


def test_every_route_is_in_the_description():
    assert {f"{route.method} {route.template}" for route in API} <= contract.operations().keys()
