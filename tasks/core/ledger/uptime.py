"""Sandbox time: how long the sandboxes of tasks had processes."""

from collections.abc import Iterator
from datetime import datetime
from uuid import UUID

from django.db.models import Q, QuerySet
from django.utils import timezone

from tasks.core.ledger.periods import Period
from tasks.models import Task, TaskSandbox

STARTED, STOPPED = "sandbox__uptimes__started_at", "sandbox__uptimes__stopped_at"


def stretches(
    tasks: QuerySet[Task], period: Period | None = None
) -> Iterator[tuple[UUID, datetime, datetime]]:
    """Each task's id with a start and an end, cut to the period. What runs now ends now."""
    now = timezone.now()
    overlaps = Q(**{f"{STARTED}__lt": period.end if period else now})
    if period:
        overlaps &= Q(**{f"{STOPPED}__gt": period.start}) | Q(**{STOPPED: None})
    links = TaskSandbox.objects.filter(overlaps, task__in=tasks)
    for task_id, created, started, stopped in links.values_list(
        "task", "task__created_at", STARTED, STOPPED
    ):
        # A sandbox that was prepared ahead ran before it had a task.
        start, end = max(started, created), stopped or now
        if period:
            start, end = max(start, period.start), min(end, period.end)
        if start < end:
            yield task_id, start, end


def sandbox_seconds(tasks: QuerySet[Task], period: Period | None = None) -> float:
    return sum((end - start).total_seconds() for _, start, end in stretches(tasks, period))


def sandbox_seconds_this_month(organization_id: int) -> float:
    return sandbox_seconds(Task.objects.filter(organization=organization_id), Period.this_month())
