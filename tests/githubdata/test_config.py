import base64
import os
import subprocess
import sys

import pytest
from django.core.management import CommandError, call_command

from githubdata import config
from githubdata.client import app_client
from githubdata.models import App
from tests.support.github.state import key_pair

PASTED = {
    "literal newlines": lambda pem: pem.replace("\n", "\\n"),
    "quotes": lambda pem: '"' + pem.replace("\n", "\\r\\n") + '"',
    "CRLF": lambda pem: pem.replace("\n", "\r\n"),
    "one line": lambda pem: pem.replace("\n", " "),
    "base64": lambda pem: base64.b64encode(pem.encode()).decode(),
    "wrapped base64": lambda pem: f"'{base64.encodebytes(pem.encode()).decode()}'",
}


@pytest.mark.parametrize("how", PASTED)
def test_a_key_works_however_it_is_pasted(github, settings, how):
    settings.FOUNDRY_GITHUB_APP_PRIVATE_KEY = PASTED[how](key_pair()[0])
    assert config.app().private_key == key_pair()[0]
    assert app_client().get("/app")["id"] == github.app.id


@pytest.mark.parametrize(
    ("name", "value", "told"),
    [
        ("CLIENT_SECRET", "", "only in part. Set FOUNDRY_GITHUB_APP_CLIENT_SECRET."),
        ("ID", "Iv23abc", "FOUNDRY_GITHUB_APP_ID must be the number"),
        ("PRIVATE_KEY", "/etc/app.pem", "must hold the whole .pem file"),
        ("PRIVATE_KEY", "-----BEGIN RSA PRIVATE KEY-----", "must hold the whole .pem file"),
    ],
)
def test_a_wrong_setting_is_named(github, settings, client, owner, teammate, name, value, told):
    setattr(settings, f"FOUNDRY_GITHUB_APP_{name}", value)
    assert config.app() is None
    with pytest.raises(CommandError, match=told):
        call_command("sync_github")
    client.force_login(owner)
    assert told in client.get("/o/acme/settings/github/").text
    client.force_login(teammate)
    assert "A server administrator can see why" in client.get("/o/acme/settings/github/").text


def test_the_environment_wins_over_the_database(github, db):
    App.objects.create(github_id=99, slug="stored")
    assert config.app().id == github.app.id
    assert github.app.client_secret not in repr(config.app())


def test_github_says_where_the_app_is_installed_from(github, client, owner):
    client.force_login(owner)
    led_to = client.get("/o/acme/settings/github/install/")["Location"]
    assert led_to.startswith(f"{github.url}/github-apps/{github.app.slug}/installations/new?state=")


@pytest.mark.parametrize(
    ("typed", "api"),
    [
        ("", "https://api.github.com"),
        ("GitHub.example.com/", "https://github.example.com/api/v3"),
        ("https://acme.ghe.com", "https://api.acme.ghe.com"),
    ],
)
def test_the_api_follows_from_the_address(typed, api):
    script = "from foundry import settings; print(settings.FOUNDRY_GITHUB_API_URL)"
    environment = os.environ | {"FOUNDRY_GITHUB_URL": typed}
    shown = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert shown.strip() == api
