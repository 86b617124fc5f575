"""What people do to a task's sandbox."""

from django.db import transaction

from foundry.core.errors import Conflict
from tasks.core.access import require_execution
from tasks.core.selectors import pull_of
from tasks.core.state import audit, lock_task, save_task
from tasks.models import Archive, Operation, Task
from tasks.operations.actions import ask_for, unarchive
from tasks.pulls.actions import request_refresh
from tasks.pulls.auto_fix import stop_fixing
from users.models import User


def sleep_task(task: Task, *, by: User) -> Operation:
    """Save the work and stop the sandbox, once what is ahead in the line is done."""
    return ask_for(task, Operation.Kind.SLEEP, by=by)


def rebuild_sandbox(task: Task, *, discard: bool = False, by: User) -> Operation:
    """Replace the sandbox. With `discard` the new one starts from what was last pushed."""
    return ask_for(task, Operation.Kind.REBUILD, discard=discard, by=by)


def rebuild_for_reader(task: Task) -> Operation:
    """Someone wants the files of a task whose disk is gone. Its owner may have left since."""
    return ask_for(task, Operation.Kind.REBUILD, discard=False, for_reader=True, by=task.owner)


@transaction.atomic
def unarchive_task(task: Task, *, by: User) -> None:
    require_execution(by)
    task = lock_task(task.pk)
    if not task.archived_at:
        raise Conflict("This task is not archived.")
    # Whoever archived it meant its work to stop.
    stop_fixing(task, by=by)
    unarchive(task)
    audit(task, "task.unarchived", by=by)
    save_task(task)
    if Archive.objects.filter(task=task).exists():
        rebuild_sandbox(task, by=by)
    if pull_of(task):
        # Its checks and comments were not kept meanwhile.
        request_refresh(task)
