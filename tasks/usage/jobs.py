"""Applies the limits that time alone can change."""

from datetime import timedelta

from django.db.models import QuerySet

from foundry.core.jobs import Run, enqueue, job
from tasks.models import Claim
from tasks.usage.actions import review_hold
from tasks.usage.time_limit import overdue_turns, stop_overdue_turn

# After an outage, a runner needs a moment to learn that a turn ended in time, or asked something.
CATCHING_UP = timedelta(seconds=15)


@job("tasks.apply_limits", every=timedelta(minutes=1))
def apply_limits(run: Run) -> None:
    _release(Claim.objects.all())
    for turn_id in overdue_turns():
        enqueue("tasks.stop_overdue", f"turn:{turn_id}", delay=CATCHING_UP, turn_id=str(turn_id))


@job("tasks.stop_overdue")
def stop_overdue(run: Run, *, turn_id: str) -> None:
    stop_overdue_turn(turn_id)


@job("tasks.release_held")
def release_held(run: Run, *, organization_id: int) -> None:
    _release(Claim.objects.filter(task__organization=organization_id))


def _release(claims: QuerySet[Claim]) -> None:
    """The task that has waited longest goes first."""
    for task_id in dict.fromkeys(claims.exclude(task__hold="").values_list("task", flat=True)):
        review_hold(task_id)
