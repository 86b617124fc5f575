from datetime import timedelta

from django.utils import timezone

from foundry.core.jobs.registry import job
from foundry.core.jobs.running import Run
from foundry.core.models import Job

KEPT_FOR = timedelta(days=14)
BATCH = 500


@job("core.prune_jobs", every=timedelta(hours=1), slow=True)
def prune_jobs(run: Run) -> int:
    old = Job.objects.filter(finished_at__lt=timezone.now() - KEPT_FOR).values("pk")
    total = 0
    # In batches, because nobody else can write to SQLite meanwhile.
    while deleted := Job.objects.filter(pk__in=old[:BATCH]).delete()[0]:
        total += deleted
    return total
