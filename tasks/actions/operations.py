"""Asking for push, sync, merge, rewind, archive and the like. Each waits for the work tree."""

from collections.abc import Mapping

from django.core.exceptions import PermissionDenied, ValidationError
from django.db import transaction
from django.db.models import Q
from django.utils import timezone

from foundry.core.errors import Conflict
from foundry.core.text import shorten
from organizations.access import can_write
from organizations.models import Repository
from tasks.access import require_execution
from tasks.actions.line import join_line, leave_line
from tasks.actions.messages import send_once
from tasks.actions.state import audit, lock_open_task, lock_task, save_task
from tasks.actions.turns import stop_turn
from tasks.models import Archive, Changeset, Operation, Session, Task, Turn
from users.models import User

Kind = Operation.Kind
Status = Operation.Status

MERGE_METHODS = ("merge", "squash")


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
