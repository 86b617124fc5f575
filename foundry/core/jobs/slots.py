"""Limits how many slow jobs are at work at once, and how many more may wait without a slot."""

import fcntl
import tempfile
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from django.conf import settings

from foundry.core.jobs import hints, pool_link
from foundry.core.models import Job


class SlowSlots:
    """The slots of one pool, which creates this before it forks its workers."""

    def __init__(self) -> None:
        self.id = uuid.uuid4().hex
        # A lock on one byte of this file is one slot. The bytes after the slots are the places of
        # waiting jobs. The kernel frees a lock when its process dies.
        self._slots = tempfile.TemporaryFile()  # noqa: SIM115
        # The job for which this process holds a slot. Its thread and the lease's both change that.
        self._holder: Job | None = None
        self._changing = threading.Lock()

    def name_of(self, pid: int) -> str:
        return f"{self.id}:{pid}"

    @contextmanager
    def slot_for(self, job: Job) -> Iterator[bool]:
        """Yield whether the job may run.

        Slow jobs need a slot, so quick ones always find a worker.
        """
        try:
            if job.lane == Job.Lane.SLOW and self._lock_one(0, settings.FOUNDRY_SLOW_JOBS):
                self._holder = job
            yield job.lane == Job.Lane.QUICK or self.is_held_by(job)
        finally:
            with self._changing:
                self._holder = None
                fcntl.lockf(self._slots, fcntl.LOCK_UN)

    def is_held_by(self, job: Job) -> bool:
        return self._holder is job

    def give_up(self, job: Job) -> None:
        """Let the job go on to its end without its slot, unless too many do so already."""
        slots, places = settings.FOUNDRY_SLOW_JOBS, settings.FOUNDRY_WAITING_JOBS
        with self._changing:
            if not (self.is_held_by(job) and self._lock_one(slots, places)):
                return
            self._holder = None
            fcntl.lockf(self._slots, fcntl.LOCK_UN, slots)
            pool_link.report(pool_link.State.WAITING)
        hints.send()

    def _lock_one(self, first: int, count: int) -> bool:
        for byte in range(first, first + count):
            try:
                fcntl.lockf(self._slots, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, byte)
            except (BlockingIOError, PermissionError):
                continue
            return True
        return False


@cache
def slow_slots() -> SlowSlots:
    return SlowSlots()
