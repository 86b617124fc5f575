from datetime import timedelta

from django.conf import settings
from django.utils import timezone

from foundry.core import idempotency, tallies
from foundry.core.jobs.registry import job
from foundry.core.jobs.running import Run
from foundry.core.models import Job, Submission

BATCH = 500


@job("core.prune_jobs", every=timedelta(hours=1), slow=True)
def prune_jobs(run: Run) -> int:
    kept_for = timedelta(days=settings.FOUNDRY_JOB_DAYS)
    old = Job.objects.filter(finished_at__lt=timezone.now() - kept_for).values("pk")
    total = 0
    # Delete in batches, because SQLite blocks all other writers during each one.
    while deleted := Job.objects.filter(pk__in=old[:BATCH]).delete()[0]:
        total += deleted
    return total


@job("core.prune_submissions", every=idempotency.KEPT_FOR)
def prune_submissions(run: Run) -> int:
    return Submission.objects.filter(created_at__lt=timezone.now() - idempotency.KEPT_FOR).delete()[
        0
    ]


@job("core.merge_tallies", every=timedelta(minutes=5))
def merge_tallies(run: Run) -> None:
    tallies.merge()
