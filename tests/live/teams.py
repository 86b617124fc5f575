"""An organization of a test's own, whose keys lead to a model server of that test's own."""

from contextlib import suppress
from uuid import uuid4

import psutil

from tests.support.repositories import make_repository
from tests.support.site import Task
from tests.support.waiting import until

CANARY = "canary-key-5f0c81d2a7e94b36"
TOKENS = ("input_tokens", "cached_tokens", "output_tokens")


class Team:
    def __init__(self, site, provider):
        self.site, self.provider, self.owner = site, provider, site.owner
        self.path = f"/orgs/{self.owner.post('/orgs', name=f'Team {uuid4().hex[:8]}')['slug']}"
        self.call("PUT", f"/server/model-keys/{self.path[6:]}", allowed=False)
        self.save_keys(CANARY)

    def call(self, method, path, /, **body):
        return self.site.api(method, path, body or None, self.owner.token)

    def save_keys(self, key, path=None, **more):
        for name, url in (("anthropic", self.provider.url), ("openai", f"{self.provider.url}/v1")):
            self.call(
                "PUT", f"{path or self.path}/model-keys/{name}", key=key, base_url=url, **more
            )

    def repository(self, **environment):
        folder = self.site.folder / "repositories" / uuid4().hex[:8] / "app"
        remote = make_repository(folder, {"README.md": "# App\n"}, bare=True)
        repo = self.owner.post(f"{self.path}/repos", url=str(remote))["id"]
        if environment:
            self.call("PATCH", f"/repos/{repo}/environment", **environment)
        return repo

    def task(self, prompt, *, repo=None, agent="codex"):
        body = {"repo": repo or self.repository(), "prompt": prompt, "agent": agent, "mode": "auto"}
        self.site.tasks.append(
            task := Task(self.owner, self.owner.post(f"{self.path}/tasks", **body), None)
        )
        return task

    def usage(self):
        return self.owner.get(f"{self.path}/usage")

    def tokens(self):
        usage = self.usage()
        return [usage[name] for name in TOKENS]

    def assert_counts_agree(self):
        """A side call may end after its turn, and is then added."""
        with suppress(AssertionError):
            until(lambda: self.tokens() == self.provider.tokens, seconds=20, every=0.2)
        assert self.tokens() == self.provider.tokens


def gateway_of(site):
    for process in site.leftovers():
        with suppress(psutil.Error):
            if "sandboxes.gateway" in process.cmdline():
                return process
    return None
