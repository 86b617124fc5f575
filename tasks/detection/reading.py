"""Keeps a repository's suggestion current, from the clones that its sandboxes make anyway."""

import logging
from datetime import timedelta
from uuid import UUID

from django.db import transaction
from django.utils import timezone

from foundry.core import topics
from foundry.core.jobs import Run, enqueue, job
from organizations.models import Repository
from sandboxes.daemon import shell_of
from sandboxes.models import AWAKE, Sandbox
from sandboxes.shell import CommandTimeout, SandboxError
from tasks import git
from tasks.detection.files import read_files
from tasks.detection.projects import suggest
from tasks.models import SetupSuggestion, Task, TaskSandbox
from tasks.shapes.suggestions import Suggested

logger = logging.getLogger(__name__)

# Reading at once would take the processor from the agent's start.
DELAY = timedelta(seconds=1)
RETRY_DELAY = timedelta(seconds=15)
TRIES = 4
# The same commit is read again after this, because what sandboxes have installed may change.
LIFETIME = timedelta(minutes=10)
UNREADABLE = "The repository’s files could not be read for a suggestion. The server’s log says why."


def notice_clone(task: Task, sandbox: Sandbox, cloned: git.Cloned, *, now: bool = False) -> None:
    """Have the default branch's files read in a new clone: by a job, or `now`."""
    repository, commit = task.repository, cloned.base_commit
    is_default = cloned.is_default or cloned.base == repository.default_branch
    if task.fork_ref or repository.is_demo or not (is_default and commit):
        return
    rows = SetupSuggestion.objects.filter(repository=repository)
    if rows.filter(commit=commit, unread_in=None, read_at__gt=timezone.now() - LIFETIME).exists():
        return
    with transaction.atomic():
        unread = {"commit": commit, "unread_in": sandbox}
        SetupSuggestion.objects.update_or_create(repository=repository, defaults=unread)
        if not now:
            _enqueue(repository.pk, DELAY, tries=TRIES)
    if now:
        catch_up(repository.pk)


def notice_earlier_clone(repository: Repository) -> None:
    """Have an awake task's clone read, if it is from before Foundry made suggestions."""
    if repository.is_demo or SetupSuggestion.objects.filter(repository=repository).exists():
        return
    tasks = repository.tasks.filter(base=repository.default_branch, fork_ref="")
    links = TaskSandbox.objects.filter(
        task__in=tasks.exclude(base_tip=""), active=True, cloned=True, sandbox__status__in=AWAKE
    )
    if link := links.select_related("task").order_by("pk").last():
        unread = {"commit": link.task.base_tip, "unread_in_id": link.sandbox_id}
        SetupSuggestion.objects.get_or_create(repository=repository, defaults=unread)


@job("tasks.suggest_setup")
def suggest_setup(run: Run, *, repository_id: str, tries: int = TRIES) -> None:
    """Saving the setup cache stops the sandbox for a while, so this may have to come again."""
    if not catch_up(repository_id) and tries > 1:
        _enqueue(repository_id, RETRY_DELAY, tries=tries - 1)


def catch_up(repository_id: UUID | str) -> bool:
    """Read the files if that is still to be done, and return whether nothing is left to read."""
    rows = SetupSuggestion.objects.filter(pk=UUID(str(repository_id)))
    row = rows.select_related("unread_in", "repository").defer("suggested").first()
    if not (row and (sandbox := row.unread_in)) or sandbox.status == Sandbox.Status.DESTROYED:
        return True
    if sandbox.status not in AWAKE:
        return False
    try:
        suggested = suggest(read_files(shell_of(sandbox), row.commit)).dump()
    except Exception as error:
        if isinstance(error, SandboxError) and not isinstance(error, CommandTimeout):
            logger.info("No setup was suggested for %s: %s", repository_id, error)
            return False
        # It counts as read, or every request for the environment would fail or wait in turn.
        logger.exception("The files of %s could not be read for a suggestion", repository_id)
        suggested = Suggested(notes=[UNREADABLE]).dump()
    with transaction.atomic():
        found = {"suggested": suggested, "unread_in": None, "read_at": timezone.now()}
        if rows.filter(commit=row.commit, unread_in=sandbox).update(**found):
            topics.publish_to_organization(row.repository.organization_id, "environments")
    return True


def _enqueue(repository_id: UUID | str, delay: timedelta, *, tries: int) -> None:
    # The key is not the task's, so that no turn waits behind this job.
    key, payload = f"suggestion:{repository_id}", {"repository_id": repository_id, "tries": tries}
    enqueue("tasks.suggest_setup", key, delay=delay, **payload)
