"""Claims and runs one job, whenever a django-q2 worker process receives a hint."""

import fcntl
import logging
import os
import signal
import tempfile
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from types import FrameType

from django.conf import settings
from django.db import DatabaseError, connection

from foundry.core import presence
from foundry.core.jobs import hints, queue
from foundry.core.jobs.errors import Cancelled, LeaseLost, OutOfTime
from foundry.core.jobs.running import execute
from foundry.core.models import Job

logger = logging.getLogger(__name__)

GRACE_SECONDS = 60


class SlowSlots:
    """Limits how many workers of a pool run slow jobs. The pool creates it before forking them."""

    def __init__(self) -> None:
        self.id = uuid.uuid4().hex
        # A lock on one byte of this file is one slot. The kernel frees a lock when its process
        # dies.
        self._slots = tempfile.TemporaryFile()  # noqa: SIM115

    def name_of(self, pid: int) -> str:
        return f"{self.id}:{pid}"

    @contextmanager
    def slot_for(self, job: Job) -> Iterator[bool]:
        """Yield whether the job may run.

        Slow jobs need a slot, so quick ones always find a worker.
        """
        try:
            yield job.lane == Job.Lane.QUICK or any(
                map(self._take_slot, range(settings.FOUNDRY_SLOW_JOBS))
            )
        finally:
            fcntl.lockf(self._slots, fcntl.LOCK_UN)

    def _take_slot(self, slot: int) -> bool:
        try:
            fcntl.lockf(self._slots, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, slot)
        except (BlockingIOError, PermissionError):
            return False
        return True


@cache
def slow_slots() -> SlowSlots:
    return SlowSlots()


def run_next_job() -> None:
    """Run the job that has been ready for longest, if there is one."""
    presence.beat("worker")
    for job in queue.ready():
        with slow_slots().slot_for(job) as has_slot:
            if not (has_slot and queue.claim(job, slow_slots().name_of(os.getpid()))):
                continue
            limit = settings.JOB_TIME_LIMITS[job.lane]
            with _renewed(job, limit + GRACE_SECONDS), _time_limit(limit), _cancellable(job):
                execute(job)
        if job.lane == Job.Lane.SLOW:
            # Send another hint, because those of slow jobs that found no slot have been used up.
            hints.send()
        return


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
                connection.close()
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
