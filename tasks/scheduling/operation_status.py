"""An operation from the moment it has the work tree: what its job reports, and its end."""

from typing import Any

from django.db import transaction
from django.utils import timezone

from foundry.core.jobs import enqueue
from foundry.core.text import shorten, storable, storable_json
from tasks.core.state import audit, lock_task, publish_topic, save_task
from tasks.models import Operation, Task, TaskSandbox
from tasks.scheduling.turn_status import LONGEST_ERROR
from tasks.scheduling.work_queue import remove_claim
from tasks.transcript.masking import mask_of
from tasks.transcript.recording import record

Kind = Operation.Kind
Status = Operation.Status

MOST_KNOWN_COMMITS = 50
MOST_NEWS = 20
# These may quote a hook, a server or a file.
FAILURE_TEXTS = ("error", "reason", "output")
CHANGE_THE_WORK_TREE = (
    Kind.PUSH,
    Kind.SYNC,
    Kind.MERGE,
    Kind.REWIND,
    Kind.REVERT,
    Kind.EDIT,
    Kind.ABORT,
    Kind.OPEN_PULL,
)
AUDITED_AS = {
    "push": "task.pushed",
    "sync": "task.synced",
    "merge": "task.merged",
    "rewind": "task.rewound",
    "revert": "file.reverted",
    "edit": "file.edited",
    "abort": "task.merge_aborted",
    "archive": "task.archived",
    "sleep": "sandbox.stopped",
    "rebuild": "sandbox.rebuilt",
    "open_pull": "pull_request.opened",
    "ready": "pull_request.readied",
    "merge_pull": "pull_request.merged",
}


@transaction.atomic
def record_wait(operation: Operation, reason: str, seconds: float) -> None:
    """Show why an operation that has begun is held up."""
    task = lock_task(operation.task_id)
    waited = operation.result.get("waited", 0) + seconds
    task.operations.filter(pk=operation.pk).update(result={"waits": reason, "waited": waited})
    save_task(task)


@transaction.atomic
def record_progress(operation: Operation, step: str) -> None:
    task = lock_task(operation.task_id)
    task.operations.filter(pk=operation.pk).update(result=operation.result | {"step": step})
    publish_topic(task, task.key)


@transaction.atomic
def record_sending(task: Task, commit: str, *, operation: Operation | None = None) -> None:
    """Comes before a push, which can arrive although its job never hears of it."""
    task = lock_task(task.pk)
    task.sent_commits = _with_latest(task.sent_commits, commit)
    task.save(update_fields=["sent_commits"])
    if operation:
        record_own_commit(operation, commit)


def record_own_commit(operation: Operation, commit: str) -> None:
    """So that a retry which finds the commit on the remote knows it for this operation's own."""
    result = operation.result | {"sending": commit}
    Operation.objects.filter(pk=operation.pk).update(result=result)


def _with_latest(commits: list[str], latest: str) -> list[str]:
    return [*(commit for commit in commits if commit != latest), latest][-MOST_KNOWN_COMMITS:]


@transaction.atomic
def end_operation(operation_id: str, result: dict[str, Any], error: str = "") -> None:
    """Apply what an operation's job found, and pass the work tree on."""
    task = lock_task(Operation.objects.values_list("task", flat=True).get(pk=operation_id))
    operation = task.operations.get(pk=operation_id)
    if operation.ended_at:
        return
    if error:
        mask = mask_of(task)
        error = mask(error)
        result = result | {name: mask(result[name]) for name in FAILURE_TEXTS if name in result}
    operation.status = Status.FAILED if error else Status.DONE
    operation.result = storable_json(result, longest=LONGEST_ERROR)
    operation.ended_at = timezone.now()
    operation.error = shorten(storable(error), LONGEST_ERROR)
    # Where there was nothing to do, or a question to ask, nothing is wrong with the task.
    task.error = "" if result.get("is_harmless") else operation.error
    by = None if operation.is_automatic else operation.author
    # A release follows from the end of a pull request. Nobody awaits its outcome.
    operation.dismissed = "release" in operation.arguments and not (error or result.get("warnings"))
    operation.save()
    if "conflicts" in result:
        earlier = task.operations.filter(result__has_key="conflicts").exclude(pk=operation.pk)
        earlier.update(dismissed=True)
    if commit := result.get("known_commit"):
        task.known_commits = _with_latest(task.known_commits, commit)
    task.pushed_tree = result.get("pushed_tree", task.pushed_tree)
    if error:
        audit(task, f"{operation.kind}.failed", by=by, error=operation.error)
    else:
        action = result.get("audited_as") or AUDITED_AS[operation.kind]
        audit(task, action, by=by, summary=result["summary"])
        if operation.kind == Kind.MERGE:
            task.merged_at = operation.ended_at
        elif operation.kind == Kind.ARCHIVE:
            task.archived_at = operation.ended_at
            task.sandboxes.filter(active=True).update(
                active=False, ending=TaskSandbox.Ending.ARCHIVED
            )
        if news := operation.result.get("news"):
            _tell_sessions(task, operation, news)
    if operation.kind == Kind.REBUILD:
        publish_topic(task, f"changes:{task.pk}")
    if operation.kind in CHANGE_THE_WORK_TREE:
        enqueue("tasks.save_work", task.key, task_id=task.pk)
    remove_claim(task, operation=operation)
    save_task(task)


def _tell_sessions(task: Task, operation: Operation, news: str) -> None:
    """The files changed behind the agents' backs: each hears of it with its next message."""
    notice = {
        "text": operation.result["summary"],
        "author_name": "" if operation.is_automatic else operation.author.display_name,
        "undo": str(operation.pk) if "tree_before" in operation.result else "",
    }
    for session in task.sessions.filter(closed_at=None, last_seq__gt=0):
        session.news = [*session.news, news][-MOST_NEWS:]
        session.save(update_fields=["news"])
        record(session, None, [("notice", notice)])
