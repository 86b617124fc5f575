from datetime import timedelta

from foundry.core.jobs import Run, job
from sandboxes import reconciling


@job("sandboxes.reconcile", slow=True, attempts=1, every=timedelta(minutes=1))
def reconcile(run: Run) -> dict[str, int]:
    return reconciling.reconcile()
