"""`emulate`, a GitHub emulator that others wrote, as a check on our own stand-in.

    def test_something(emulated):
        site, emulator = emulated
        emulator.api("GET", "/repos/acme/web/pulls")

It has alice (an admin of acme), bob (a member) and carol, the private repository acme/web, and the
App installed on acme as `INSTALLATION`. It has no git over HTTP, GraphQL, token refresh or
/user/installations, and it accepts much that GitHub refuses, so it is no test of errors.
"""

import json
import subprocess
from urllib.parse import parse_qsl, urlsplit

import pytest
import requests

from sandboxes.tools import NODE
from tests.support.github.state import PERMISSIONS, App, key_pair
from tests.support.npm import installed
from tests.support.server import free_port
from tests.support.site import Site
from tests.support.waiting import until

VERSION = "0.12.2"
INSTALLATION = 100
EVENTS = ["pull_request", "pull_request_review", "issue_comment", "check_run", "organization"]


class Emulator:
    def __init__(self, folder):
        self.folder, self.app, self.port = folder, App(), free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.process, self.http = None, requests.Session()
        self.http.trust_env = False
        self.environment = {
            "FOUNDRY_GITHUB_URL": self.url,
            "FOUNDRY_GITHUB_API_URL": self.url,
            "FOUNDRY_GITHUB_APP_ID": str(self.app.id),
            "FOUNDRY_GITHUB_APP_CLIENT_ID": self.app.client_id,
            "FOUNDRY_GITHUB_APP_CLIENT_SECRET": self.app.client_secret,
            "FOUNDRY_GITHUB_APP_PRIVATE_KEY": key_pair()[0],
            "FOUNDRY_GITHUB_APP_WEBHOOK_SECRET": self.app.webhook_secret,
        }

    def start(self, foundry_url):
        package = installed(f"emulate-{VERSION}", f"emulate@{VERSION}") / "node_modules/emulate"
        seed, log = self.folder / "seed.json", self.folder / "emulator.log"
        seed.write_text(json.dumps(self._seed(foundry_url)))
        command = [NODE / "bin/node", package / "dist/index.js", "start", "--service", "github"]
        command += ["--host", "127.0.0.1", "--port", str(self.port), "--base-url", self.url]
        with log.open("w") as output:
            self.process = subprocess.Popen(
                [*command, "--seed", seed],
                cwd=self.folder,
                env={"HOME": str(self.folder)},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )

        def answers():
            assert self.process.poll() is None, log.read_text()
            try:
                return self.api("GET", "/user")
            except requests.ConnectionError:
                return None

        until(answers, "the emulator to start")

    def close(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def api(self, method, path, body=None, *, login="alice"):
        headers = {"Authorization": f"Bearer token-of-{login}"}
        response = self.http.request(method, self.url + path, json=body, headers=headers)
        assert response.ok, f"{method} {path} gave {response.status_code}: {response.text}"
        return response.json() if response.content else None

    def agree(self, url, login):
        """Where the authorization page at `url` sends that person."""
        self.http.get(url).raise_for_status()
        form = dict(parse_qsl(urlsplit(url).query)) | {"login": login}
        response = self.http.post(f"{self.url}/login/oauth/callback", form, allow_redirects=False)
        return response.headers["Location"]

    def _seed(self, foundry_url):
        app, people = self.app, ("alice", "bob", "carol")
        members = [{"login": "alice", "role": "admin"}, {"login": "bob", "role": "member"}]
        oauth = {"client_id": app.client_id, "client_secret": app.client_secret, "name": app.name}
        oauth["redirect_uris"] = [f"{foundry_url}/accounts/github/login/callback/"]
        installation = {"installation_id": INSTALLATION, "account": "acme"}
        github_app = {
            "app_id": app.id,
            "slug": app.slug,
            "name": app.name,
            "private_key": key_pair()[0],
            "permissions": PERMISSIONS,
            "events": EVENTS,
            "webhook_url": f"{foundry_url}/webhooks/github/",
            "webhook_secret": app.webhook_secret,
            "installations": [installation | {"repository_selection": "all"}],
        }
        return {
            "tokens": {f"token-of-{login}": {"login": login} for login in people},
            "github": {
                "users": [{"login": login, "email": f"{login}@example.com"} for login in people],
                "orgs": [{"login": "acme", "members": members}],
                "repos": [{"owner": "acme", "name": "web", "private": True, "auto_init": True}],
                "oauth_apps": [oauth],
                "apps": [github_app],
            },
        }


@pytest.fixture(scope="module")
def emulated(tmp_path_factory, model):
    """A real server, and the emulator as its GitHub. The installation is not yet linked."""
    emulator = Emulator(tmp_path_factory.mktemp("emulator"))
    site = Site(tmp_path_factory.mktemp("emulated"), model, **emulator.environment)
    try:
        emulator.start(site.url)
        with site:
            yield site, emulator
            assert "Traceback" not in site.log(), site.log()
    finally:
        emulator.close()
