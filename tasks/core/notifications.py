"""Marks a notification as read once the action that it requests is no longer needed."""

from django.db.models import QuerySet

from organizations.models import TaskStatus
from tasks.models import Task
from users.actions.inbox import settle
from users.models import Notification

Kind = Notification.Kind

# The kinds that request an action. Others, such as a merge or a comment, stay unread when the task
# is archived.
ACTION_KINDS = (Kind.NEEDS_INPUT, Kind.FAILED, Kind.FIXING_STOPPED)


def settle_notifications(task: Task) -> None:
    """Mark the owner's obsolete notifications as read. Only the owner gets these kinds.

    The task must be locked, and its sessions' statuses must be current.
    """
    if task.archived_at:
        settle(_of_owner(task).filter(kind__in=ACTION_KINDS))
        return
    unread = _of_owner(task).filter(kind=Kind.NEEDS_INPUT, read_at=None)
    if unread.exists():
        waiting = task.sessions.filter(status=TaskStatus.NEEDS_INPUT).values("pk")
        settle(unread.exclude(session_id__in=waiting))


def settle_owner_notifications(task: Task) -> None:
    """Mark the owner's requests for action as read, before the task passes to someone else."""
    settle(_of_owner(task).filter(kind__in=ACTION_KINDS))


def _of_owner(task: Task) -> QuerySet[Notification]:
    return Notification.objects.filter(user=task.owner_id, task_id=task.pk)
