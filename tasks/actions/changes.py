"""Keeps the stored list of changed files current."""

import logging
from dataclasses import asdict

from django.db import transaction
from django.utils import timezone

from sandboxes.shell import Shell
from tasks import git
from tasks.actions.state import lock_task, publish_topic, save_task
from tasks.models import Changeset, Task
from tasks.workspace import FAULTS, live_shell

logger = logging.getLogger(__name__)

# What the columns hold. The counts come from the sandbox, which can claim anything.
MOST_LINES = 2**31 - 1


def refresh_changes(task: Task, shell: Shell) -> Changeset:
    """Look at the work tree, outside any transaction. It never waits for the tree's holder."""
    began = timezone.now()
    found = git.changes(shell, task.base)
    with transaction.atomic():
        task = lock_task(task.pk)
        changeset = Changeset.objects.get_or_create(task=task, defaults={"seen_at": began})[0]
        # A look that began later has finished sooner.
        if changeset.seen_at > began:
            return changeset
        changeset.seen_at = began
        if (changeset.old, changeset.new) == (found.old, found.new):
            changeset.save(update_fields=["seen_at"])
            return changeset
        if found.files and found.new != task.pushed_tree:
            task.merged_at = None
        changeset.old, changeset.new, changeset.truncated = found.old, found.new, found.truncated
        changeset.files = [asdict(file) for file in found.files]
        changeset.additions = min(sum(file.additions for file in found.files), MOST_LINES)
        changeset.deletions = min(sum(file.deletions for file in found.files), MOST_LINES)
        changeset.save()
        save_task(task)
        publish_topic(task, f"changes:{task.pk}")
    return changeset


def glance_at_changes(task: Task) -> None:
    """Refresh the changes if that can be done right now. What is stored stays otherwise."""
    try:
        if shell := live_shell(task):
            refresh_changes(task, shell)
    except FAULTS as error:
        logger.info("The changes of task %s were not refreshed: %s", task.pk, error)
