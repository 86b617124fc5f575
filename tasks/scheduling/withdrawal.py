"""Withdraws queued work: on request, or because its author has lost permission."""

from uuid import UUID

from django.db import transaction
from django.utils import timezone

from foundry.core.jobs import enqueue
from tasks.core.permissions import reason_to_withdraw
from tasks.core.state import audit, lock_task, save_task
from tasks.models import Claim, Operation, Outcome, Task, Turn
from tasks.scheduling.turn_status import close_turn
from tasks.scheduling.work_queue import remove_claim, replace_lost_owner, start_next
from tasks.shapes.operations import OperationResult

NOT_BEGUN = (Turn.Status.WAITING, Turn.Status.STARTING, Operation.Status.QUEUED)


def withdraw_queued(task: Task, operation: Operation) -> bool:
    """Fail a queued operation, or return False if it has begun. The caller locks the task."""
    queued = task.operations.filter(pk=operation.pk, status=Operation.Status.QUEUED)
    withdrawn = queued.update(
        status=Operation.Status.FAILED,
        error="It was withdrawn.",
        ended_at=timezone.now(),
        dismissed=True,
    )
    if withdrawn:
        remove_claim(task, operation=operation)
    return bool(withdrawn)


def request_withdrawal() -> None:
    """Handles the event `member.removed`. A job takes the tasks' locks, one at a time."""
    enqueue("tasks.withdraw_forbidden_work", key="forbidden-work")


@transaction.atomic
def withdraw_forbidden_work(task_id: UUID) -> int:
    """Returns how many claims were withdrawn. Work that has begun is left to finish."""
    task, withdrawn = lock_task(task_id), 0
    # In reverse order, so that withdrawing one claim does not start the next.
    for claim in task.claims.with_work().reverse():
        if claim.work.status in NOT_BEGUN and (reason := reason_to_withdraw(task, claim)):
            _withdraw(task, claim, reason)
            withdrawn += 1
    # The work queue may have stopped for this check. It must go on even if permission came back.
    if withdrawn or not (task.hold or task.claims.filter(held=True).exists()):
        start_next(task)
        if holder := task.claims.with_work().filter(held=True).first():
            replace_lost_owner(task, holder)
        save_task(task)
    return withdrawn


def may_begin(work: Turn | Operation) -> bool:
    """Check permission just before a job begins the work. Forbidden work is withdrawn."""
    claims = Claim.objects.with_work().filter(**{type(work).__name__.lower(): work})
    claim = claims.select_related("task__repository").first()
    if claim is None or not (reason := reason_to_withdraw(claim.task, claim)):
        return claim is not None
    with transaction.atomic():
        task = lock_task(claim.task_id)
        if claim := claims.first():
            _withdraw(task, claim, reason)
            save_task(task)
    return False


def _withdraw(task: Task, claim: Claim, reason: str) -> None:
    work, author = claim.work, claim.author.email
    if isinstance(work, Turn):
        # A starting turn is in the transcript already. It fails, so that a teammate can retry it.
        outcome = Outcome.CANCELLED if work.status == Turn.Status.WAITING else Outcome.FAILED
        work.error = f"This message was withdrawn. {reason}"
        audit(task, "work.withdrawn", by=None, work="message", author=author, because=reason)
        close_turn(task, work, outcome, work.error)
        return
    name = work.get_kind_display()
    work.status, work.ended_at = Operation.Status.FAILED, timezone.now()
    work.error = f"{name} was withdrawn. {reason}"
    work.result = OperationResult(is_harmless=True).dump()
    work.save()
    audit(task, "work.withdrawn", by=None, work=name.lower(), author=author, because=reason)
    remove_claim(task, operation=work)
