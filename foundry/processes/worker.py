"""The worker role: a process that forks workers on demand, and wakes them for due jobs."""

import gc
import logging
import math
import os
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from types import FrameType
from typing import Any

from django.conf import settings
from django.db import DatabaseError, InterfaceError, connection
from django.urls import get_resolver
from django.utils import timezone

from foundry.core.jobs import hints, pool_link, queue
from foundry.core.jobs.lease_grace import LeaseGrace
from foundry.core.jobs.pool_link import State
from foundry.core.jobs.process import WorkerProcess
from foundry.core.jobs.slots import slow_slots
from foundry.processes.stopping import StopRequest

logger = logging.getLogger(__name__)

# While Redis or the database is down, hints wait, or a lease is overdue.
SWEEP_EVERY = 0.5
# So that one sweep takes all the jobs that are due at nearly the same time.
SHORTEST_PAUSE = 0.25
PROBE_EVERY = 8
STOP_GRACE = 2
# Idle workers beyond the spare one stay for this long after the last job that does not recur.
LINGER_SECONDS = 30
# A worker that runs a recurring job still counts as the spare for this long, which saves a fork.
HOUSEKEEPING_SECONDS = 0.1


class PoolStopRequest(StopRequest):
    """In a forked worker the handler raises SystemExit, which ends the job's subprocesses."""

    def __init__(self) -> None:
        self.pid = os.getpid()
        super().__init__()

    def receive(self, number: int, frame: FrameType | None) -> None:
        first, self.made = not self.made, True
        if first and os.getpid() != self.pid:
            raise SystemExit


class Pool:
    """Keeps one worker spare, within the limits, and sleeps until a job is due or a worker reports.

    django-q2's own cluster has a fixed size, polls, and waits for running tasks before it stops.
    """

    def __init__(self, stop: StopRequest) -> None:
        self.stop_request = stop
        self.pool: list[WorkerProcess] = []
        self.pool_size = settings.FOUNDRY_QUICK_JOBS + settings.FOUNDRY_SLOW_JOBS
        self.next_probe = self.next_sweep = self.next_fork = self.linger_until = 0.0
        self.unread_since = math.inf
        self.vigil = LeaseGrace(queue.LEASE, timezone.now())

    def run(self) -> None:
        """Work until asked to stop."""
        try:
            with _readable_after_signal() as signalled:
                while self.replace_dead_workers():
                    if time.monotonic() >= self.next_sweep:
                        self.sweep()
                    self.sleep(signalled)
        finally:
            self.stop_processes()

    def sleep(self, signalled: int) -> None:
        """Wait for a report, a worker's end, a signal, or the time to sweep or to fork."""
        wake_at = min(self.next_sweep, self.fork_at())
        ends: list[Any] = [end for each in self.pool for end in (each.pipe, each.sentinel)]
        ready = wait([signalled, *ends], max(0, wake_at - time.monotonic()))
        if signalled in ready:
            os.read(signalled, 512)
        for process in [process for process in self.pool if process.pipe in ready]:
            was_busy = process.state in (State.BUSY, State.WAITING)
            reports = process.read_reports()
            if was_busy or State.BUSY in reports:
                self.linger_until = time.monotonic() + LINGER_SECONDS
            if pool_link.SWEEP in reports:
                self.next_sweep = self.next_probe = 0

    def replace_dead_workers(self) -> bool:
        """Bring the pool to the size that it needs. Returns False if it is to stop instead."""
        for process in [process for process in self.pool if not process.is_alive()]:
            if self.stop_request:
                return False
            self.remove(process)
        if self.stop_request:
            return False
        if self.fork_at() <= time.monotonic():
            self.fork()
        self.retire_surplus()
        return True

    def remove(self, process: WorkerProcess) -> None:
        if process.exitcode:
            logger.warning("Worker process %d ended with %d.", process.pid, process.exitcode)
            # Workers that cannot start must not be forked in a tight loop.
            self.next_fork = time.monotonic() + SWEEP_EVERY
        self.hand_back([process], crashed=True)
        # It may have taken a hint with it.
        self.next_sweep = 0
        self.pool.remove(process)
        process.pipe.close()
        process.close()

    def fork_at(self) -> float:
        """When to fork another worker, as things stand: never if one is spare, or at the limit."""
        staying = self.counted()
        has_spare = any(process.state == State.IDLE for process in staying)
        is_full = len(self.pool) >= self.pool_size + settings.FOUNDRY_WAITING_JOBS
        if has_spare or is_full or len(staying) >= self.pool_size:
            return math.inf
        back_soon = [
            process.since + HOUSEKEEPING_SECONDS
            for process in staying
            if process.state == State.HOUSEKEEPING
        ]
        return max([self.next_fork, *back_soon])

    def counted(self) -> list[WorkerProcess]:
        """The workers that count towards `pool_size`."""
        return [p for p in self.pool if p.state != State.WAITING and not p.is_retiring]

    def fork(self) -> None:
        try:
            process = WorkerProcess()
            process.start()
        except OSError as error:
            logger.warning("Could not start a worker process: %s", error)
            self.next_fork = time.monotonic() + SWEEP_EVERY
        else:
            self.pool.append(process)

    def retire_surplus(self) -> None:
        """Retire the idle workers that are not needed. The oldest stay, as they are warmest."""
        staying = self.counted()
        idle = [process for process in staying if process.state == State.IDLE]
        room = max(0, self.pool_size - (len(staying) - len(idle)))
        kept = room if time.monotonic() < self.linger_until else min(room, 1)
        for process in idle[kept:]:
            process.retire()

    def sweep(self) -> None:
        """Send hints for the jobs that are due, and set the time of the next sweep."""
        began, has_backlog = time.monotonic(), hints.unread()
        self.unread_since = min(self.unread_since, began) if has_backlog else math.inf
        self.kill_deaf_workers()
        try:
            pause = self.wake_due_jobs(has_backlog)
        except (DatabaseError, InterfaceError) as error:
            logger.warning("The database does not answer: %s", error)
            connection.close()
            pause = SWEEP_EVERY
        if began >= self.next_probe and not has_backlog and hints.probe():
            self.next_probe = began + PROBE_EVERY
        # A probe that is still due means that Redis is down, or that hints wait in it.
        if has_backlog or began >= self.next_probe:
            pause = min(pause, SWEEP_EVERY)
        self.next_sweep = began + max(pause, SHORTEST_PAUSE)

    def wake_due_jobs(self, has_backlog: bool) -> float:
        """Returns for how many seconds there will be nothing more to do."""
        now = timezone.now()
        # `LeaseGrace` takes a gap of half a lease for a suspend.
        wake_at = now + min(queue.LONGEST_SLEEP, queue.LEASE / 3)
        due_at = queue.next_due()
        cutoff = self.vigil.expiry_cutoff(timezone.now())
        if due_at and due_at <= now:
            self.free_lapsed(cutoff)
            # Before `admit_due`, which sends the hints for the jobs that it admits.
            if not has_backlog:
                hints.send(min(len(queue.ready()), self.pool_size))
            queue.admit_due()
            if cutoff < now:
                # Holders of overdue leases have been given time to renew.
                return SWEEP_EVERY
            due_at = queue.next_due(after=now)
        return (min(wake_at, due_at or wake_at) - now).total_seconds()

    def kill_deaf_workers(self) -> None:
        """Kill a spare worker that has left hints unread for a lease, as a frozen one does."""
        long_ago = time.monotonic() - queue.LEASE.total_seconds()
        for process in self.pool:
            if process.state == State.IDLE and max(process.since, self.unread_since) < long_ago:
                logger.warning("Worker process %d takes no hints.", process.pid)
                process.kill()

    def free_lapsed(self, cutoff: datetime) -> None:
        if not (silent := queue.silent_workers(cutoff)):
            return
        # Kill this pool's frozen workers. One may hold a database lock, or resume in mid-step.
        for process in self.pool:
            if slow_slots().name_of(process.pid or 0) in silent:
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
        return list(self.pool)

    def hand_back(self, processes: Sequence[BaseProcess], *, crashed: bool) -> None:
        try:
            queue.requeue_jobs_of(
                [slow_slots().name_of(p.pid or 0) for p in processes], crashed=crashed
            )
        except (DatabaseError, InterfaceError) as error:
            logger.warning("Interrupted jobs will wait for their leases to end: %s", error)


@contextmanager
def _readable_after_signal() -> Iterator[int]:
    """A file descriptor to wait on. Python resumes any other wait once the handler has run."""
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    previous = signal.set_wakeup_fd(writing)
    try:
        yield reading
    finally:
        signal.set_wakeup_fd(previous)
        os.close(reading)
        os.close(writing)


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
    Pool(stop).run()
