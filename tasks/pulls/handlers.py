"""Handles the event `pull_request.changed`, inside the transaction that stored the change."""

from contextlib import suppress

from django.db import transaction

from foundry.core.errors import Conflict
from foundry.core.jobs import enqueue
from githubdata.models import PullRequest
from githubdata.pulls import News
from tasks.core.pull_requests import ENQUEUED
from tasks.core.state import audit, lock_task, require_open, save_task
from tasks.models import Operation, Task
from tasks.operations.actions import enqueue_operation
from tasks.operations.archive import unarchive
from tasks.pulls import auto_fix
from tasks.pulls.notifications import notify_of_pull
from users.models import Notification

Kind = News.Kind


def on_pull_changed(pull: PullRequest, news: list[News]) -> None:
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
        # Their notices say that it is in the queue.
        task.operations.filter(result__audited_as=ENQUEUED).update(dismissed=True)
    comments = [each.comment for each in news if each.comment]
    auto_fix.consider(task, comments, checks_failed=Kind.CHECKS_FAILED in kinds)
    if Kind.MERGED in kinds:
        enqueue("tasks.announce_merge", f"pull:{task.pk}:news", task_id=str(task.pk))
    if ending := kinds & {Kind.MERGED, Kind.CLOSED}:
        audit(task, f"pull_request.found_{ending.pop()}", by=None, pull=str(pull))
        auto_fix.stop_fixing(task, by=None)
        _release(task)
    elif Kind.REOPENED in kinds:
        audit(task, "pull_request.found_reopened", by=None, pull=str(pull))
        _resume(task)
    elif Kind.FOLLOWED in kinds:
        _resume(task)


def _release(task: Task) -> None:
    """Archive the task, once what is in its line has had its turn."""
    # It may be archived already, or its line full. Neither may fail GitHub's sync.
    with suppress(Conflict), transaction.atomic():
        require_open(task)
        arguments = {"discard": False, "release": True}
        enqueue_operation(task, Operation.Kind.ARCHIVE, arguments, by=task.owner)
    save_task(task)


def _resume(task: Task) -> None:
    """Undo a release. What a person archived, only a person resumes."""
    releases = task.operations.filter(kind=Operation.Kind.ARCHIVE, arguments__has_key="release")
    if task.archived_at and releases.filter(ended_at=task.archived_at).exists():
        unarchive(task)
    releases.exclude(status=Operation.Status.RUNNING).delete()
    save_task(task)
