"""The worker role: a pool of django-q2 processes, and a sweep that wakes them for due jobs."""

import gc
import logging
import os
import threading
import time
import uuid
from datetime import datetime
from multiprocessing.process import BaseProcess
from types import FrameType
from typing import Any

from django.db import DatabaseError, InterfaceError, connection
from django.urls import get_resolver
from django.utils import timezone
from django_q.cluster import Sentinel

from foundry.core.jobs import hints, queue
from foundry.core.jobs.lease_grace import LeaseGrace
from foundry.core.jobs.worker import slow_slots
from foundry.processes.stopping import StopRequest

logger = logging.getLogger(__name__)

SWEEP_EVERY = 0.5
PROBE_EVERY = 8
STOP_GRACE = 2
# Special values of a django-q2 worker's timer. During a task the timer holds the timeout.
IDLE, RECYCLED = -1, -2


class PoolStopRequest(StopRequest):
    """In a forked worker the handler raises SystemExit, which ends the job's subprocesses."""

    def __init__(self) -> None:
        self.pid = os.getpid()
        super().__init__()

    def receive(self, number: int, frame: FrameType | None) -> None:
        first, self.made = not self.made, True
        if first and os.getpid() != self.pid:
            raise SystemExit


class Pool(Sentinel):  # type: ignore[misc]
    """Supervises django-q2's processes in place of its own guard loop.

    That loop waits for running tasks before it stops. It also replaces a killed process that held
    the lock of the pool's shared queue, after which all the others block forever.
    """

    def __init__(self, stop: StopRequest) -> None:
        super().__init__(threading.Event(), threading.Event(), uuid.uuid4(), start=False)
        # Sentinel ignores SIGINT, and every sandbox would inherit that. Install our handler again.
        stop.listen()
        self.stop_request = stop
        self.next_probe = 0.0
        self.vigil = LeaseGrace(queue.LEASE, timezone.now())

    def run(self) -> None:
        """Work until asked to stop, or until a process dies that may have held a lock."""
        try:
            self.spawn_cluster()
            while self.replace_dead_workers():
                self.sweep()
                if self.stop_request.wait(SWEEP_EVERY):
                    return
        finally:
            self.stop_processes()

    def replace_dead_workers(self) -> bool:
        """Replace the workers that ended without holding a lock. False if any other ended."""
        for process in [p for p in self.processes() if not p.is_alive()]:
            if self.stop_request:
                return False
            state = process.timer.get_obj().value if process in self.pool else IDLE
            if state != RECYCLED:
                logger.warning("Worker process %d ended with %d.", process.pid, process.exitcode)
            if state == IDLE:
                return False
            self.hand_back([process], crashed=True)
            self.pool.remove(process)
            connection.close()
            self.spawn_worker()
        return True

    def sweep(self) -> None:
        """Send hints for due jobs. A job's own hint may be lost, or sent before the job is due."""
        wanted = 0
        if time.monotonic() >= self.next_probe:
            # The worker that takes this hint reports for the health check.
            wanted, self.next_probe = 1, time.monotonic() + PROBE_EVERY
        try:
            anything_due = queue.anything_due()
            cutoff = self.vigil.expiry_cutoff(timezone.now())
            if anything_due:
                self.free_lapsed(cutoff)
                queue.admit_due()
                wanted = max(wanted, min(len(queue.ready()), self.pool_size))
        except (DatabaseError, InterfaceError) as error:
            logger.warning("The database does not answer: %s", error)
            connection.close()
        if wanted and not hints.unread():
            hints.send(wanted)

    def free_lapsed(self, cutoff: datetime) -> None:
        if not (silent := queue.silent_workers(cutoff)):
            return
        # Kill this pool's frozen workers. One may hold a database lock, or resume in mid-step.
        for process in self.pool:
            if slow_slots().name_of(process.pid) in silent:
                logger.warning("Worker process %d does not renew its lease.", process.pid)
                process.kill()
        queue.requeue_expired(cutoff)

    def stop_processes(self) -> None:
        for process in self.processes():
            process.terminate()
        deadline = time.monotonic() + STOP_GRACE
        for process in self.processes():
            process.join(max(0, deadline - time.monotonic()))
            process.kill()
            process.join()
        self.hand_back(self.pool, crashed=False)

    def processes(self) -> list[Any]:
        return [process for process in (self.pusher, *self.pool, self.monitor) if process]

    def hand_back(self, processes: list[BaseProcess], *, crashed: bool) -> None:
        try:
            queue.requeue_jobs_of(
                [slow_slots().name_of(p.pid or 0) for p in processes], crashed=crashed
            )
        except (DatabaseError, InterfaceError) as error:
            logger.warning("Interrupted jobs will wait for their leases to end: %s", error)


def end_forks_with_this_process() -> None:
    """Make each fork exit when this process does. An orphan would keep taking jobs."""
    reading, writing = os.pipe()
    inherited = [writing]

    def await_the_end() -> None:
        os.read(reading, 1)
        os._exit(1)

    def watch() -> None:
        if inherited:
            os.close(inherited.pop())
            threading.Thread(target=await_the_end, name="parent", daemon=True).start()

    os.register_at_fork(after_in_child=watch)


def work() -> None:
    stop = PoolStopRequest()
    # Connecting anew for each job would take longer than most jobs do.
    connection.settings_dict.update(CONN_MAX_AGE=600, CONN_HEALTH_CHECKS=True)
    queue.schedule_recurring()
    slow_slots()
    end_forks_with_this_process()
    # Transcripts link to views. Import them before forking, or each fork would do so in mid-turn.
    get_resolver().check()
    # The garbage collector writes to each object it visits, so each fork would copy all memory.
    gc.collect()
    gc.freeze()
    while not stop:
        Pool(stop).run()
        stop.wait(SWEEP_EVERY)
