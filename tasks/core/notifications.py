"""Marks a notification as read once what it asks for is no longer wanted."""

from django.db.models import QuerySet

from organizations.models import TaskStatus
from tasks.models import Task
from users.actions.inbox import settle
from users.models import Notification

Kind = Notification.Kind

# News, such as a merge or a comment, is still news in an archived task.
ASK_FOR_WORK = (Kind.NEEDS_INPUT, Kind.FAILED, Kind.FIXING_STOPPED)


def settle_notifications(task: Task) -> None:
    """For a locked task whose sessions' statuses are current. Only its owner can have any."""
    if task.archived_at:
        settle(_of_owner(task).filter(kind__in=ASK_FOR_WORK))
        return
    waiting = task.sessions.filter(status=TaskStatus.NEEDS_INPUT).values("pk")
    settle(_of_owner(task).filter(kind=Kind.NEEDS_INPUT).exclude(session_id__in=waiting))


def release_owner(task: Task) -> None:
    """Before the task passes to someone else, whom the agent then needs instead."""
    settle(_of_owner(task).filter(kind__in=ASK_FOR_WORK))


def _of_owner(task: Task) -> QuerySet[Notification]:
    return Notification.objects.filter(user=task.owner_id, task_id=task.pk)
