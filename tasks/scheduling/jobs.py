"""Periodic repairs of the work queues: restarts stuck tasks, and withdraws forbidden work."""

import logging
from datetime import timedelta
from uuid import UUID

from django.db import transaction

from foundry.core.jobs import Run, enqueue, job
from foundry.core.models import Job
from tasks.core.state import BUSY, lock_task, save_task
from tasks.models import Claim, Outcome, Task, Turn
from tasks.scheduling import withdrawal
from tasks.scheduling.operation_status import end_operation
from tasks.scheduling.turn_status import end_turn
from tasks.scheduling.work_queue import remove_claim

logger = logging.getLogger(__name__)

JOB_OF: dict[str, str] = {
    Turn.Status.STARTING: "tasks.start_turn",
    Turn.Status.FINISHING: "tasks.finish_turn",
}


@job("tasks.free_stuck", every=timedelta(minutes=1))
def free_stuck(run: Run) -> list[UUID]:
    """Restart tasks that no job or runner serves. Only a bug or a manual change causes that."""
    # A running turn needs no job: a runner has it, or takes it over when its lease expires.
    running = Claim.objects.filter(turn__status=Turn.Status.RUNNING).values("task")
    busy = Task.objects.filter(status__in=BUSY).exclude(pk__in=running).values_list("pk", flat=True)
    queued = Claim.objects.exclude(task__in=running).values_list("task", flat=True)
    freed = []
    for task_id in {*busy, *queued}:
        try:
            if _free(task_id):
                logger.warning("Task %s was stuck, and has been set going again.", task_id)
                freed.append(task_id)
        except Exception:
            # The error that stalled this task may recur, and must not block the other tasks.
            logger.exception("Task %s is stuck.", task_id)
    return freed


@transaction.atomic
def _free(task_id: UUID) -> bool:
    """Restart the task if it is stuck, and return whether it was.

    Code that advances a task holds its lock, and enqueues the next job before its own job ends.
    So a task that has a job is never stuck.
    """
    task = lock_task(task_id)
    if Job.objects.filter(key=task.key, place=Job.Position.FRONT).exists():
        return False
    holder = task.claims.filter(held=True).first()
    if holder is None:
        # Messages that are paused by a usage limit are not stuck: `tasks.apply_limits` starts them.
        if not (task.status in BUSY or (task.claims.exists() and not task.hold)):
            return False
        remove_claim(task)
        task.save()
    elif holder.turn and holder.turn.status == Turn.Status.RUNNING:
        return False
    elif holder.turn and holder.turn.status == Turn.Status.STARTING and holder.turn.place:
        # The turn waits for a free slot, which `sweep_sandboxes` assigns.
        return False
    elif holder.turn and holder.turn.status in JOB_OF:
        _resume_turn(task, holder.turn)
    elif holder.operation and not holder.operation.ended_at:
        _resume_operation(task, str(holder.operation_id))
    else:
        remove_claim(task, turn=holder.turn, operation=holder.operation)
        task.save()
    save_task(lock_task(task_id))
    return True


def _resume_turn(task: Task, turn: Turn) -> None:
    if not (error := _failure(task, "turn_id", str(turn.pk))):
        enqueue(JOB_OF[turn.status], key=task.key, turn_id=str(turn.pk))
    elif turn.status == Turn.Status.FINISHING:
        end_turn(turn.pk, turn.outcome, turn.error)
    else:
        end_turn(turn.pk, Outcome.FAILED, error)


def _resume_operation(task: Task, operation_id: str) -> None:
    if error := _failure(task, "operation_id", operation_id):
        end_operation(operation_id, {}, error)
    else:
        enqueue("tasks.operate", key=task.key, operation_id=operation_id)


def _failure(task: Task, field: str, value: str) -> str:
    """The error of the work's last job, or "". A failed job is not repeated: it would fail too."""
    last = Job.objects.filter(key=task.key, **{f"payload__{field}": value}).order_by("pk").last()
    if last is None or last.status != Job.Status.FAILED:
        return ""
    return last.error or "Its job failed."


@job("tasks.withdraw_forbidden_work", every=timedelta(minutes=1))
def withdraw_forbidden_work(run: Run, *, task_id: str = "") -> int:
    """Check one task, or all. Only the periodic run notices access that ended on GitHub."""
    claims = Claim.objects.filter(task=UUID(task_id)) if task_id else Claim.objects.all()
    return sum(map(withdrawal.withdraw_forbidden_work, set(claims.values_list("task", flat=True))))
