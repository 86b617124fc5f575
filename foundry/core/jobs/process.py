"""One worker process: it waits on django-q2's broker, and runs each hint in django-q2's worker."""

import logging
import signal
import threading
import time
from contextlib import suppress
from multiprocessing import Pipe, Value
from multiprocessing.connection import Connection
from multiprocessing.context import ForkProcess
from queue import SimpleQueue
from typing import Any

from django.db import Error, connection
from django_q.brokers import get_broker
from django_q.pusher import pusher
from django_q.worker import worker

from foundry.core.jobs import pool_link, queue
from foundry.core.jobs.pool_link import State

logger = logging.getLogger(__name__)

# Special values of a django-q2 worker's timer. During a task the timer holds the timeout.
IDLE, RECYCLED = -1, -2
# django-q2's worker returns when it gets this in place of a task.
STOP = "STOP"


class WorkerProcess(ForkProcess):
    """`run` is the fork's side. All else is for its pool."""

    def __init__(self) -> None:
        super().__init__()
        self.pipe, self._forks_pipe = Pipe()
        self.state, self.since = State.IDLE, time.monotonic()
        self.is_retiring = False

    def start(self) -> None:
        # Two processes cannot share a connection.
        connection.close()
        with self._forks_pipe:
            super().start()

    def read_reports(self) -> list[str]:
        reports = []
        with suppress(EOFError, ConnectionError):
            while self.pipe.poll():
                reports.append(report := self.pipe.recv())
                if isinstance(report, State):
                    self.state, self.since = report, time.monotonic()
        return reports

    def retire(self) -> None:
        """Have it exit before it next waits for a hint. A signal could interrupt a job."""
        self.is_retiring = True
        with suppress(ConnectionError):
            self.pipe.send(STOP)

    def run(self) -> None:
        signal.set_wakeup_fd(-1)
        pool_link.connect(self._forks_pipe)
        # A first query connects, and copies the memory that queries write to, ahead of any job.
        with suppress(Error):
            queue.ready()
        tasks, timer = Tasks(self._forks_pipe), Value("f", IDLE)
        worker(tasks, tasks, timer)
        if timer.value not in (IDLE, RECYCLED):
            raise SystemExit("django-q2 has timed out a hint.")


class Tasks:
    """Stands in for the queues that link a django-q2 worker to a pusher and a monitor process.

    So neither process is needed, and workers share no lock that a killed one could leave held.
    """

    def __init__(self, pipe: Connection) -> None:
        self.pipe, self.broker = pipe, get_broker()
        self.received: SimpleQueue[dict[str, Any]] = SimpleQueue()
        # The pusher returns after one read if its event is set.
        self.once = threading.Event()
        self.once.set()

    def get(self) -> dict[str, Any] | str:
        while self.received.empty():
            if self.pipe.poll():
                return STOP
            pusher(self.received, self.once, self.broker)
        return self.received.get()

    def put(self, finished: dict[str, Any]) -> None:
        if not finished["success"]:
            logger.error("%s failed: %s", finished["func"], finished["result"])
