import json
from dataclasses import dataclass
from html import unescape
from re import findall

import pytest
from django.core.cache import cache
from django.test import Client
from django.urls import reverse

from sandboxes.daemon import shell_of
from tasks.models import Task
from tasks.workspace.changes import refresh_changes
from tests.tasks.git.conftest import NEW_BASE, run
from users.actions.tokens import create_api_token


@pytest.fixture
def get(client, owner, session):
    """Asks for one of the pane's parts as the owner."""
    client.force_login(owner)
    cache.clear()

    def get(name, **query):
        url = reverse(f"review_{name}", args=[session.pk])
        return client.get(url, query, headers={"HX-Request": "true"})

    return get


@dataclass
class WorkTree:
    task: Task
    shell: object
    client: object
    get: object

    def base(self, script):
        run(self.shell, f"{script}\n{NEW_BASE}")

    def edit(self, script):
        run(self.shell, script)
        return refresh_changes(self.task, self.shell)

    def content(self, more="", name="changes", **query):
        """Follow the address that a list gives for its one file's lines."""
        (address,) = findall('data-content="(.*?)"', self.get(name, **query).text)
        return self.client.get(unescape(address) + more, headers={"HX-Request": "true"})


@pytest.fixture
def tree(task, sandbox, client, get):
    """The task's work tree, in a real sandbox."""
    task.sandboxes.create(sandbox=sandbox, cloned=True)
    Task.objects.update(base="main")
    task.refresh_from_db()
    shell = shell_of(sandbox)
    run(shell, "git init -qb task; git config user.name Owner; git config user.email o@example.com")
    return WorkTree(task, shell, client, get)


@pytest.fixture
def api(owner):
    """`api("PUT", path, body)` as the owner, or `by` someone else."""

    def call(method, path, body=None, *, by=owner, key=""):
        headers = {"Authorization": f"Bearer {create_api_token(by, 'Test', by=by)}"}
        headers |= {"Idempotency-Key": key} if key else {}
        content = "" if body is None else json.dumps(body)
        return Client().generic(
            method, f"/api/v1{path}", content, "application/json", headers=headers
        )

    return call
