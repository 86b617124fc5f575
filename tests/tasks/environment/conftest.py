"""A real repository whose tasks get real sandboxes. No agent runs."""

from uuid import uuid4, uuid5

import pytest

from foundry.core.secrets import seal
from organizations.models import Repository
from sandboxes.actions import delete_template, templates
from sandboxes.daemon import shell_of
from sandboxes.isolation import isolation
from sandboxes.models import Sandbox
from sandboxes.providers import provider_named
from tasks.creation.actions import create_task
from tasks.models import Environment, Task
from tasks.workspace.provision import provision_sandbox
from tasks.workspace.sandbox_records import get_or_create_sandbox
from tests.support.repositories import make_repository

needs_isolation = pytest.mark.skipif(
    not isolation().isolated, reason="Nothing is cached without bubblewrap."
)


class Started:
    """A task, and what its start-up showed."""

    def __init__(self, task):
        self.task, self.link = task, get_or_create_sandbox(task)
        self.steps, self.lines, self.warnings = [], [], []

    def furnish(self, heard=lambda lines: None, **options):
        def progress(lines):
            self.lines += lines.splitlines()
            heard(lines)

        def step(name, label, work):
            self.steps.append(name)
            work(progress)

        by, warn = self.task.owner, self.warnings.append
        provision_sandbox(self.task, self.link, by=by, step=step, warn=warn, **options)
        return self

    def sh(self, source):
        result = shell_of(self.link.sandbox).run(["bash", "-ec", source])
        assert result.code == 0, result.stderr
        return result.stdout.decode().strip()


class Project:
    def __init__(self, path, repository, owner):
        self.path, self.repository, self.owner = path, repository, owner

    def configure(self, **fields):
        Environment.objects.update_or_create(repository=self.repository, defaults=fields)

    def set(self, *, secret=False, **values):
        for name, value in values.items():
            fields = {"sealed_value": seal(value), "secret": secret}
            self.repository.variables.update_or_create(name=name, defaults=fields)

    def new_task(self, **fields):
        task = create_task(self.repository, "Work", agent="codex", by=self.owner)
        Task.objects.filter(pk=task.pk).update(**fields)
        task.refresh_from_db()
        return Started(task)

    def start(self, **fields):
        return self.new_task(**fields).furnish()

    def start_from_pull(self, branch):
        """As `materialize_task` makes one: under an id that is derived from its pull request's."""
        place = {"organization": self.repository.organization, "repository": self.repository}
        task = Task.objects.create(id=uuid5(uuid4(), "1"), owner=self.owner, branch=branch, **place)
        task.sessions.create(agent="codex")
        return Started(task).furnish()


@pytest.fixture
def project(transactional_db, organization, owner, tools, tmp_path):
    path = make_repository(tmp_path / "app.git", {"README.md": "# App\n"}, bare=True)
    repository = Repository.objects.create(
        organization=organization, name="app", kind="path", url=str(path), default_branch="main"
    )
    yield Project(path, repository, owner)
    for sandbox in Sandbox.objects.all():
        provider_named(sandbox.provider).destroy(sandbox.provider_id)
    for name in templates():
        delete_template(name)
