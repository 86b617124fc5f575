"""Requests, withdraws, overrules and dismisses operations of any kind."""

from collections.abc import Callable, Mapping

import pydantic
from django.db import transaction

from foundry.core.errors import USER_ERRORS, Conflict
from tasks.core.access import require_execution
from tasks.core.state import audit, lock_open_task, lock_task, save_task
from tasks.models import Operation, Task
from tasks.models.operations import operation_kinds
from tasks.scheduling.withdrawal import withdraw_queued
from tasks.scheduling.work_queue import enqueue_claim
from tasks.turns.messages import key_on_route
from users.models import User


@transaction.atomic
def request_operation(task: Task, kind: str, *, by: User, **arguments: object) -> Operation:
    """Add an operation to the task's work queue. A double click returns the first one."""
    require_execution(by)
    task = lock_open_task(task.pk)
    last = task.claims.select_related("operation").last()
    if last and (twin := last.operation):
        is_equal = (twin.author_id, twin.kind, twin.arguments) == (by.pk, kind, arguments)
        if is_equal and not (last.held and twin.definition.depends_on_edits):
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
            # Raised after the commit, so that a draft that `ask` saved is not rolled back.
            refusal = error
        else:
            operation.keys.create(user=by, key=key)
            return operation
    raise refusal


def enqueue_operation(
    task: Task, kind: str, arguments: Mapping[str, object], *, by: User
) -> Operation:
    """Create an operation and its claim. The caller locks and saves the task."""
    _check_arguments(kind, arguments)
    operation = task.operations.create(author=by, kind=kind, arguments=arguments)
    enqueue_claim(task, operation=operation)
    return operation


def _check_arguments(kind: str, arguments: Mapping[str, object]) -> None:
    """Refuse a value of the wrong type. Released callers may omit any key, so that fails later."""
    try:
        operation_kinds()[kind].arguments.load(arguments)
    except pydantic.ValidationError as error:
        if any(each["type"] != "missing" for each in error.errors()):
            raise


def overrule(operation: Operation, *, by: User) -> Operation:
    """Request again an operation that stopped for a confirmation, and confirm it."""
    task, answer = operation.task, operation.next_step
    if answer not in (Operation.NextStep.ALLOW_MARKERS, Operation.NextStep.FORCE):
        raise Conflict("This did not stop for anything that can be overruled.")
    if check := operation.definition.check_overrule:
        check(task, by)
    # Each of these two steps is also the name of the argument that overrules the refusal.
    return request_operation(task, operation.kind, **operation.arguments | {answer: True}, by=by)


@transaction.atomic
def withdraw_operation(operation: Operation, *, by: User) -> None:
    """Remove an operation from the work queue before it begins. Its status becomes `failed`."""
    task = lock_task(operation.task_id)
    if not withdraw_queued(task, operation):
        raise Conflict("Too late: it is no longer waiting.")
    audit(task, "operation.withdrawn", by=by, operation=operation.get_kind_display().lower())
    save_task(task)


@transaction.atomic
def dismiss_operation(operation: Operation) -> None:
    """Hide an ended operation's outcome, and clear its error from the task."""
    task = lock_task(operation.task_id)
    task.operations.filter(pk=operation.pk, ended_at__isnull=False).update(dismissed=True)
    if task.error == operation.error:
        task.error = ""
    save_task(task)
