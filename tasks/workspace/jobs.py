"""The jobs for sleep, snapshots, capacity, and a sandbox's git author and base."""

from contextlib import suppress
from datetime import timedelta

from django.conf import settings

from foundry.core.errors import USER_ERRORS
from foundry.core.jobs import Run, enqueue, job
from githubdata.client import GithubError
from tasks import git
from tasks.models import Task
from tasks.workspace import capacity, sleep, snapshots
from tasks.workspace.base import advance_base, past_merge
from tasks.workspace.changes import try_refresh_changes
from tasks.workspace.remotes import remote_of
from tasks.workspace.sandbox import SANDBOX_ERRORS, author_of, base_of, cloned_sandbox, live_shell

SWEEP_INTERVAL = timedelta(seconds=min(max(settings.FOUNDRY_SLEEP_SECONDS / 4 or 30, 1), 30))


@job("tasks.tend_sandboxes", attempts=1, every=SWEEP_INTERVAL)
def sweep_sandboxes(run: Run) -> int:
    capacity.enforce_limits()
    return sleep.begin_due_sleep()


@job("tasks.share_room")
def assign_slots(run: Run) -> None:
    capacity.assign_slots()


def on_sleep_failed(error: str, *, task_id: str, used_at: str) -> None:
    sleep.keep_awake(Task.objects.get(pk=task_id))


@job("tasks.sleep", attempts=3, on_give_up=on_sleep_failed)
def finish_sleep(run: Run, *, task_id: str, used_at: str) -> bool:
    task = Task.objects.get(pk=task_id)
    try:
        return sleep.finish_sleep(task, used_at, quick=True)
    except snapshots.NeedsSlowJob:
        enqueue("tasks.sleep_with_large_work", task.key, task_id=task_id, used_at=used_at)
        return False


@job("tasks.sleep_with_large_work", slow=True, attempts=3, on_give_up=on_sleep_failed)
def finish_sleep_with_large_snapshot(run: Run, *, task_id: str, used_at: str) -> bool:
    return sleep.finish_sleep(Task.objects.get(pk=task_id), used_at, quick=False)


def on_save_failed(error: str, *, task_id: str) -> None:
    snapshots.record_unsaved(Task.objects.get(pk=task_id), error)


@job("tasks.save_work", attempts=3, on_give_up=on_save_failed)
def save_snapshot(run: Run, *, task_id: str) -> None:
    task = Task.objects.get(pk=task_id)
    if shell := live_shell(task):
        snapshots.save_or_enqueue(task, shell)


@job("tasks.save_large_work", slow=True, attempts=3, on_give_up=on_save_failed)
def save_large_snapshot(run: Run, *, task_id: str) -> None:
    task = Task.objects.get(pk=task_id)
    if shell := live_shell(task):
        snapshots.try_to_save(task, shell)


@job("tasks.prune_archives")
def prune_snapshots(run: Run, *, task_id: str, before: str = "") -> None:
    snapshots.prune(task_id, before)


@job("tasks.set_author")
def set_author(run: Run, *, task_id: str) -> None:
    """Set git's author for commits in a running turn or the terminal. Each new turn sets it too."""
    task = Task.objects.get(pk=task_id)
    if shell := live_shell(task):
        with suppress(*SANDBOX_ERRORS):
            git.set_author(shell, author_of(task))


@job("tasks.check_base", slow=True, attempts=1)
def check_base(run: Run, *, task_id: str) -> None:
    """Advance the stored base after the agent has fetched and merged the base branch itself.

    The sandbox is untrusted, so the remote must confirm the commit.
    """
    task = Task.objects.get(pk=task_id)
    with suppress(GithubError, *SANDBOX_ERRORS, *USER_ERRORS):
        shell, base = live_shell(task), base_of(task)
        if shell and (sandbox := cloned_sandbox(task)) and git.claims_later_base(shell, base):
            landing = git.check_merged_work(
                sandbox,
                remote_of(task, write=False),
                branch=task.branch,
                base=base,
                author=author_of(task),
                known=task.known_commits,
                past=past_merge(task),
            )
            if landing.since != landing.fork and not (landing.commit or landing.is_rewritten):
                advance_base(task, landing.since)
                try_refresh_changes(task)
