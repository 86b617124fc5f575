"""A task's history of sandboxes."""

from django.db import transaction

from sandboxes.actions import create_sandbox
from tasks.actions.state import audit, lock_task, save_task
from tasks.models import Task, TaskSandbox


@transaction.atomic
def provide_sandbox(task: Task) -> TaskSandbox:
    """The active sandbox, or the row of a new one."""
    task = lock_task(task.pk)
    if link := task.sandboxes.filter(active=True).first():
        return link
    link = task.sandboxes.create(sandbox=create_sandbox())
    audit(task, "sandbox.created", by=None, sandbox=str(link.sandbox))
    return link


@transaction.atomic
def record_clone(link: TaskSandbox, *, base: str, taken: str) -> None:
    task = lock_task(link.task_id)
    task.sandboxes.filter(pk=link.pk).update(cloned=True)
    task.base = base
    if taken:
        task.known_commits = [*task.known_commits, taken]
    save_task(task)


@transaction.atomic
def retire_sandbox(task: Task) -> None:
    """Its disk is gone. The next one starts from what was pushed."""
    task = lock_task(task.pk)
    task.sandboxes.update(active=False)
    audit(task, "sandbox.lost", by=None)
