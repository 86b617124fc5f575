"""Asking for push, sync, merge, rewind, archive and the like. Each waits for the work tree."""

from collections.abc import Mapping
from typing import Any

from django.core.exceptions import PermissionDenied, ValidationError
from django.db import transaction
from django.db.models import Q
from django.utils import timezone

from foundry.core.errors import Conflict
from foundry.core.jobs import enqueue
from foundry.core.text import shorten, storable, storable_json
from organizations.access import can_write
from organizations.models import Repository
from tasks.access import require_execution
from tasks.actions.line import join_line, leave_line
from tasks.actions.messages import send_once
from tasks.actions.state import audit, lock_open_task, lock_task, publish_topic, save_task
from tasks.actions.turns import LONGEST_ERROR, stop_turn
from tasks.models import Archive, Changeset, Operation, Session, Task, TaskSandbox, Turn
from tasks.transcript.recording import record
from users.models import User

Kind = Operation.Kind
Status = Operation.Status

MERGE_METHODS = ("merge", "squash")
MOST_KNOWN_COMMITS = 50
MOST_NEWS = 20
CHANGE_THE_WORK_TREE = (Kind.PUSH, Kind.SYNC, Kind.MERGE, Kind.REWIND, Kind.REVERT, Kind.OPEN_PULL)
AUDITED_AS = {
    "push": "task.pushed",
    "sync": "task.synced",
    "merge": "task.merged",
    "rewind": "task.rewound",
    "revert": "file.reverted",
    "archive": "task.archived",
    "sleep": "sandbox.stopped",
    "rebuild": "sandbox.rebuilt",
    "open_pull": "pull_request.opened",
    "ready": "pull_request.readied",
    "merge_pull": "pull_request.merged",
}


def is_on_github(task: Task) -> bool:
    return task.repository.kind == Repository.Kind.GITHUB


def require_push_access(task: Task, user: User) -> None:
    """As GitHub last said. The job asks it again."""
    if task.fork_ref:
        raise Conflict("This pull request comes from a fork, so it is read-only here.")
    if not can_write(user, task.repository):
        raise PermissionDenied(f"You have no write access to {task.repository} on GitHub.")


def push_task(task: Task, *, by: User) -> Operation:
    require_push_access(task, by)
    return ask_for(task, Kind.PUSH, by=by)


def sync_task(task: Task, *, by: User) -> Operation:
    return ask_for(task, Kind.SYNC, by=by)


def merge_task(task: Task, *, method: str = "merge", by: User) -> Operation:
    if is_on_github(task):
        raise Conflict("Work in a GitHub repository is merged through its pull request.")
    if method not in MERGE_METHODS:
        raise ValidationError(f"The method must be one of {', '.join(MERGE_METHODS)}.")
    return ask_for(task, Kind.MERGE, method=method, by=by)


def revert_file(task: Task, path: str, *, by: User) -> Operation:
    files = Changeset.objects.filter(task=task).values_list("files", flat=True).first() or []
    if not any(file["path"] == path for file in files):
        raise Conflict("That file has no changes to revert.")
    return ask_for(task, Kind.REVERT, path=path, by=by)


def rewind_to_turn(turn: Turn, *, before: bool = False, by: User) -> Operation:
    if not (tree := turn.tree_before if before else turn.tree_after):
        raise Conflict("This turn has no checkpoint.")
    task, message = turn.session.task, shorten(turn.text, 60)
    syncs = task.operations.filter(kind=Kind.SYNC, result__took_theirs=True)
    return ask_for(
        task,
        Kind.REWIND,
        tree=tree,
        to=f"{'before' if before else 'after'} “{message}”",
        crosses_sync=syncs.filter(ended_at__gt=turn.started_at).exists(),
        by=by,
    )


def undo_operation(operation: Operation, *, by: User) -> Operation:
    """Put the files back as they were before a rewind, a revert, or a sync that conflicts."""
    if not (tree := operation.result.get("tree_before")):
        raise Conflict("Only a finished rewind or revert can be undone.")
    return ask_for(operation.task, Kind.REWIND, tree=tree, to=f"before the {operation.kind}", by=by)


@transaction.atomic
def archive_task(task: Task, *, discard: bool = False, by: User) -> Operation:
    """Stop all work, then destroy the sandbox. With `discard` nothing more is saved first."""
    task = lock_task(task.pk)
    # Those that ended at another time have failed, or the task was resumed since.
    current = Q(ended_at=None) | Q(ended_at=task.archived_at)
    if earlier := task.operations.filter(current, kind=Kind.ARCHIVE).first():
        return earlier
    # Last first, so that ending one does not start the next.
    for turn in Turn.objects.filter(claim__task=task).order_by("-claim"):
        stop_turn(task, turn)
    save_task(task)
    return ask_for(task, Kind.ARCHIVE, discard=discard, by=by)


def unarchive(task: Task) -> None:
    """For a locked task, which the caller saves. Its next use builds a sandbox."""
    task.archived_at = None
    task.operations.filter(ended_at__isnull=False).update(dismissed=True)
    if not Archive.objects.filter(task=task).exists():
        Changeset.objects.filter(task=task).delete()


@transaction.atomic
def ask_to_resolve(operation: Operation, session: Session, *, by: User) -> Turn:
    if not (conflicts := operation.result.get("conflicts")):
        raise Conflict("There is no conflict to resolve.")
    files = "\n".join(f"- {path}" for path in conflicts[:200])
    text = (
        f"A merge is in progress, with conflicts in these files:\n\n{files}\n\n"
        "Resolve them so that the intent of both sides is kept, check the result, "
        "stage each with `git add` or `git rm`, and conclude the merge."
    )
    turn = send_once(session, text, f"resolve:{operation.pk}", by=by)
    dismiss_operation(operation)
    return turn


@transaction.atomic
def withdraw_operation(operation: Operation, *, by: User) -> None:
    """Take it out of the line before it begins. To the API it has then failed."""
    task = lock_task(operation.task_id)
    withdrawn = task.operations.filter(pk=operation.pk, status=Status.QUEUED).update(
        status=Status.FAILED, error="It was withdrawn.", ended_at=timezone.now(), dismissed=True
    )
    if not withdrawn:
        raise Conflict("Too late: it is no longer waiting.")
    leave_line(task, operation=operation)
    audit(task, "operation.withdrawn", by=by, operation=operation.get_kind_display().lower())
    save_task(task)


@transaction.atomic
def dismiss_operation(operation: Operation) -> None:
    task = lock_task(operation.task_id)
    task.operations.filter(pk=operation.pk, ended_at__isnull=False).update(dismissed=True)
    if task.error == operation.error:
        task.error = ""
    save_task(task)


@transaction.atomic
def ask_for(task: Task, kind: Kind, *, by: User, **arguments: object) -> Operation:
    require_execution(by)
    task = lock_open_task(task.pk)
    last = task.claims.select_related("operation").last()
    # A double click.
    if last and (twin := last.operation) and (twin.kind, twin.arguments) == (kind, arguments):
        return twin
    task.operations.filter(ended_at__isnull=False, dismissed=False).update(dismissed=True)
    operation = join_with(task, kind, arguments, by=by)
    save_task(task)
    operation.refresh_from_db()
    return operation


def join_with(task: Task, kind: Kind, arguments: Mapping[str, object], *, by: User) -> Operation:
    operation = task.operations.create(author=by, kind=kind, arguments=arguments)
    join_line(task, operation=operation)
    return operation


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
def record_sending(task: Task, commit: str) -> None:
    """Comes before a push, which can arrive although its job never hears of it."""
    task = lock_task(task.pk)
    task.sent_commits = _with_latest(task.sent_commits, commit)
    task.save(update_fields=["sent_commits"])


def _with_latest(commits: list[str], latest: str) -> list[str]:
    return [*(commit for commit in commits if commit != latest), latest][-MOST_KNOWN_COMMITS:]


@transaction.atomic
def end_operation(operation_id: str, result: dict[str, Any], error: str = "") -> None:
    """Apply what an operation's job found, and pass the work tree on."""
    task = lock_task(Operation.objects.values_list("task", flat=True).get(pk=operation_id))
    operation = task.operations.get(pk=operation_id)
    if operation.ended_at:
        return
    operation.status = Status.FAILED if error else Status.DONE
    operation.result = storable_json(result, longest=LONGEST_ERROR)
    operation.ended_at = timezone.now()
    task.error = operation.error = shorten(storable(error), LONGEST_ERROR)
    # A release follows from the end of a pull request. Nobody asked for it, or awaits its outcome.
    by = None if operation.arguments.get("release") else operation.author
    operation.dismissed = not (by or error or result.get("warnings"))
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
        audit(task, AUDITED_AS[operation.kind], by=by, summary=result["summary"])
        if operation.kind == Kind.MERGE:
            task.merged_at = operation.ended_at
        elif operation.kind == Kind.ARCHIVE:
            task.archived_at = operation.ended_at
            task.sandboxes.filter(active=True).update(
                active=False, ending=TaskSandbox.Ending.ARCHIVED
            )
        elif news := operation.result.get("news"):
            _tell_sessions(task, operation, news)
    if operation.kind == Kind.REBUILD:
        publish_topic(task, f"changes:{task.pk}")
    if operation.kind in CHANGE_THE_WORK_TREE:
        enqueue("tasks.save_work", task.key, task_id=task.pk)
    leave_line(task, operation=operation)
    save_task(task)


def _tell_sessions(task: Task, operation: Operation, news: str) -> None:
    """The files changed behind the agents' backs: each hears of it with its next message."""
    notice = {
        "text": operation.result["summary"],
        "author_name": operation.author.display_name,
        "undo": str(operation.pk) if "tree_before" in operation.result else "",
    }
    for session in task.sessions.filter(closed_at=None, last_seq__gt=0):
        session.news = [*session.news, news][-MOST_NEWS:]
        session.save(update_fields=["news"])
        record(session, None, [("notice", notice)])
