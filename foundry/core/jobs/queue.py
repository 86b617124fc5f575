"""How a job moves through the queue.

Each key has at most one job at its front. Workers look at fronts only, so finding work costs the
same however many jobs wait behind them or have finished.
"""

import inspect
import logging
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any

from django.conf import settings
from django.core.exceptions import ObjectDoesNotExist
from django.db import connection, transaction
from django.db.models import F, QuerySet
from django.utils import timezone

from foundry.core.jobs import hints, inspector_feed
from foundry.core.jobs.errors import LeaseLost, Misuse
from foundry.core.jobs.registry import definitions
from foundry.core.jobs.values import as_stored
from foundry.core.models import Job
from foundry.core.tallies import tally

logger = logging.getLogger(__name__)

LEASE = timedelta(seconds=settings.FOUNDRY_LEASE_SECONDS)
LONGEST_KEY = 200
BATCH = 20
# A pool sweeps at least this often, so it needs no hint of a job that is due later.
LONGEST_SLEEP = timedelta(seconds=5)


def enqueue(name: str, /, key: str, *, delay: timedelta | None = None, **payload: Any) -> Job:
    """Add a job in the caller's transaction. A delayed job joins its key's queue when it is due."""
    definition = definitions().get(name)
    if definition is None:
        raise Misuse(f"No job is named {name}.")
    if not 0 < len(key) <= LONGEST_KEY:
        raise Misuse(f"A job's key must have 1 to {LONGEST_KEY} characters.")
    try:
        inspect.signature(definition.function).bind(None, **payload)
    except TypeError as error:
        raise Misuse(f"The payload does not fit {name}: {error}.") from error
    job = Job(
        name=name,
        key=key,
        payload=as_stored(payload, f"The payload of {name}"),
        version=definition.version,
        lane=Job.Lane.SLOW if definition.slow else Job.Lane.QUICK,
        place=Job.Position.LATER,
        due_at=timezone.now() + (delay or timedelta()),
    )
    with transaction.atomic(savepoint=False):
        if delay:
            _hint_due_in(delay)
        else:
            job.place = _place_to_join(key)
        job.save()
        inspector_feed.announce(key)
    return job


def schedule_recurring() -> None:
    """Make sure that each recurring job has a next run. A job without one is due at once."""
    for definition in definitions().values():
        if definition.every is None:
            continue
        key, latest = definition.recurring_key, timezone.now() + definition.every
        with transaction.atomic():
            _lock(key)
            pending = Job.objects.filter(key=key, finished_at=None)
            pending.filter(place=Job.Position.LATER, due_at__gt=latest).update(due_at=latest)
            if not pending.exists():
                enqueue(definition.name, key)


def admit_due() -> None:
    """Move the delayed jobs that are due into their keys' queues."""
    due = _due(Job.Position.LATER, *Job.Lane).order_by("due_at")
    while jobs := list(due.values_list("pk", "key")[:BATCH]):
        for pk, key in jobs:
            with transaction.atomic():
                place = _place_to_join(key)
                Job.objects.filter(pk=pk, place=Job.Position.LATER).update(place=place)
                inspector_feed.announce(key)


def next_due(after: datetime | None = None) -> datetime | None:
    """When the next job is due or lease ends. This is the only query of an idle sweep."""
    places = [Job.Position.LATER, Job.Position.FRONT]
    jobs = Job.objects.filter(place__in=places, lane__in=Job.Lane.values)
    if after:
        jobs = jobs.filter(due_at__gt=after)
    return jobs.order_by("due_at").values_list("due_at", flat=True).first()


def anything_due() -> bool:
    return (due_at := next_due()) is not None and due_at <= timezone.now()


def ready() -> list[Job]:
    """The jobs that can run now, a batch from each lane, the longest waiting first."""
    lanes = [
        _due(Job.Position.FRONT, lane).filter(status=Job.Status.QUEUED).order_by("due_at")[:BATCH]
        for lane in Job.Lane
    ]
    return sorted((job for lane in lanes for job in lane), key=lambda job: (job.due_at, job.pk))


def claim(job: Job, worker: str) -> bool:
    """Take the job for a worker. Returns False if the job has changed since it was read."""
    now = timezone.now()
    fields = {
        "status": Job.Status.RUNNING,
        "worker": worker,
        "due_at": now + LEASE,
        "claims": job.claims + 1,
        "started_at": job.started_at or now,
    }
    if not if_unchanged(job).filter(status=Job.Status.QUEUED, due_at__lte=now).update(**fields):
        return False
    vars(job).update(fields)
    inspector_feed.announce(job.key)
    return True


def renew(job: Job) -> None:
    _held(job).update(due_at=timezone.now() + LEASE)


def save_claimed(job: Job, **fields: Any) -> None:
    """Update a running job. Raises LeaseLost if another worker has claimed it since."""
    if not _held(job).update(**fields):
        raise LeaseLost
    vars(job).update(fields)
    inspector_feed.announce(job.key)


def cancellation_of(job: Job) -> str:
    """The reason, if the job was cancelled while it ran. Otherwise empty."""
    return _held(job).values_list("cancellation", flat=True).first() or ""


def postpone(job: Job, seconds: float, **fields: Any) -> None:
    delay = timedelta(seconds=seconds)
    save_claimed(job, status=Job.Status.QUEUED, due_at=timezone.now() + delay, worker="", **fields)
    _hint_due_in(delay)


@transaction.atomic
def succeed(job: Job, result: Any) -> None:
    _finish(job, status=Job.Status.DONE, result=result, error="")
    _move_on(job, hints.keep)


@transaction.atomic
def give_up(job: Job, error: str, **fields: Any) -> None:
    _finish(job, status=Job.Status.FAILED, error=error, **fields)
    _report_failure(job, error)
    _move_on(job, hints.keep)


@transaction.atomic
def withdraw(job: Job, reason: str) -> bool:
    """Fail a waiting job. Returns False if a worker has claimed it meanwhile."""
    # Report first: the handler locks rows, and the key's lock must be the last one taken.
    _report_failure(job, reason)
    _lock(job.key)
    ending = {"error": reason, "cancellation": reason, "finished_at": timezone.now()}
    if not if_unchanged(job).update(status=Job.Status.FAILED, **ending):
        transaction.set_rollback(True)
        return False
    job.refresh_from_db()
    if job.place == Job.Position.FRONT:
        _move_on(job, hints.send)
    else:
        _leave(job)
    inspector_feed.announce(job.key)
    return True


def if_unchanged(job: Job) -> QuerySet[Job]:
    """The job's row, unless it has been claimed or has ended since it was read."""
    return Job.objects.filter(pk=job.pk, claims=job.claims, status=job.status)


def recurs(job: Job) -> bool:
    definition = definitions().get(job.name)
    return bool(definition and definition.every and job.key == definition.recurring_key)


def requeue_jobs_of(workers: list[str], *, crashed: bool) -> None:
    """Return the jobs of dead workers to the queue."""
    _free(_running().filter(worker__in=workers), crashed=crashed)


def silent_workers(cutoff: datetime) -> set[str]:
    """The workers that hold a lease which had expired by `cutoff`."""
    return set(_running().filter(due_at__lte=cutoff).values_list("worker", flat=True))


def requeue_expired(cutoff: datetime) -> None:
    _free(_running().filter(due_at__lte=cutoff), crashed=True)


def _free(jobs: QuerySet[Job], *, crashed: bool) -> None:
    jobs.update(
        status=Job.Status.QUEUED,
        due_at=timezone.now(),
        worker="",
        crashes=F("crashes") + int(crashed),
    )


def _running() -> QuerySet[Job]:
    return Job.objects.filter(place=Job.Position.FRONT, status=Job.Status.RUNNING)


def _due(place: str, *lanes: str) -> QuerySet[Job]:
    return Job.objects.filter(place=place, lane__in=lanes, due_at__lte=timezone.now())


def _held(job: Job) -> QuerySet[Job]:
    return Job.objects.filter(pk=job.pk, claims=job.claims, status=Job.Status.RUNNING)


def _finish(job: Job, **fields: Any) -> None:
    # The job keeps the front until `_move_on`, so that the key's lock is the last one taken.
    now = timezone.now()
    save_claimed(job, finished_at=now, **fields)
    tally("job", job.name, job.status, job.started_at, now)


def _report_failure(job: Job, error: str) -> None:
    definition = definitions().get(job.name)
    if definition and definition.on_give_up:
        try:
            with transaction.atomic():
                definition.on_give_up(error, **job.payload)
        except ObjectDoesNotExist as gone:
            logger.warning("There is nobody to tell that %s failed: %s", job, gone)
        except Exception:
            # An error in the handler must not block the key for ever.
            logger.exception("Could not report that %s failed.", job)


def _leave(job: Job) -> None:
    job.place = Job.Position.GONE
    job.save(update_fields=["place"])


def _move_on(job: Job, hint: Callable[[], None]) -> None:
    _lock(job.key)
    _leave(job)
    behind = Job.objects.filter(key=job.key, place=Job.Position.BEHIND).order_by("pk")
    # The job is due from now, not from when it was added, so a key with a long queue cannot starve
    # the other keys.
    if Job.objects.filter(pk__in=behind.values("pk")[:1]).update(
        place=Job.Position.FRONT, due_at=timezone.now()
    ):
        transaction.on_commit(hint, robust=True)
    if recurs(job):
        enqueue(job.name, job.key, delay=definitions()[job.name].every)


def _place_to_join(key: str) -> str:
    _lock(key)
    if Job.objects.filter(key=key, place=Job.Position.FRONT).exists():
        return Job.Position.BEHIND
    transaction.on_commit(hints.send, robust=True)
    return Job.Position.FRONT


def _hint_due_in(delay: timedelta) -> None:
    if delay < LONGEST_SLEEP:
        transaction.on_commit(hints.request_sweep, robust=True)


def _lock(key: str) -> None:
    """Lock the key until commit, so that its jobs commit in id order. SQLite needs no lock."""
    if connection.vendor == "postgresql":
        with connection.cursor() as cursor:
            cursor.execute("SELECT pg_advisory_xact_lock(hashtextextended(%s, 0))", [key])
