"""Claims and runs one job, whenever a django-q2 worker process receives a hint."""

import logging
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from types import FrameType

from django.conf import settings
from django.db import DatabaseError, connection

from foundry.core import presence
from foundry.core.jobs import hints, pool_link, queue
from foundry.core.jobs.errors import Cancelled, LeaseLost, OutOfTime
from foundry.core.jobs.pool_link import State
from foundry.core.jobs.running import execute
from foundry.core.jobs.slots import slow_slots
from foundry.core.models import Job

logger = logging.getLogger(__name__)

GRACE_SECONDS = 60
# A slow job counts as waiting once it has used less than this share of a core for this long.
WAITING_SHARE, WAITING_SECONDS = 0.1, 1


def run_next_job() -> None:
    """Run the job that has been ready for longest, and another whenever its key has more."""
    while True:
        _run_one()
        presence.beat("worker")
        if not hints.take_kept():
            return


def _run_one() -> None:
    for job in queue.ready():
        with ExitStack() as afterwards, slow_slots().slot_for(job) as has_slot:
            if not (has_slot and queue.claim(job, slow_slots().name_of(os.getpid()))):
                continue
            # Once the slot is free, so that no report of waiting can follow this one.
            afterwards.callback(pool_link.report, State.IDLE)
            _run(job)
        if job.lane == Job.Lane.SLOW:
            # Send another hint, because those of slow jobs that found no slot have been used up.
            hints.send()
        return


def _run(job: Job) -> None:
    limit, done = settings.JOB_TIME_LIMITS[job.lane], threading.Event()
    pool_link.report(State.HOUSEKEEPING if queue.recurs(job) else State.BUSY)
    if job.lane == Job.Lane.SLOW:
        threading.Thread(target=_free_slot_if_waiting, args=(job, done), daemon=True).start()
    try:
        with _renewed(job, limit + GRACE_SECONDS), _time_limit(limit), _cancellable(job):
            execute(job)
    finally:
        done.set()


def _free_slot_if_waiting(job: Job, done: threading.Event) -> None:
    """Watching the processor time covers every kind of wait, wherever in the job it is."""
    used = time.process_time()
    while slow_slots().is_held_by(job) and not done.wait(WAITING_SECONDS):
        before, used = used, time.process_time()
        if used - before < WAITING_SHARE * WAITING_SECONDS:
            slow_slots().give_up(job)


@contextmanager
def _renewed(job: Job, longest: int) -> Iterator[None]:
    done, deadline = threading.Event(), time.monotonic() + longest
    runs_it = threading.get_ident()

    def renew() -> None:
        while not done.wait(queue.LEASE.total_seconds() / 5):
            if time.monotonic() > deadline:
                logger.error("%s does not react to its time limit; ending its worker.", job)
                with suppress(LeaseLost, DatabaseError):
                    queue.save_claimed(job, attempt=job.attempt + 1)
                os._exit(1)
            presence.beat("worker")
            try:
                queue.renew(job)
                if not job.cancellation and (reason := queue.cancellation_of(job)):
                    job.cancellation = reason
                    signal.pthread_kill(runs_it, signal.SIGUSR1)
            except DatabaseError as error:
                logger.warning("Could not renew the lease of %s: %s", job, error)
            # A job that waits for half an hour should hold one connection, not two.
            connection.close()

    threading.Thread(target=renew, name="lease", daemon=True).start()
    try:
        yield
    finally:
        done.set()


@contextmanager
def _cancellable(job: Job) -> Iterator[None]:
    """Let the thread that renews the lease interrupt a cancelled job, by a signal."""

    def interrupt(number: int, frame: FrameType | None) -> None:
        if job.cancellation and job.status == Job.Status.RUNNING:
            raise Cancelled(job.cancellation)

    signal.signal(signal.SIGUSR1, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGUSR1, signal.SIG_IGN)


@contextmanager
def _time_limit(seconds: int) -> Iterator[None]:
    def interrupt(number: int, frame: FrameType | None) -> None:
        raise OutOfTime(f"The job was stopped after {seconds} seconds.")

    signal.signal(signal.SIGALRM, interrupt)
    signal.alarm(seconds)
    try:
        yield
    finally:
        signal.alarm(0)
