"""A task has one owner, who is notified and in whose name commits are made."""

from django.db import transaction
from django.utils import timezone

from foundry.core.jobs import enqueue
from tasks.core.notifications import settle_owner_notifications
from tasks.core.state import audit, lock_open_task, save_task
from tasks.models import Task
from users.actions.inbox import bump
from users.models import User


@transaction.atomic
def take_over(task: Task, *, by: User) -> None:
    task = lock_open_task(task.pk)
    pass_ownership(task, to=by)
    bump(by.pk, task.organization_id, task.pk, "taken_over")
    save_task(task)


def pass_ownership(task: Task, *, to: User) -> None:
    if task.owner != to:
        audit(task, "task.taken_over", by=to, previous=task.owner.email)
        task.handovers.create(previous_owner=task.owner, at=timezone.now())
        settle_owner_notifications(task)
        task.owner = to
        enqueue("tasks.set_author", key=task.key, task_id=str(task.pk))
