from datetime import timedelta

from foundry.core import live
from foundry.core.jobs import Run, job
from sandboxes import reconciling
from sandboxes.models import AWAKE, DISK_WATCHERS, Sandbox


@job("sandboxes.reconcile", slow=True, attempts=1, every=timedelta(minutes=1))
def reconcile(run: Run) -> dict[str, int]:
    if Sandbox.objects.filter(status__in=AWAKE).exists():
        # The frame that announced a sandbox's start may have been lost.
        live.send(DISK_WATCHERS, "wake")
    return reconciling.reconcile()
