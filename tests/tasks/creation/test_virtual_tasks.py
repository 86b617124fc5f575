"""Pull requests as tasks, and git with installation tokens, in real sandboxes."""

import pytest

from githubdata.models import GithubRepository, Installation
from githubdata.pulls import store_pull
from organizations.models import Repository, RepositoryAccess, TaskSummary
from sandboxes.actions import destroy_sandbox
from sandboxes.models import Sandbox
from sandboxes.tools import install
from tasks.creation.actions import create_task
from tasks.creation.virtual_tasks import open_task
from tasks.models import Session, Task
from tasks.operations.push import push_task
from tasks.operations.sync import sync_task
from tasks.scheduling.turn_status import end_turn
from tasks.turns.messages import send_message
from tasks.workspace.sandbox import live_shell
from tests.support.jobs import drain
from tests.support.repositories import LFS_ATTRIBUTES, git, needs_lfs
from tests.support.tasks import events, fresh
from tests.tasks.git.test_clone import add_submodules
from users.actions.tokens import create_api_token


class Linked:
    """A GitHub organization whose installation is linked to ours."""

    def __init__(self, github, organization):
        self.github, self.organization = github, organization
        self.author = github.user("author")
        self.account = github.organization("acme", admins=[self.author])
        self.installation = Installation.objects.create(
            id=github.install(self.account).id,
            organization=organization,
            account_id=self.account.id,
            account_login="acme",
        )
        self.web = self.add("web", {"README.md": "# Web\n"})

    def add(self, name, files):
        made = self.github.repository(self.account, name, files)
        repository = self.organization.repositories.create(
            name=made.full_name, kind=Repository.Kind.GITHUB, url=self.github.clone_url(made)
        )
        GithubRepository.objects.create(
            id=made.id,
            installation=self.installation,
            repository=repository,
            full_name=repository.name,
        )
        return made

    def row(self, made):
        return GithubRepository.objects.get(pk=made.id)

    def pull(self, branch, *, fork=None):
        """The id of the virtual task of a new pull request."""
        self.github.push(fork or self.web, branch, {"change.txt": "Proposed\n"})
        pull = self.github.open_pull(self.web, branch, by=self.author, fork=fork, title="A change")
        return store_pull(self.row(self.web), self.github.show.pull(pull, full=True)).task_id


@pytest.fixture
def linked(github, organization, settings, tools, set_isolation):
    set_isolation(True)
    install("claude")
    settings.FOUNDRY_ANTHROPIC_API_KEY = "never-used"
    yield Linked(github, organization)
    for sandbox in Sandbox.objects.all():
        destroy_sandbox(sandbox)


def check_out(task, by):
    """Run the jobs of a first message, then end its turn: no runner is here to take it."""
    session = task.sessions.get()
    turn = session.turns.first() or send_message(session, "Review it", by=by)
    drain()
    assert fresh(turn).status == "running", fresh(turn).error
    end_turn(turn.pk, "done")
    return lambda script: live_shell(task).run(["bash", "-c", script]).stdout.decode().strip()


def done(operation):
    drain()
    assert fresh(operation).status == "done", fresh(operation).error


def test_opening_one_makes_just_that_task_and_no_sandbox(linked, client, owner):
    wanted, other = linked.pull("one"), linked.pull("two")
    client.force_login(owner)

    for _ in range(2):
        page = client.get(f"/tasks/{wanted}/", follow=True)

    assert "Your first message checks out its branch" in page.text
    drain()
    assert list(Task.objects.values_list("pk", "title", "status")) == [(wanted, "A change", "open")]
    assert (Session.objects.count(), Sandbox.objects.count()) == (1, 0)
    assert dict(TaskSummary.objects.values_list("pk", "virtual")) == {wanted: False, other: True}


def test_it_is_missing_to_whoever_may_not_read_it(linked, client, owner, teammate, outsider):
    path = f"/api/v1/tasks/{linked.pull('one')}"

    def status(user):
        token = create_api_token(user, "Test", by=user)
        return client.get(path, headers={"Authorization": f"Bearer {token}"}).status_code

    assert (status(teammate), status(outsider), Task.objects.count()) == (404, 404, 0)
    assert status(owner) == 200


def test_the_first_message_checks_out_its_branch_and_an_expired_token_does_no_harm(linked, owner):
    task = open_task(owner, linked.pull("fix/a#1"))
    run = check_out(task, owner)
    assert run("git branch --show-current; cat change.txt") == "fix/a#1\nProposed"
    drain(ahead=2)
    assert [file["path"] for file in fresh(task).changeset.files] == ["change.txt"]
    assert run("grep -rl ghs_ . ~ 2>/dev/null") == ""

    linked.github.tokens.clear()
    Installation.objects.update(sealed_token="", token_expires_at=None)
    run("echo More >> change.txt")
    done(push_task(task, by=owner))

    assert git(linked.web.path, "show", "fix/a#1:change.txt") == "Proposed\nMore"


def test_a_forks_branch_is_read_from_the_pull_request_even_once_the_fork_is_gone(linked, owner):
    github = linked.github
    fork = github.fork(linked.web, github.user("stranger"))
    task = open_task(owner, linked.pull("main", fork=fork))
    assert task.sessions.get().mode == "ask"
    run = check_out(task, owner)
    assert (task.base, run("cat change.txt")) == ("main", "Proposed")

    github.push(fork, "main", {"later.txt": "Later\n"})
    github.delete(fork)
    done(sync_task(task, by=owner))

    assert run("cat later.txt") == "Later"


@needs_lfs
def test_private_submodules_and_lfs_come_only_as_far_as_the_person_may_read(linked, teammate):
    github, web = linked.github, linked.web
    inner = linked.add("inner", {"inner.txt": "Inner"})
    library = linked.add("Library", {".gitattributes": LFS_ATTRIBUTES, "data.bin": "Large"})
    secret = linked.add("secret", {"secret.txt": "Secret"})
    add_submodules(library.path, inner=("git@127.0.0.1:acme/inner.git", inner.path))
    add_submodules(
        web.path,
        library=("../Library.git", library.path),
        secret=(github.clone_url(secret), secret.path),
    )
    for made in (web, library, inner):
        RepositoryAccess.objects.create(repository=linked.row(made).repository, user=teammate)

    task = create_task(linked.row(web).repository, "Look around", agent="claude", by=teammate)
    run = check_out(task, teammate)

    assert run("cat library/data.bin library/inner/inner.txt; ls secret") == "LargeInner"
    (warning,) = events(task.sessions.get(), "notice")
    assert "submodule secret could not be cloned" in warning["text"]


def test_a_fork_gets_no_private_submodule(linked, owner):
    secret = linked.add("secret", {"secret.txt": "Secret"})
    fork = linked.github.fork(linked.web, linked.github.user("stranger"))
    add_submodules(fork.path, secret=(linked.github.clone_url(secret), secret.path))

    run = check_out(open_task(owner, linked.pull("main", fork=fork)), owner)

    assert run("ls -d secret; ls secret") == "secret"
