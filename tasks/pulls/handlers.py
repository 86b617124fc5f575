"""Handles the event `pull_request.changed`, inside the transaction that stored the change."""

from contextlib import suppress

from django.db import transaction

from foundry.core.errors import Conflict
from foundry.core.jobs import enqueue
from githubdata.models import PullRequest
from githubdata.pulls import PullChange
from tasks.core.pull_requests import ENQUEUED
from tasks.core.state import audit, lock_task, require_open, save_task
from tasks.models import Operation, Task
from tasks.operations.actions import enqueue_operation
from tasks.operations.archive import ArchiveArguments, unarchive
from tasks.pulls import auto_fix
from tasks.pulls.notifications import notify_of_pull
from users.models import Notification

Kind = PullChange.Kind


def on_pull_changed(pull: PullRequest, news: list[PullChange]) -> None:
    task = lock_task(pull.task_id)
    kinds = {each.kind for each in news}
    if Kind.RETARGETED in kinds:
        task.base = pull.base_ref[:255]
        audit(task, "pull_request.found_retargeted", by=None, pull=str(pull), base=task.base)
        save_task(task)
    for each in news:
        if comment := each.comment:
            text = f"{each.text}: {comment.body}" if comment.body else each.text
            notify_of_pull(task, Notification.Kind.COMMENTED, text, doer=comment.author_login)
        elif each.kind == Kind.REVIEW_REQUESTED:
            notify_of_pull(task, Notification.Kind.REVIEW_REQUESTED, each.text)
        elif each.kind == Kind.DEQUEUED:
            notify_of_pull(task, Notification.Kind.DEQUEUED, each.text)
    if kinds & {Kind.DEQUEUED, Kind.MERGED, Kind.CLOSED}:
        # The notices of these operations say that the pull request is still in the merge queue.
        task.operations.filter(result__audited_as=ENQUEUED).update(dismissed=True)
    comments = [each.comment for each in news if each.comment]
    auto_fix.collect_for_round(task, comments, checks_failed=Kind.CHECKS_FAILED in kinds)
    if Kind.MERGED in kinds:
        enqueue("tasks.announce_merge", f"pull:{task.pk}:news", task_id=str(task.pk))
    if ending := kinds & {Kind.MERGED, Kind.CLOSED}:
        audit(task, f"pull_request.found_{ending.pop()}", by=None, pull=str(pull))
        auto_fix.stop_fixing(task, by=None)
        _archive_automatically(task)
    elif Kind.REOPENED in kinds:
        audit(task, "pull_request.found_reopened", by=None, pull=str(pull))
        _undo_automatic_archive(task)
    elif Kind.FOLLOWED in kinds:
        _undo_automatic_archive(task)


def _archive_automatically(task: Task) -> None:
    """Archive the task because its pull request ended. Work that is queued runs first."""
    # The task may be archived already, or its work queue full. Neither may fail the GitHub sync.
    with suppress(Conflict), transaction.atomic():
        require_open(task)
        arguments = ArchiveArguments(discard=False, pull_ended=True).dump()
        enqueue_operation(task, Operation.Kind.ARCHIVE, arguments, by=task.owner)
    save_task(task)


def _undo_automatic_archive(task: Task) -> None:
    """Unarchive the task, or cancel its queued archive. What a person archived stays archived."""
    automatic = task.operations.filter(kind=Operation.Kind.ARCHIVE, arguments__has_key="release")
    if task.archived_at and automatic.filter(ended_at=task.archived_at).exists():
        unarchive(task)
    automatic.exclude(status=Operation.Status.RUNNING).delete()
    save_task(task)
