"""Asking for push, sync, merge, rewind, archive and the like. Each waits for the work tree."""

from collections.abc import Callable, Mapping

from django.core.exceptions import PermissionDenied, ValidationError
from django.db import transaction
from django.db.models import Q
from django.utils import timezone

from foundry.core.errors import REFUSALS, Conflict
from foundry.core.text import one_line, shorten
from organizations.access import can_write
from organizations.models import Repository
from tasks.commits.drafts import commit_options
from tasks.core.access import require_execution
from tasks.core.state import audit, lock_open_task, lock_task, save_task
from tasks.git.commands import OBJECT_ID
from tasks.git.pushing import METHODS
from tasks.models import Archive, Changeset, CommitRules, Operation, Session, Task, Turn
from tasks.operations import agent_help
from tasks.scheduling.turn_status import stop_turn
from tasks.scheduling.work_queue import join_line, leave_line
from tasks.turns.messages import key_on_route, send_once
from tasks.workspace.checkpoints import refuse_if_lost
from users.models import User

Kind = Operation.Kind
Status = Operation.Status

MERGE_METHODS = METHODS
SYNC_METHODS = CommitRules.SyncMethod.values
# A second request for one of these may be meant for what was edited after the first began.
READ_THE_FILES = (Kind.PUSH, Kind.MERGE, Kind.SYNC, Kind.REVERT, Kind.REWIND)


def is_on_github(task: Task) -> bool:
    return task.repository.kind == Repository.Kind.GITHUB


def require_push_access(task: Task, user: User) -> None:
    """As GitHub last said. The job asks it again."""
    if task.fork_ref:
        raise Conflict("This pull request comes from a fork, so it is read-only here.")
    if not can_write(user, task.repository):
        raise PermissionDenied(f"You have no write access to {task.repository} on GitHub.")


def push_task(
    task: Task, *, message: str | None = None, hooks: bool = False, by: User
) -> Operation:
    """Without a message, what is uncommitted gets the proposed one."""
    require_push_access(task, by)
    return ask_for(task, Kind.PUSH, **commit_options(message, hooks), by=by)


def sync_task(task: Task, *, method: str = "", by: User) -> Operation:
    """By the repository's own method, unless one is named."""
    if (method := one_line(method).lower()) and method not in SYNC_METHODS:
        raise ValidationError(f"The method must be {' or '.join(SYNC_METHODS)}.")
    return ask_for(task, Kind.SYNC, **({"sync_method": method} if method else {}), by=by)


def abort_merge(task: Task, *, by: User) -> Operation:
    """Call off the merge or rebase that is half done in the sandbox."""
    return ask_for(task, Kind.ABORT, by=by)


def merge_task(
    task: Task,
    *,
    method: str = "merge",
    message: str | None = None,
    hooks: bool = False,
    tree: str = "",
    allow_markers: bool = False,
    by: User,
) -> Operation:
    if is_on_github(task):
        raise Conflict("Work in a GitHub repository is merged through its pull request.")
    if method not in MERGE_METHODS:
        raise ValidationError(f"The method must be one of {', '.join(MERGE_METHODS)}.")
    options = commit_options(message, hooks) | review_options(tree, allow_markers)
    return ask_for(task, Kind.MERGE, method=method, **options, by=by)


def review_options(tree: str, allow_markers: bool) -> dict[str, object]:
    """A merge's arguments for what the person has seen, and what they have overruled."""
    if (tree := one_line(tree).lower()) and not OBJECT_ID.fullmatch(tree):
        raise ValidationError("The tree must be the whole id that the task’s changes name.")
    given = (("tree", tree), ("allow_markers", allow_markers))
    return {name: value for name, value in given if value}


def overrule(operation: Operation, *, by: User) -> Operation:
    """Ask again for an operation that stopped to ask a question, this time with the answer."""
    task, answer = operation.task, operation.next_step
    if answer not in (Operation.NextStep.ALLOW_MARKERS, Operation.NextStep.FORCE):
        raise Conflict("This did not stop for anything that can be overruled.")
    if operation.kind == Kind.MERGE_PULL:
        require_push_access(task, by)
    return ask_for(task, Kind(operation.kind), **operation.arguments | {answer: True}, by=by)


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


def undo_operation(operation: Operation, *, force: bool = False, by: User) -> Operation:
    """Put back what a rewind, a revert or an edit changed, or call off a sync that conflicts.

    Unless forced, the job stops rather than take back later work too.
    """
    refuse_if_lost(operation)
    task, result = operation.task, operation.result
    if not (tree := result.get("tree_before")):
        raise Conflict("Only a finished rewind, revert or edit can be undone.")
    if operation.kind == Kind.SYNC:
        return abort_merge(task, by=by)
    # An earlier release stored neither the paths nor the tree that the operation left.
    later = Turn.objects.filter(session__task=task, started_at__gte=operation.ended_at)
    first = later.exclude(tree_before="").order_by("started_at").first()
    reverted = [operation.arguments["path"]] if operation.kind == Kind.REVERT else []
    return ask_for(
        task,
        Kind.REWIND,
        tree=tree,
        to=f"before the {operation.kind}",
        paths=result.get("paths", reverted),
        unless=result.get("tree_after") or (first.tree_before if first else ""),
        force=force,
        by=by,
    )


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
    """Hand an operation's conflicts, or what a hook or the server said, to the agent."""
    result = operation.result
    if conflicts := result.get("conflicts"):
        stored = Changeset.objects.filter(task=operation.task_id).values_list("unfinished")
        text = agent_help.to_resolve(stored[0][0] if stored else "", conflicts)
    elif "output" in result:
        text = agent_help.to_mend(result["reason"], result["output"])
    elif operation.next_step == Operation.NextStep.ALLOW_MARKERS:
        text = agent_help.to_remove_markers(operation.error)
    elif operation.next_step == Operation.NextStep.ASK_AGENT:
        text = agent_help.to_mend(operation.error, "")
    else:
        raise Conflict("There is no conflict to resolve.")
    turn = send_once(session, text, f"resolve:{operation.pk}", by=by)
    dismiss_operation(operation)
    return turn


@transaction.atomic
def ask_to_finish_merge(session: Session, *, by: User) -> Turn:
    """For a merge or rebase that is open, whoever began it."""
    changeset = Changeset.objects.filter(task=session.task_id).exclude(unfinished="").first()
    if changeset is None:
        raise Conflict("There is no open merge or rebase.")
    text = agent_help.to_resolve(changeset.unfinished, changeset.conflicts)
    # A double click sends one message, and a click after the agent has tried sends another.
    tried = session.turns.filter(status=Turn.Status.ENDED).count()
    for operation in session.task.operations.filter(result__has_key="conflicts", dismissed=False):
        dismiss_operation(operation)
    return send_once(session, text, f"finish-merge:{tried}", by=by)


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
    twin = last.operation if last and not (last.held and kind in READ_THE_FILES) else None
    # A double click.
    if twin and (twin.author_id, twin.kind, twin.arguments) == (by.pk, kind, arguments):
        return twin
    task.operations.filter(ended_at__isnull=False, dismissed=False).update(dismissed=True)
    operation = join_with(task, kind, arguments, by=by)
    save_task(task)
    operation.refresh_from_db()
    return operation


def ask_once(
    task: Task, key: str, ask: Callable[[], Operation], *, route: str = "", by: User
) -> Operation:
    """Call `ask`, unless this person has used this idempotency key on this route before."""
    if not (key := key_on_route(key, route)):
        return ask()
    with transaction.atomic():
        lock_task(task.pk)
        if earlier := task.operations.filter(keys__user=by, keys__key=key).first():
            return earlier
        try:
            operation = ask()
        except REFUSALS as error:
            # Raised outside, so that what `ask` kept of the typed text is not rolled back.
            refusal = error
        else:
            operation.keys.create(user=by, key=key)
            return operation
    raise refusal


def join_with(task: Task, kind: Kind, arguments: Mapping[str, object], *, by: User) -> Operation:
    operation = task.operations.create(author=by, kind=kind, arguments=arguments)
    join_line(task, operation=operation)
    return operation
