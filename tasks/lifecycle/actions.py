"""Unarchives a task."""

from django.db import transaction

from foundry.core.errors import Conflict
from tasks.core.access import require_execution
from tasks.core.pull_requests import request_pull_refresh
from tasks.core.selectors import task_pull
from tasks.core.state import audit, lock_task, save_task
from tasks.models import Snapshot, Task
from tasks.operations.archive import unarchive
from tasks.operations.rebuild import rebuild_sandbox
from tasks.pulls.auto_fix import stop_fixing
from users.models import User


@transaction.atomic
def unarchive_task(task: Task, *, by: User) -> None:
    require_execution(by)
    task = lock_task(task.pk)
    if not task.archived_at:
        raise Conflict("This task is not archived.")
    # Archiving was meant to stop all work, so automatic fixing must not resume.
    stop_fixing(task, by=by)
    unarchive(task)
    audit(task, "task.unarchived", by=by)
    save_task(task)
    if Snapshot.objects.filter(task=task).exists():
        rebuild_sandbox(task, by=by)
    if task_pull(task):
        # Checks and comments are not synced while a task is archived.
        request_pull_refresh(task)
