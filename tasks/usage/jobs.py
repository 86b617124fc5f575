"""The jobs that start messages on hold, and stop turns that are over their time limit."""

from datetime import timedelta

from django.db.models import QuerySet

from foundry.core.jobs import Run, enqueue, job
from tasks.models import Claim
from tasks.usage.actions import recheck_hold
from tasks.usage.time_limit import overdue_turns, stop_overdue_turn

# The stop is delayed, because after an outage a runner needs a moment to learn that a turn ended in
# time or is waiting for an answer.
STOP_DELAY = timedelta(seconds=15)


@job("tasks.apply_limits", every=timedelta(minutes=1))
def apply_limits(run: Run) -> None:
    _recheck(Claim.objects.all())
    for turn_id in overdue_turns():
        enqueue("tasks.stop_overdue", f"turn:{turn_id}", delay=STOP_DELAY, turn_id=str(turn_id))


@job("tasks.stop_overdue")
def stop_overdue(run: Run, *, turn_id: str) -> None:
    stop_overdue_turn(turn_id)


@job("tasks.release_held")
def recheck_holds(run: Run, *, organization_id: int) -> None:
    _recheck(Claim.objects.filter(task__organization=organization_id))


def _recheck(claims: QuerySet[Claim]) -> None:
    """Recheck the hold of each task, starting with the task that has waited longest."""
    for task_id in dict.fromkeys(claims.exclude(task__hold="").values_list("task", flat=True)):
        recheck_hold(task_id)
