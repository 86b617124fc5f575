"""Trust in a fork ends before other files than the trusted ones enter its sandbox."""

import pytest
from django.urls import reverse

from foundry.core.errors import Conflict
from sandboxes.daemon import shell_of
from tasks import git
from tasks.core.recipes import is_trusted, recipe_for
from tasks.environment.actions import configure_environment, set_variables, trust_fork
from tasks.git.branch_update import update_after_checkout
from tasks.models import Operation, Setup
from tasks.operations.actions import request_operation
from tasks.operations.rewind import undo_operation
from tasks.operations.sync import sync_task
from tasks.workspace.provision import provision_sandbox
from tasks.workspace.sandbox import running_sandbox
from tests.support.tasks import events, fresh
from tests.tasks.pulls.conftest import api_of, ended, page_of

SECRET = "hunter2-hunter2"


class Fork:
    def __init__(self, project, clone):
        self.project, self.github = project, project.github
        self.source = self.github.fork(project.web, project.stranger)
        self.pull, self.task = project.adopt(fork=self.source), project.task
        clone(self.task)
        self.link = self.task.sandboxes.get()
        Setup.objects.create(link=self.link, status=Setup.Status.WITHHELD)
        set_variables(project.repository, {"TOKEN": SECRET}, secret=True, by=project.owner)

    def push(self):
        self.github.push(self.source, self.pull.head, {"later.txt": "Not read by anybody\n"})

    def sh(self, script):
        shell = shell_of(running_sandbox(self.task))
        return shell.run(["bash", "-c", script]).stdout.decode().strip()

    def hold_the_secret(self):
        self.sh(f"TOKEN={SECRET} setsid -f sleep 600 </dev/null >/dev/null 2>&1")

    def is_the_secret_held(self):
        return bool(self.sh("grep -ls 'TOKEN=hunter[2]' /proc/[0-9]*/environ"))


@pytest.fixture
def fork(project, clone):
    return Fork(project, clone)


@pytest.fixture
def trusted(fork, owner):
    trust_fork(fork.task, by=owner)
    fork.hold_the_secret()
    assert fork.is_the_secret_held()
    return fork


def test_trust_and_its_processes_end_before_a_new_commit_comes_in(trusted, owner, monkeypatch):
    seen, take = [], git.syncing.copy_fetched

    def copy_fetched(*arguments, **options):
        seen.append((is_trusted(fresh(trusted.task)), trusted.is_the_secret_held()))
        return take(*arguments, **options)

    monkeypatch.setattr(git.syncing, "copy_fetched", copy_fetched)
    trusted.push()
    ended(sync_task(trusted.task, by=owner))
    assert (seen, trusted.sh("cat later.txt")) == ([(False, False)], "Not read by anybody")


def test_a_sync_that_fails_after_the_forks_commits_leaves_no_trust(trusted, owner, monkeypatch):
    def fail(*arguments, **options):
        raise git.GitError("Could not update a submodule.")

    monkeypatch.setattr(git.syncing, "update_after_checkout", fail)
    trusted.push()
    ended(sync_task(trusted.task, by=owner), "failed")
    assert trusted.sh("ls later.txt") == "later.txt"
    assert recipe_for(fresh(trusted.task)).surroundings.secrets == {}
    assert not trusted.is_the_secret_held()
    assert "no longer trusted" in events(trusted.project.session, "notice")[0]["text"]

    # The task still knows only the commit that was read, and the files are those of another.
    with pytest.raises(Conflict, match="did not finish"):
        trust_fork(trusted.task, by=owner)
    monkeypatch.setattr(git.syncing, "update_after_checkout", update_after_checkout)
    ended(sync_task(trusted.task, by=owner))
    trust_fork(trusted.task, commit=trusted.pull.head_sha, by=owner)


def test_undoing_a_revert_of_the_forks_file_ends_the_trust(fork, owner):
    reverted = ended(
        request_operation(fork.task, Operation.Kind.REVERT, path="change.txt", by=owner)
    )
    trust_fork(fork.task, by=owner)
    ended(undo_operation(reverted, by=owner))
    assert (fork.sh("cat change.txt"), is_trusted(fresh(fork.task))) == ("Proposed", False)


def test_a_sync_of_the_base_alone_keeps_the_trust(trusted, project, owner):
    project.github.push(project.web, "main", {"ours.txt": "From the team\n"})
    ended(sync_task(trusted.task, by=owner))
    assert trusted.sh("ls ours.txt") == "ours.txt"
    assert (is_trusted(fresh(trusted.task)), trusted.is_the_secret_held()) == (True, True)


def test_a_rewind_to_an_earlier_commit_of_the_fork_ends_the_trust(trusted, owner):
    tree = trusted.sh("git rev-parse 'HEAD^^{tree}'")
    back = {"tree": tree, "to": "before", "crosses_sync": True}
    ended(request_operation(trusted.task, Operation.Kind.REWIND, **back, by=owner))
    assert (is_trusted(fresh(trusted.task)), trusted.is_the_secret_held()) == (False, False)


def test_a_secret_that_setup_left_on_the_disk_is_named(fork, project, owner):
    configure_environment(project.repository, setup_script='echo "$TOKEN" >~/.npmrc', by=owner)
    trust_fork(fork.task, by=owner)
    link = fork.task.sandboxes.get()
    provision_sandbox(
        fork.task, link, by=owner, step=lambda name, label, work: work(lambda line: None)
    )
    fork.push()
    ended(sync_task(fork.task, by=owner))
    notice = events(project.session, "notice")[0]["text"]
    assert "wrote the secret TOKEN to ~/.npmrc. Rebuild the sandbox" in notice


def test_only_the_commit_that_was_seen_is_trusted(fork, project, owner):
    seen, page = fork.pull.head_sha, page_of(owner)
    assert f'value="{seen}"' in page.get(reverse("session_state", args=[project.session.pk])).text
    fork.push()
    syncing = sync_task(fork.task, by=owner)
    with pytest.raises(Conflict, match="may be changing"):
        trust_fork(fork.task, by=owner)
    ended(syncing)

    page.post(reverse("trust_fork", args=[fork.task.pk]), {"commit": seen})
    refused = api_of(owner)("POST", f"/tasks/{fork.task.pk}/trust", commit=seen)
    assert (refused.status_code, is_trusted(fresh(fork.task))) == (409, False)
    page.post(reverse("trust_fork", args=[fork.task.pk]), {"commit": fork.pull.head_sha})
    assert is_trusted(fresh(fork.task))
