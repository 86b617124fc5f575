"""Asking for push, sync, merge, rewind, archive and the like. Each waits for the work tree."""

from collections.abc import Callable, Mapping

from django.db import transaction
from django.utils import timezone

from foundry.core.errors import USER_ERRORS, Conflict
from tasks.core.access import require_execution, require_push_access
from tasks.core.state import audit, lock_open_task, lock_task, save_task
from tasks.models import Operation, Task
from tasks.scheduling.work_queue import enqueue_claim, remove_claim
from tasks.turns.messages import key_on_route
from users.models import User

Kind = Operation.Kind
Status = Operation.Status

# A second request for one of these may be meant for what was edited after the first began.
READ_THE_FILES = (Kind.PUSH, Kind.MERGE, Kind.SYNC, Kind.REVERT, Kind.REWIND)


def overrule(operation: Operation, *, by: User) -> Operation:
    """Ask again for an operation that stopped to ask a question, this time with the answer."""
    task, answer = operation.task, operation.next_step
    if answer not in (Operation.NextStep.ALLOW_MARKERS, Operation.NextStep.FORCE):
        raise Conflict("This did not stop for anything that can be overruled.")
    if operation.kind == Kind.MERGE_PULL:
        require_push_access(task, by)
    return request_operation(
        task, Kind(operation.kind), **operation.arguments | {answer: True}, by=by
    )


@transaction.atomic
def withdraw_operation(operation: Operation, *, by: User) -> None:
    """Take it out of the line before it begins. To the API it has then failed."""
    task = lock_task(operation.task_id)
    withdrawn = task.operations.filter(pk=operation.pk, status=Status.QUEUED).update(
        status=Status.FAILED, error="It was withdrawn.", ended_at=timezone.now(), dismissed=True
    )
    if not withdrawn:
        raise Conflict("Too late: it is no longer waiting.")
    remove_claim(task, operation=operation)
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
def request_operation(task: Task, kind: Kind, *, by: User, **arguments: object) -> Operation:
    require_execution(by)
    task = lock_open_task(task.pk)
    last = task.claims.select_related("operation").last()
    twin = last.operation if last and not (last.held and kind in READ_THE_FILES) else None
    # A double click.
    if twin and (twin.author_id, twin.kind, twin.arguments) == (by.pk, kind, arguments):
        return twin
    task.operations.filter(ended_at__isnull=False, dismissed=False).update(dismissed=True)
    operation = enqueue_operation(task, kind, arguments, by=by)
    save_task(task)
    operation.refresh_from_db()
    return operation


def request_operation_once(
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
        except USER_ERRORS as error:
            # Raised outside, so that what `ask` kept of the typed text is not rolled back.
            refusal = error
        else:
            operation.keys.create(user=by, key=key)
            return operation
    raise refusal


def enqueue_operation(
    task: Task, kind: Kind, arguments: Mapping[str, object], *, by: User
) -> Operation:
    operation = task.operations.create(author=by, kind=kind, arguments=arguments)
    enqueue_claim(task, operation=operation)
    return operation
