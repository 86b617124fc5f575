"""Keeps the stored lists of changed files and of commits current."""

import logging
from dataclasses import asdict
from typing import Any

from django.db import transaction
from django.utils import timezone

from githubdata.queueing import enqueue_once
from sandboxes.shell import Shell
from tasks import git
from tasks.core.state import lock_task, publish_topic, save_task
from tasks.git.commands import EMPTY_TREES
from tasks.models import Changeset, Task
from tasks.models.tasks import FileList
from tasks.workspace.sandbox import SANDBOX_ERRORS, base_of, live_shell

logger = logging.getLogger(__name__)

# The largest value that the columns take. The counts come from the sandbox, which is untrusted.
MOST_LINES = 2**31 - 1
MOST_CONFLICTS = 200


def refresh_changes(task: Task, shell: Shell, *, pushed: str = "") -> Changeset:
    """Read the changes from the work tree and store them. Call this outside any transaction.

    It does not wait for the work tree's holder. `pushed` is the branch's commit on the remote, if
    the task has not recorded that commit yet.
    """
    began, task = timezone.now(), Task.objects.get(pk=task.pk)
    base = base_of(task)
    found = git.changes(shell, base)
    if found.fetched_base and not base.tip:
        # An older release made this sandbox. It stored no base, and skipped this step at the clone.
        git.keep_untouched(shell)
        found = git.changes(shell, base)
    values = file_list_columns(found) | {
        "left_out": [asdict(each) for each in found.left_out],
        "unfinished": found.unfinished,
        "conflicts": found.conflicts[:MOST_CONFLICTS],
        **_commits(task, shell, found, pushed or "".join(task.known_commits[-1:])),
    }
    with transaction.atomic():
        task = lock_task(task.pk)
        changeset = Changeset.objects.get_or_create(task=task, defaults={"seen_at": began})[0]
        # Drop the result if a later refresh has finished first, or if the base moved meanwhile.
        if changeset.seen_at > began or base_of(task) != base:
            return changeset
        _follow_base(task, found)
        changeset.seen_at = began
        if all(getattr(changeset, name) == value for name, value in values.items()):
            changeset.save(update_fields=["seen_at"])
            return changeset
        if found.files and found.new != task.pushed_tree:
            task.merged_at = None
        if "commits" in values and found.agents_base not in ("", task.base_tip):
            enqueue_once("tasks.check_base", f"base:{task.pk}", task_id=str(task.pk))
        vars(changeset).update(values)
        changeset.save()
        save_task(task)
        publish_topic(task, f"changes:{task.pk}")
    return changeset


def file_list_columns(found: git.Changes) -> dict[str, Any]:
    """Return the column values of a `FileList`."""
    return {
        "old": found.old,
        "new": found.new,
        "truncated": found.truncated,
        "files": [asdict(file) for file in found.files],
        "additions": min(sum(file.additions for file in found.files), MOST_LINES),
        "deletions": min(sum(file.deletions for file in found.files), MOST_LINES),
    }


def files_of(stored: FileList) -> list[git.FileChange]:
    """Return the files of a `FileList`.

    There can be thousands, so they are checked when they are saved and not again here.
    """
    return [git.FileChange(**file) for file in stored.files]


def _commits(task: Task, shell: Shell, found: git.Changes, pushed: str) -> dict[str, Any]:
    """Return the column values for the task's commits, or {} if the stored ones are current."""
    commit_range = f"{found.old} {found.head} {pushed}"
    if Changeset.objects.filter(task=task, commit_range=commit_range).exists():
        return {}
    commits = []
    if found.head not in ("", found.old):
        commits = git.list_commits(shell, base=found.old, head=found.head, pushed=pushed)
    return {"commit_range": commit_range, "commits": [asdict(each) for each in commits]}


def _follow_base(task: Task, found: git.Changes) -> None:
    """Move the stored base commit once a sync is complete. An open conflict delays that."""
    before = base_of(task)
    if not task.base_tip and found.fetched_base:
        task.base_tip = found.fetched_base
    is_synced = found.old == task.base_tip and not found.unfinished
    if is_synced or (task.base_tip and not task.base_commit and found.old not in EMPTY_TREES):
        task.base_commit = found.old
    if base_of(task) != before:
        task.save(update_fields=["base_commit", "base_tip"])


def try_refresh_changes(task: Task, *, pushed: str = "") -> None:
    """Refresh the changes if the sandbox runs and answers. Otherwise keep what is stored."""
    try:
        if shell := live_shell(task):
            refresh_changes(task, shell, pushed=pushed)
    except SANDBOX_ERRORS as error:
        logger.info("The changes of task %s were not refreshed: %s", task.pk, error)
