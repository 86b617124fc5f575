import json
from urllib.parse import parse_qsl, urlsplit

import pytest
import requests

from auditlog.models import AuditEntry
from githubdata import config
from githubdata.client import app_client
from githubdata.manifest import github_can_reach_us
from githubdata.models import App

PAGE = "/o/acme/settings/github/"


@pytest.fixture
def begin(github_without_app, client, owner):
    client.force_login(owner)
    return lambda **form: client.post(f"{PAGE}app/", {"name": "Our Foundry"} | form)


@pytest.fixture
def confirm(github):
    """Play the browser on GitHub, and return the query that it is sent back with."""

    def post(response):
        with requests.Session() as http:
            http.trust_env = False
            url = response.context["action"]
            http.post(url, {"manifest": response.context["manifest"]}).raise_for_status()
            back = http.post(url, {"code": [*github.manifests][-1]}, allow_redirects=False)
        assert urlsplit(back.headers["Location"]).path == "/github/created/"
        return dict(parse_qsl(urlsplit(back.headers["Location"]).query))

    return post


@pytest.mark.parametrize("github", ["root", "enterprise"], indirect=True)
def test_an_administrator_creates_the_app_on_a_laptop(github, begin, confirm, client):
    leaving = begin()
    assert f"form-action {github.url};" in leaving["Content-Security-Policy"]
    page = client.get("/github/created/", confirm(leaving), follow=True).text

    assert "Created the GitHub App our-foundry" in page
    assert "Polling keeps everything up to date" in page
    assert app_client().get("/app")["slug"] == "our-foundry"
    assert config.app().url == f"{github.url}/github-apps/our-foundry"
    assert "workflows" not in github.app.permissions
    assert "http://127.0.0.1:8000/accounts/github/login/callback/" in github.app.callback_urls
    kept = f"{App.objects.values().get()} {list(AuditEntry.objects.values())} {page}"
    assert github.app.client_secret not in kept
    assert "PRIVATE KEY" not in kept


@pytest.mark.parametrize("typed", ["acme", " @acme ", "https://github.com/orgs/acme/people"])
def test_an_organization_can_own_it(github, begin, confirm, client, settings, typed):
    settings.FOUNDRY_URL = "https://foundry.example.com"
    acme = github.organization("acme")
    client.get("/github/created/", confirm(begin(owner=typed, workflows="on")))
    assert github.app.owner is acme
    assert github.app.permissions["workflows"] == "write"
    assert "pull_request" in github.app.manifest["default_events"]
    assert config.app().webhook_secret == github.app.webhook_secret


def test_the_browser_comes_back_to_the_host_that_it_is_signed_in_on(begin, client):
    response = client.post(f"{PAGE}app/", {"name": "Ours"}, headers={"Host": "localhost:8000"})
    described = json.loads(response.context["manifest"])
    assert described["redirect_url"] == "http://localhost:8000/github/created/"
    assert len(described["callback_urls"]) == 2


@pytest.mark.parametrize(
    ("host", "from_github", "from_enterprise"),
    [
        ("localhost:8000", False, False),
        ("[::1]:8000", False, False),
        ("192.168.1.5", False, True),
        ("foundry.internal", False, True),
        ("foundry.example.com", True, True),
    ],
)
def test_a_webhook_is_asked_for_only_where_it_can_arrive(
    settings, host, from_github, from_enterprise
):
    settings.FOUNDRY_URL = f"http://{host}"
    assert github_can_reach_us() == from_github
    settings.FOUNDRY_GITHUB_URL = "https://github.example.com"
    assert github_can_reach_us() == from_enterprise


def test_a_bad_owner_is_refused_and_the_form_kept(begin):
    response = begin(owner="../acme")
    assert response.status_code == 400
    assert 'value="Our Foundry"' in response.text


def test_only_a_server_administrator_may_begin(begin, owner):
    owner.is_admin = False
    owner.save()
    assert begin().status_code == 403


@pytest.mark.parametrize(
    ("wrong", "told"), [({"state": "other"}, "not begun in this"), ({"code": "old"}, "has expired")]
)
def test_a_wrong_return_creates_nothing(begin, confirm, client, wrong, told):
    assert told in client.get("/github/created/", confirm(begin()) | wrong).text
    assert not App.objects.exists()


def test_after_an_outage_a_reload_finishes(github, begin, confirm, client):
    back = confirm(begin())
    github.down(times=1)
    assert "Reload this page" in client.get("/github/created/", back).text
    client.get("/github/created/", back)
    assert config.app()


def test_a_second_app_needs_the_first_removed(begin, confirm, client, organization):
    client.get("/github/created/", confirm(begin()))
    installation = organization.installations.create(id=1, account_id=1, account_login="acme")
    assert begin().status_code == 409
    client.post(f"{PAGE}app/remove/")
    installation.refresh_from_db()
    assert installation.status == "removed"
    assert begin().status_code == 200
