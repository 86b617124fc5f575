from datetime import timedelta

from django.utils import timezone

from foundry.core.jobs import queue
from foundry.core.jobs.running import execute
from foundry.core.models import Job

MOST_RUNS = 2000


def drain(ahead=0):
    """Run every due job in this thread, and those they enqueue. Returns the jobs, once per run.

    Retries and delayed jobs run too if they are due within `ahead` seconds.
    """
    ran = []
    while len(ran) < MOST_RUNS:
        queue.requeue_expired(timezone.now())
        queue.admit_due()
        if jobs := queue.ready():
            if queue.claim(jobs[0], "test"):
                execute(jobs[0])
                ran.append(jobs[0])
        elif not (ahead and _hasten_next(ahead)):
            return ran
    raise AssertionError(f"The jobs never end; the last was {ran[-1]}.")


def _hasten_next(ahead):
    now = timezone.now()
    soon = Job.objects.filter(status="queued", due_at__lte=now + timedelta(seconds=ahead))
    first = soon.exclude(place="behind").order_by("due_at").values("pk")[:1]
    return Job.objects.filter(pk__in=first).update(due_at=now)
