"""Withdraws the queued messages and operations of people who have lost the right to them."""

from uuid import UUID

from django.db import transaction
from django.utils import timezone

from foundry.core.jobs import enqueue
from tasks.core.permissions import reason_to_withdraw
from tasks.core.state import audit, lock_task, save_task
from tasks.models import Claim, Operation, Outcome, Task, Turn
from tasks.scheduling.turn_status import close_turn
from tasks.scheduling.work_queue import remove_claim, replace_lost_owner, start_next

NOT_BEGUN = (Turn.Status.WAITING, Turn.Status.STARTING, Operation.Status.QUEUED)


def request_withdrawal() -> None:
    """Handles the event `member.removed`. A job takes the tasks' locks, one at a time."""
    enqueue("tasks.withdraw_forbidden_work", key="forbidden-work")


@transaction.atomic
def withdraw_forbidden_work(task_id: UUID) -> int:
    """A turn or an operation that is under way is left to finish."""
    task, withdrawn = lock_task(task_id), 0
    # Last first, so that ending one does not start the next.
    for claim in task.claims.with_work().reverse():
        if claim.work.status in NOT_BEGUN and (reason := reason_to_withdraw(task, claim)):
            _withdraw(task, claim, reason)
            withdrawn += 1
    # The line has waited for this check, and permission may have come back meanwhile.
    if withdrawn or not (task.hold or task.claims.filter(held=True).exists()):
        start_next(task)
        if holder := task.claims.with_work().filter(held=True).first():
            replace_lost_owner(task, holder)
        save_task(task)
    return withdrawn


def may_begin(work: Turn | Operation) -> bool:
    """For the job that is about to begin it. If it may not, it is withdrawn."""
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
        # One that has begun to start is in the transcript already, where a teammate can retry it.
        outcome = Outcome.CANCELLED if work.status == Turn.Status.WAITING else Outcome.FAILED
        work.error = f"This message was withdrawn. {reason}"
        audit(task, "work.withdrawn", by=None, work="message", author=author, because=reason)
        close_turn(task, work, outcome, work.error)
        return
    name = work.get_kind_display()
    work.status, work.ended_at = Operation.Status.FAILED, timezone.now()
    work.error, work.result = f"{name} was withdrawn. {reason}", {"is_harmless": True}
    work.save()
    audit(task, "work.withdrawn", by=None, work=name.lower(), author=author, because=reason)
    remove_claim(task, operation=work)
