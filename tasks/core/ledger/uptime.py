"""Measures sandbox time: how long the sandboxes of tasks were running."""

from collections.abc import Iterator
from datetime import datetime
from uuid import UUID

from django.db.models import Q, QuerySet
from django.utils import timezone

from tasks.core.ledger.periods import Period
from tasks.models import Task, TaskSandbox

STARTED, STOPPED = "sandbox__uptimes__started_at", "sandbox__uptimes__stopped_at"


def uptime_intervals(
    tasks: QuerySet[Task], period: Period | None = None
) -> Iterator[tuple[UUID, datetime, datetime]]:
    """Yield the task id, start and end of each time that a sandbox ran, clipped to the period.

    For a sandbox that still runs, the end is the current time.
    """
    now = timezone.now()
    overlaps = Q(**{f"{STARTED}__lt": period.end if period else now})
    if period:
        overlaps &= Q(**{f"{STOPPED}__gt": period.start}) | Q(**{STOPPED: None})
    links = TaskSandbox.objects.filter(overlaps, task__in=tasks)
    for task_id, created, started, stopped in links.values_list(
        "task", "task__created_at", STARTED, STOPPED
    ):
        # A prewarmed sandbox ran before its task existed, and that time does not count.
        start, end = max(started, created), stopped or now
        if period:
            start, end = max(start, period.start), min(end, period.end)
        if start < end:
            yield task_id, start, end


def sandbox_seconds(tasks: QuerySet[Task], period: Period | None = None) -> float:
    return sum((end - start).total_seconds() for _, start, end in uptime_intervals(tasks, period))


def sandbox_seconds_this_month(organization_id: int) -> float:
    return sandbox_seconds(Task.objects.filter(organization=organization_id), Period.this_month())
