"""Looks up who owned a task at a given time."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from itertools import pairwise
from uuid import UUID

from django.db.models import QuerySet

from tasks.models import Handover, Task


class Owners:
    """The tasks' owners from `since` on. An owner is a user id, or None for the current owner."""

    def __init__(self, tasks: QuerySet[Task], since: datetime) -> None:
        self.times: dict[UUID, list[datetime]] = defaultdict(list)
        self.previous: dict[UUID, list[int]] = defaultdict(list)
        handovers = Handover.objects.filter(task__in=tasks, at__gte=since).order_by("at", "pk")
        for task_id, at, owner_id in handovers.values_list("task", "at", "previous_owner"):
            self.times[task_id].append(at)
            self.previous[task_id].append(owner_id)

    def at(self, task_id: UUID, moment: datetime) -> int | None:
        following, previous = bisect_right(self.times[task_id], moment), self.previous[task_id]
        return previous[following] if following < len(previous) else None

    def during(
        self, task_id: UUID, start: datetime, end: datetime
    ) -> Iterator[tuple[int | None, datetime, datetime]]:
        """Split the interval at each change of owner, and yield each part with its owner."""
        cuts = [at for at in self.times[task_id] if start < at < end]
        for first, last in pairwise([start, *cuts, end]):
            yield self.at(task_id, first), first, last
