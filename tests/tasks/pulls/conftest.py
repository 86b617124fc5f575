"""A task in a repository of the stand-in. `owner` is alice there, and `teammate` is bob."""

import pytest
from django.test import Client

from foundry.core.secrets import seal
from githubdata.models import GithubRepository, Identity, Installation
from githubdata.pulls import refresh_pull, store_pull
from organizations.models import Repository, RepositoryAccess
from sandboxes.actions import destroy_sandbox, start_sandbox
from sandboxes.daemon import shell_of
from tasks import git
from tasks.core.selectors import task_pull
from tasks.creation.virtual_tasks import open_task
from tasks.workspace.changes import refresh_changes
from tasks.workspace.remotes import remote_of
from tasks.workspace.sandbox_records import get_or_create_sandbox, record_clone
from tests.support.jobs import drain
from tests.support.tasks import fresh, play
from users.actions.tokens import create_api_token


class Project:
    def __init__(self, github, owner, teammate):
        self.github, self.owner = github, owner
        self.alice, self.bob, self.stranger = map(github.user, ("alice", "bob", "stranger"))
        account = github.organization("acme", admins=[self.alice])
        self.web = github.repository(account, "web", {"README.md": "# Web\n"})
        github.grant(self.web, self.bob, "write")
        organization = owner.organizations.get()
        self.repository = organization.repositories.create(
            name="acme/web",
            kind=Repository.Kind.GITHUB,
            url=github.clone_url(self.web),
            status=Repository.Status.READY,
            default_branch="main",
        )
        installation = Installation.objects.create(
            id=github.install(account).id,
            organization=organization,
            account_id=account.id,
            account_login="acme",
        )
        self.row = GithubRepository.objects.create(
            id=self.web.id,
            installation=installation,
            repository=self.repository,
            full_name="acme/web",
            merge_methods=list(self.web.merge_methods),
        )
        for user, person in ((owner, self.alice), (teammate, self.bob)):
            token = seal(github.user_token(person).value)
            Identity.objects.create(id=person.id, user=user, login=person.login, sealed_token=token)
            RepositoryAccess.objects.create(repository=self.repository, user=user, can_write=True)

    def adopt(self, **fields):
        """A pull request that was opened on GitHub, and its task, which has no sandbox."""
        self.github.push(fields.get("fork") or self.web, "fix/a#1", {"change.txt": "Proposed\n"})
        self.pull = self.github.open_pull(self.web, "fix/a#1", by=self.alice, **fields)
        stored = store_pull(self.row, self.github.show.pull(self.pull, full=True))
        self.task = open_task(self.owner, stored.task_id)
        self.session = self.task.sessions.get()
        drain()
        return self.pull

    def catch_up(self):
        """What a webhook or a poll leads to."""
        refresh_pull(task_pull(self.task))


@pytest.fixture
def project(github, owner, teammate, set_isolation):
    set_isolation(True)
    return Project(github, owner, teammate)


@pytest.fixture
def repository(project):
    """Puts the shared fixture `task` on GitHub."""
    return project.repository


@pytest.fixture
def pull(project):
    return project.adopt()


@pytest.fixture
def clone(github, owner, teammate, tools):
    """`clone(task)` gives the task a real work tree, and returns what runs a script there."""
    sandboxes = []

    def make(task):
        link = get_or_create_sandbox(task)
        sandboxes.append(link.sandbox)
        start_sandbox(link.sandbox)
        remote = remote_of(task, write=False)
        ends = {"base": task.base, "branch": task.branch}
        cloned = git.clone(link.sandbox, remote, **ends, progress=lambda line: None)
        record_clone(link, base=cloned.base, taken=cloned.taken)
        task.refresh_from_db()

        def run(script):
            shell = shell_of(link.sandbox)
            assert shell.run(["bash", "-ec", script]).code == 0
            refresh_changes(task, shell)

        return run

    yield make
    for sandbox in sandboxes:
        destroy_sandbox(sandbox)


@pytest.fixture
def work(project, task, session, clone):
    """Runs a script in the work tree of `task`, whose first turn is over."""
    project.task = task
    play(session, ("agent_text", {"text": "Looking."}), ("tool_call", {"call": "1"}), SUMMARY)
    return clone(task)


SUMMARY = ("agent_text", {"text": "The redirect no longer loops."})


def ended(operation, status="done", *, ahead=0):
    drain(ahead)
    operation = fresh(operation)
    assert operation.status == status, (operation.error, operation.result)
    return operation


def api_of(user, headers=()):
    token = create_api_token(user, "Test", by=user)
    client = Client(headers={"Authorization": f"Bearer {token}", **dict(headers)})

    def call(method, path, /, **body):
        send = getattr(client, method.lower())
        if method == "GET":
            return send(f"/api/v1{path}")
        return send(f"/api/v1{path}", body, content_type="application/json")

    return call


def page_of(user):
    client = Client(headers={"HX-Request": "true"})
    client.force_login(user)
    return client
