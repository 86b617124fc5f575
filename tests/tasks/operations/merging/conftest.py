"""A task with a real sandbox, real jobs and a real remote, driven through the API."""

import pytest

from tests.support.jobs import drain
from tests.support.repositories import fresh_clone, git
from tests.support.tasks import fresh
from tests.tasks.pulls.conftest import api_of, page_of
from tests.tasks.workspace.conftest import origin, start  # noqa: F401


class Job:
    """A task, as a person uses it."""

    def __init__(self, driven, origin):  # noqa: F811
        self.driven, self.origin = driven, origin
        self.task, self.session, self.run = driven.task, driven.session, driven.run
        self.branch, self.api = self.task.branch, api_of(self.task.owner)

    def turn(self, script):
        self.driven.say()
        self.driven.finish(script)
        return self.driven.turn

    def post(self, path, status="done", /, **body):
        answer = self.api("POST", path, **body)
        assert answer.status_code == 202, answer.text
        drain()
        job = self.api("GET", f"/jobs/{answer.json()['job']}").json()
        assert status in (None, job["status"]), job
        return job

    def do(self, verb, status="done", **body):
        return self.post(f"/tasks/{self.task.pk}/{verb}", status, **body)

    def get(self, path=""):
        return self.api("GET", f"/tasks/{self.task.pk}{path}").json()

    def changes(self):
        return [file["path"] for file in self.get("/changes")["files"]]

    def changeset(self):
        self.changes()
        return fresh(self.task).changeset

    def page(self):
        return page_of(self.task.owner).get(self.session.get_absolute_url()).text

    def on_main(self, path):
        return git(self.origin, "show", f"main:{path}")

    def files_on(self, branch="main"):
        return git(self.origin, "ls-tree", "-r", "--name-only", branch).split("\n")

    def log(self, revisions="main", form="%s"):
        return git(self.origin, "log", f"--format={form}", revisions, "--").split("\n")

    def tip(self, branch="main"):
        return git(self.origin, "for-each-ref", "--format=%(objectname)", f"refs/heads/{branch}")

    def merge_on_host(self, method):
        """As a git host's own merge button does."""
        clone, branch = fresh_clone(self.origin, "main"), f"origin/{self.branch}"
        if method == "merge":
            git(clone, "merge", "--no-ff", "-m", "Merged on the host", branch)
        elif method == "squash":
            git(clone, "merge", "--squash", branch)
            git(clone, "commit", "-m", "Squashed on the host")
        else:
            git(clone, "checkout", "--detach", branch)
            git(clone, "rebase", "--force-rebase", "main")
        git(clone, "push", "origin", "HEAD:main")
        return self.tip()


@pytest.fixture
def begin(start, origin):  # noqa: F811
    """`begin(script)` gives a task whose first turn has run the script."""

    def begin(script=":"):
        driven = start(prestart=False)
        driven.finish(script)
        return Job(driven, origin)

    return begin


def drop_last_commit(repository):
    git(repository, "update-ref", "refs/heads/main", "main^")


def serve_hook(repository, script, name="pre-receive"):
    (hook := repository / "hooks" / name).write_text(f"#!/bin/bash\n{script}\n")
    hook.chmod(0o755)
    return hook
