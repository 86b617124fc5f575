"""Records the progress and the end of the operation that holds the work tree."""

from typing import Any

from django.db import transaction
from django.utils import timezone

from foundry.core.jobs import enqueue
from foundry.core.text import shorten, storable, storable_json
from tasks.core.disk_errors import name_the_disk
from tasks.core.state import audit, lock_task, publish_topic, save_task
from tasks.models import Operation, Task
from tasks.scheduling.turn_status import LONGEST_ERROR
from tasks.scheduling.work_queue import remove_claim
from tasks.shapes.events import Notice
from tasks.shapes.operations import OperationResult
from tasks.transcript.masking import mask_of
from tasks.transcript.recording import record

Status = Operation.Status

MOST_KNOWN_COMMITS = 50
MOST_AGENT_NOTES = 20
# These keys of a result may quote a hook, a server or a file, so secrets in them are masked.
FAILURE_TEXTS = ("error", "reason", "output")


@transaction.atomic
def record_wait(operation: Operation, reason: str, seconds: float) -> None:
    """Show why a running operation has to wait, and add `seconds` to its total wait."""
    task = lock_task(operation.task_id)
    waited = operation.typed_result.waited_seconds + seconds
    wait = OperationResult(wait_reason=reason, waited_seconds=waited)
    _store_progress(operation, operation.typed_result | wait)
    save_task(task)


@transaction.atomic
def record_progress(operation: Operation, step: str) -> None:
    task = lock_task(operation.task_id)
    _store_progress(operation, operation.typed_result | OperationResult(step=step))
    publish_topic(task, task.key)


@transaction.atomic
def record_sending(task: Task, commit: str, *, operation: Operation | None = None) -> None:
    """Record a commit before it is pushed, because the push may succeed and its reply be lost."""
    task = lock_task(task.pk)
    task.sent_commits = _with_latest(task.sent_commits, commit)
    task.save(update_fields=["sent_commits"])
    if operation:
        record_own_commit(operation, commit)


def record_own_commit(operation: Operation, commit: str) -> None:
    """Record what the operation sends, so that a retry recognizes that commit on the remote."""
    _store_progress(operation, operation.typed_result | OperationResult(sending=commit))


def _store_progress(operation: Operation, progress: OperationResult) -> None:
    Operation.objects.filter(pk=operation.pk).update(result=progress.dump())


def _with_latest(commits: list[str], latest: str) -> list[str]:
    return [*(commit for commit in commits if commit != latest), latest][-MOST_KNOWN_COMMITS:]


@transaction.atomic
def end_operation(operation_id: str, result: dict[str, Any], error: str = "") -> None:
    """Store an operation's outcome, apply it to the task, and start the next in the work queue."""
    task = lock_task(Operation.objects.values_list("task", flat=True).get(pk=operation_id))
    operation = task.operations.get(pk=operation_id)
    if operation.ended_at:
        return
    if error:
        mask = mask_of(task)
        error = mask(name_the_disk(task, error, since=operation.created_at))
        result = result | {name: mask(result[name]) for name in FAILURE_TEXTS if name in result}
    operation.status = Status.FAILED if error else Status.DONE
    operation.result = storable_json(result, longest=LONGEST_ERROR)
    kind = operation.definition
    outcome = kind.result.load(operation.result)
    operation.ended_at = timezone.now()
    operation.error = shorten(storable(error), LONGEST_ERROR)
    # Nobody waits for the archiving that follows a pull request's end, so only a problem shows.
    operation.dismissed = operation.typed_arguments.pull_ended and not (error or outcome.warnings)
    operation.save()
    _apply_to_task(task, operation, outcome)
    by = None if operation.is_automatic else operation.author
    if error:
        audit(task, f"{kind.name}.failed", by=by, error=operation.error)
    else:
        audit(task, outcome.audited_as or kind.audited_as, by=by, summary=outcome.summary)
        if kind.on_success:
            kind.on_success(task, operation)
        if outcome.agent_note:
            _notify_sessions(task, operation, outcome)
    if kind.on_end:
        kind.on_end(task, operation)
    if kind.changes_work_tree:
        enqueue("tasks.save_work", task.key, task_id=task.pk)
    remove_claim(task, operation=operation)
    save_task(task)


def _apply_to_task(task: Task, operation: Operation, outcome: OperationResult) -> None:
    """Apply the parts of an outcome that count after a failure too."""
    task.error = "" if outcome.is_harmless else operation.error
    if outcome.conflicts is not None:
        earlier = task.operations.filter(result__has_key="conflicts").exclude(pk=operation.pk)
        earlier.update(dismissed=True)
    if outcome.known_commit:
        task.known_commits = _with_latest(task.known_commits, outcome.known_commit)
    if outcome.pushed_tree is not None:
        task.pushed_tree = outcome.pushed_tree


def _notify_sessions(task: Task, operation: Operation, outcome: OperationResult) -> None:
    """Put a notice in each open transcript, and keep the note for each agent's next prompt."""
    notice = Notice(
        text=outcome.summary,
        author_name="" if operation.is_automatic else operation.author.display_name,
        undo=str(operation.pk) if outcome.tree_before else "",
    )
    for session in task.sessions.filter(closed_at=None, last_seq__gt=0):
        session.news = [*session.news, outcome.agent_note][-MOST_AGENT_NOTES:]
        session.save(update_fields=["news"])
        record(session, None, [notice])
