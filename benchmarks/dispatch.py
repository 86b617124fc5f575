"""Job dispatch with 10,000 jobs waiting on one other key and 1,000,000 finished, and with none.

This process enqueues a job that has nothing to do on two servers in turn, and reads its row every
millisecond. The figure is the median time from before the enqueue until the server's worker has
committed the job as done. A thousandth of the finished jobs have the timed job's own key.
`/metrics` is fetched from the same two servers.
"""

from collections.abc import Iterator
from datetime import timedelta
from functools import partial

from django.db import transaction
from django.utils import timezone

from benchmarks.comparing import connect_to, medians, milliseconds, two_sites
from benchmarks.figures import Figure
from foundry.core.jobs import enqueue
from foundry.core.models import Job
from tests.inspector.history import repeat
from tests.support.site import Site
from tests.support.waiting import until

WAITING = 10_000
FINISHED = 1_000_000
ROUNDS = 50
# It looks for tasks that a limit holds back, and finds none.
NAME, PAYLOAD = "tasks.release_held", {"organization_id": 0}


@transaction.atomic
def fill() -> None:
    now = timezone.now()
    job = partial(Job, name=NAME, payload=PAYLOAD, lane="quick", due_at=now)
    finished = job(key="org:0", place="gone", status="done", started_at=now, finished_at=now)
    repeat(finished, FINISHED, key=f"'org:' || (n / {FINISHED // 1000})")
    # Like one that waits to be tried again, it holds up its key and takes no worker.
    job(key="busy", place="front", due_at=now + timedelta(days=1)).save()
    repeat(job(key="busy", place="behind"), WAITING)


def dispatch() -> None:
    done = Job.objects.filter(pk=enqueue(NAME, "org:500", **PAYLOAD).pk, status="done")
    until(done.exists, "the job to be done", every=0.001)


def time_dispatch(site: Site) -> float:
    connect_to(site)
    return milliseconds(dispatch)


def scrape(site: Site, waiting: int) -> None:
    text = site.request("GET", "/metrics", token=site.owner.token).text
    assert f'foundry_jobs{{lane="quick",state="behind"}} {waiting}.0' in text, text


def measure() -> Iterator[Figure]:
    with two_sites() as (large, small):
        connect_to(large)
        fill()
        taken = medians(ROUNDS, partial(time_dispatch, large), partial(time_dispatch, small))
        yield Figure("Job dispatch, 10,000 waiting and 1,000,000 finished", *taken, "ms", 2)
        taken = medians(
            ROUNDS,
            partial(milliseconds, scrape, large, WAITING),
            partial(milliseconds, scrape, small, 0),
        )
        yield Figure("`/metrics` with the same jobs", *taken, "ms")
