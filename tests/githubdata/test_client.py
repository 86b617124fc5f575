import pytest
from django.core.exceptions import ValidationError

from githubdata import client as api
from githubdata.client import Client, GithubError, RateLimited, Unavailable, installation_client
from githubdata.models import GithubRepository
from githubdata.pull_writes import MARK_READY
from githubdata.tokens import git_token


@pytest.fixture
def call(acme):
    return installation_client(acme.installation)


def test_one_token_serves_until_github_refuses_it(acme, github, call):
    call.get("/repos/acme/web")
    assert len(github.asked("access_tokens")) == 1
    github.expire_tokens()
    assert call.get("/repos/acme/web")["name"] == "web"
    assert len(github.asked("access_tokens")) == 2
    assert "ghs_" not in acme.installation.sealed_token


def test_a_write_to_a_former_name_stays_a_write(acme, github, call):
    github.push(acme.web, "fix", {"a.txt": "A"})
    github.rename(acme.web, "site")
    assert call.post("/repos/acme/web/pulls", title="Fix", head="fix", base="main")["number"] == 1


@pytest.mark.parametrize("status", [403, 429])
@pytest.mark.parametrize("secondary", [False, True])
def test_a_rate_limit_says_how_long_to_wait(github, call, status, secondary):
    github.rate_limit(600, secondary=secondary, status=status)
    with pytest.raises(RateLimited) as caught:
        call.get("/repos/acme/web")
    assert 500 < caught.value.seconds <= 601


def test_graphqls_rate_limit_is_known_despite_its_status_200(github, call):
    github.rate_limit(600, matching="graphql")
    with pytest.raises(RateLimited) as caught:
        call.graphql(MARK_READY, id="PR_1")
    assert 500 < caught.value.seconds <= 601


def test_a_refusal_is_put_in_words(call):
    with pytest.raises(GithubError, match=r"GitHub refused: Validation Failed\. head is invalid\."):
        call.post("/repos/acme/web/pulls", title="Fix", head="missing", base="main")


def test_a_slow_answer_is_given_up_on(github, call, monkeypatch):
    monkeypatch.setattr(api, "TIMEOUT", 0.05)
    github.slow()
    with pytest.raises(Unavailable, match="took too long"):
        call.get("/repos/acme/web")


@pytest.mark.parametrize("github", ["enterprise"], indirect=True)
def test_a_token_goes_nowhere_but_to_the_api(github):
    with pytest.raises(GithubError, match="outside FOUNDRY_GITHUB_API_URL"):
        Client("secret").get(f"{github.url}/elsewhere")
    assert not github.requests


@pytest.mark.parametrize("count", [99, 100, 150])
def test_a_change_on_any_page_of_a_list_is_noticed(acme, github, call, count):
    pull, path = acme.pulls(1)[0], "/repos/acme/web/issues/1/comments"
    for _ in range(count):
        github.comment(pull, "Earlier", by=acme.alice)
    _, etags = call.list_if_changed(path, {})
    github.comment(pull, "Later", by=acme.alice)
    items, etags = call.list_if_changed(path, etags)
    assert (len(items), items[-1]["body"]) == (count + 1, "Later")


def test_a_git_token_reaches_only_what_was_named(acme, github):
    library, _ = (github.repository(acme.account, name) for name in ("library", "secret"))
    acme.poll()
    also = [GithubRepository.objects.get(pk=library.id)]
    token = github.tokens[git_token(acme.repository, write=False, also=also)]
    assert token.repositories == [acme.web, library]
    assert token.permissions == {"metadata": "read", "contents": "read"}


def test_a_git_token_may_change_workflows_only_if_the_app_may(acme, github):
    def permissions():
        return github.tokens[git_token(acme.repository, write=True)].permissions

    acme.installed.permissions.pop("workflows", None)
    acme.poll()
    assert "workflows" not in permissions()
    acme.installed.permissions["workflows"] = "write"
    acme.poll()
    assert permissions()["workflows"] == "write"


def test_a_git_token_is_refused_in_words(acme, github):
    github.suspend(acme.installed)
    with pytest.raises(ValidationError, match=r"no access to acme/web.*suspended"):
        git_token(acme.repository, write=True)
