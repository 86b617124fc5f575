"""A new task takes a prewarmed sandbox whose clone the remote confirmed while the person typed."""

import sys
from dataclasses import replace
from datetime import timedelta

import pytest
from django.db import connection
from django.db.models import F
from django.utils import timezone

from foundry.core.models import Job
from sandboxes.actions import equip
from sandboxes.daemon import shell_of
from sandboxes.wrapped import WrappedShell
from tasks.creation.actions import create_task
from tasks.models import PreparedSandbox, Task
from tasks.workspace.confirming import FRESH_FOR, SHORTEST_INTERVAL, confirmed_base
from tasks.workspace.first_checkpoint import recall
from tasks.workspace.prewarm import request_prewarm
from tasks.workspace.sandbox import author_of
from tests.support.jobs import drain
from tests.support.repositories import git, push_commit
from tests.support.tasks import fresh
from tests.tasks.workspace.conftest import Driven

CONFIRMATIONS = Job.objects.filter(name="tasks.confirm_prepared")


def type_in(project):
    request_prewarm(project.repository, agent="codex", typing=True, by=project.owner)
    drain()
    return PreparedSandbox.objects.get()


def wait(time):
    CONFIRMATIONS.update(created_at=F("created_at") - time, started_at=F("started_at") - time)


def create(project, **options):
    Job.objects.exclude(name="tasks.confirm_prepared").delete()
    return Driven(create_task(project.repository, "Go", agent="codex", by=project.owner, **options))


@pytest.fixture
def prepared(project, settings):
    settings.FOUNDRY_OPENAI_API_KEY = "never-used"
    settings.FOUNDRY_OPENAI_BASE_URL = "http://127.0.0.1:9/v1"
    equip("codex", "", lambda line: None)
    git(project.path, "branch", "release", "main")
    type_in(project)
    return type_in(project)


def test_it_takes_one_job_five_commits_and_one_command(project, prepared, monkeypatch):
    work, shells, commits = create(project), [], []
    run, commit = WrappedShell.run, connection.commit
    with monkeypatch.context() as spies:
        spies.setattr(WrappedShell, "run", lambda s, *a, **k: shells.append(s) or run(s, *a, **k))
        spies.setattr(connection, "commit", lambda: commits.append(commit()))
        drain()
    ran = Job.objects.filter(key=work.task.key).values_list("name", flat=True)
    assert list(ran) == ["tasks.start_turn"]
    assert [type(shell).__name__ for shell in shells] == ["DaemonShell"]
    # The take, the record, the hand-over, the later listing of changes, and the job's end.
    assert len(commits) == 5
    assert (work.sandbox, work.turn.status) == (prepared.sandbox, "running")
    assert (fresh(work.task).base, fresh(work.task).base_tip) == ("main", prepared.commit)
    assert work.run("git branch --format='%(refname:short)'").split() == sorted(
        [work.task.branch, "main"]
    )
    assert work.run("git branch --show-current").strip() == work.task.branch


def test_an_answer_holds_only_while_fresh_and_uncontradicted(project, prepared):
    type_in(project)
    assert (CONFIRMATIONS.count(), confirmed_base(prepared)) == (1, "main")
    wait(FRESH_FOR)
    assert confirmed_base(prepared) == ""
    assert confirmed_base(type_in(project)) == "main"

    place = {"organization": project.repository.organization, "repository": project.repository}
    merged = Task.objects.create(owner=project.owner, merged_at=timezone.now(), **place)
    assert confirmed_base(prepared) == ""
    Task.objects.filter(pk=merged.pk).update(merged_at=timezone.now() - timedelta(hours=1))

    moved = push_commit(project.path, {"new.txt": "new\n"})
    wait(SHORTEST_INTERVAL)
    assert confirmed_base(type_in(project)) == ""
    work = create(project)
    drain()
    assert (work.sandbox, fresh(work.task).base_tip) == (prepared.sandbox, moved)


def test_another_base_is_fetched_as_usual(project, prepared):
    work = create(project, base="release")
    drain()
    assert (fresh(work.task).base, work.turn.status) == ("release", "running")


def test_a_branch_name_that_clashes_on_the_remote_is_refused(project, prepared):
    work = create(project)
    # Creation sees the branches of a local repository, but not those of most remotes.
    Task.objects.filter(pk=work.task.pk).update(branch="release/next")
    drain()
    assert "cannot be a branch “release/next” beside “release”" in work.turn.error


@pytest.mark.skipif(sys.platform != "linux", reason="Only inotify can vouch for a checkpoint.")
def test_the_checkpoint_taken_ahead_holds_until_a_file_or_the_author_changes(project, prepared):
    shell, author = shell_of(prepared.sandbox), author_of(Task(owner=project.owner))
    tree = git(project.path, "rev-parse", "main^{tree}")
    assert recall(shell, prepared.agent_state, author) == tree
    assert recall(shell, prepared.agent_state, replace(author, name="Another")) == ""
    shell.run(["touch", "left-by-a-watcher"])
    assert recall(shell, prepared.agent_state, author) == ""
