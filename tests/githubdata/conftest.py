from datetime import timedelta

import pytest
from django.utils import timezone

from foundry.core.jobs import enqueue
from foundry.core.models import Job
from foundry.core.secrets import seal
from githubdata.actions.installations import link_installation
from githubdata.models import Identity, Installation, PullRequest
from organizations.models import Repository, TaskSummary
from tasks.creation.actions import create_task
from tests.support.jobs import drain

heard = []


def hear(pull, news):
    heard.extend(news)


def connect(github, user, account):
    token = seal(github.user_token(account).value)
    Identity.objects.create(id=account.id, user=user, login=account.login, sealed_token=token)


class Acme:
    """The GitHub organization acme, with the repository `web`. `alice` is our owner's account."""

    def __init__(self, github, organization, owner, client):
        self.github, self.organization = github, organization
        self.owner, self.client = owner, client
        self.alice = github.user("alice")
        self.account = github.organization("acme", admins=[self.alice])
        self.web = github.repository(self.account, "web", {"README.md": "# Web\n"})
        self.installed = github.install(self.account)
        connect(github, owner, self.alice)
        client.force_login(owner)

    def link(self):
        link_installation(self.organization, self.installed.id, by=self.owner)
        self.github.hooks.drop()
        drain()
        return self

    @property
    def installation(self):
        return Installation.objects.get(pk=self.installed.id)

    @property
    def repository(self):
        return Repository.objects.get(github=self.web.id)

    def poll(self):
        self.github.hooks.drop()
        enqueue("github.poll", "poll")
        return drain()

    def deliver(self, **how):
        self.github.hooks.deliver(self.client, **how)
        return drain()

    def pull(self, branch="fix", **fields):
        self.github.push(fields.get("fork", self.web), branch, {"fix.txt": branch})
        return self.github.open_pull(self.web, branch, by=self.alice, **fields)

    def pulls(self, count, repository=None):
        return self.github.many_pulls(repository or self.web, count, by=self.alice)

    def task(self, repository=None):
        """One whose agent never starts."""
        task = create_task(repository or self.repository, "Fix it", agent="claude", by=self.owner)
        later = timezone.now() + timedelta(days=1)
        Job.objects.filter(name__startswith="tasks.").update(due_at=later)
        return task

    def page(self):
        return self.client.get("/o/acme/settings/github/").text


@pytest.fixture
def unlinked(github, organization, owner, client, set_isolation):
    set_isolation(True)
    return Acme(github, organization, owner, client)


@pytest.fixture
def acme(unlinked):
    return unlinked.link()


@pytest.fixture
def news(settings):
    """What tasks are told, in place of their own handlers."""
    handlers = {"pull_request.changed": [f"{__name__}.hear"]}
    settings.FOUNDRY_EVENT_HANDLERS = settings.FOUNDRY_EVENT_HANDLERS | handlers
    heard.clear()
    return heard


def virtual():
    return TaskSummary.objects.filter(virtual=True)


def stored(pull):
    return PullRequest.objects.get(pk=pull.id)
