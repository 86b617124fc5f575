from datetime import timedelta
from uuid import UUID

from foundry.core.jobs import Run, job
from tasks.models import Claim
from tasks.scheduling import withdrawal


@job("tasks.withdraw_forbidden_work", every=timedelta(minutes=1))
def withdraw_forbidden_work(run: Run, *, task_id: str = "") -> int:
    """In one task, or in all. Access that ends on GitHub is only noticed by the regular run."""
    claims = Claim.objects.filter(task=UUID(task_id)) if task_id else Claim.objects.all()
    return sum(map(withdrawal.withdraw_forbidden_work, set(claims.values_list("task", flat=True))))
