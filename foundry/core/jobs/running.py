"""Runs one claimed job, step by step, and decides what its outcome means."""

import logging
import re
import time
from collections.abc import Callable
from contextvars import ContextVar
from copy import deepcopy
from typing import Any, TypeVar, cast

from django.core.exceptions import ObjectDoesNotExist
from django.db import connection, transaction
from django.utils import timezone

from foundry.core import logs
from foundry.core.errors import USER_ERRORS, explain
from foundry.core.job_step import JobStep
from foundry.core.jobs import queue
from foundry.core.jobs.errors import Cancelled, JobFailed, LeaseLost, Misuse, OutOfTime, RetryLater
from foundry.core.jobs.registry import definitions
from foundry.core.jobs.slots import slow_slots
from foundry.core.jobs.values import as_stored
from foundry.core.models import Job
from foundry.core.shapes import JsonObject
from foundry.core.text import shorten, storable

logger = logging.getLogger(__name__)

Result = TypeVar("Result")

LONGEST_BACK_OFF = 300
LONGEST_ERROR = 4000
MOST_STEPS = 100
# This many crashes are not bad luck: the job itself is killing its workers.
MOST_CRASHES = 20
URL_CREDENTIALS = re.compile(r"(?<=://)[^/\s]+:[^/\s]*@")

_inside_job = ContextVar("inside_job", default=False)


class Run:
    """One attempt at a job. `attempt` counts from 1, and `version` is that of the payload."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.attempt = job.attempt
        self.version = job.version
        self._seen: set[str] = set()
        self._current: str | None = None

    def step(self, name: str, work: Callable[[], Result]) -> Result:
        """Call `work` and store its JSON result, or return the result that an earlier attempt
        stored.
        """
        if self._current is not None:
            raise Misuse(f"Steps do not nest, but {name!r} is inside {self._current!r}.")
        if name in self._seen:
            raise Misuse(f"Two steps of {self.job.name} are named {name!r}.")
        if len(self._seen) >= MOST_STEPS:
            raise Misuse(f"{self.job.name} has more than {MOST_STEPS} steps.")
        self._seen.add(name)
        for step in self._steps():
            if step.name == name and step.is_done:
                return cast(Result, deepcopy(step.result))

        if reason := queue.cancellation_of(self.job):
            raise Cancelled(reason)
        step = JobStep(name=name, attempt=self.attempt, started_at=timezone.now().isoformat())
        self._record(step)
        self._current, began = name, time.monotonic()
        try:
            result = as_stored(work(), f"The result of step {name!r}")
        except (Exception, OutOfTime, Cancelled) as error:
            self._record(step.replace(seconds=time.monotonic() - began, error=describe(error)))
            raise
        finally:
            self._current = None
        self._record(step.replace(seconds=time.monotonic() - began, result=result))
        # Return a copy, so that the job cannot change the stored result.
        return cast(Result, deepcopy(result))

    def timed(self, name: str, work: Callable[[], object]) -> None:
        """A step that every attempt runs again, for long work that knows what is left to do.

        Such work happens in a sandbox, so a slow job gives up its slot here.
        """

        def without_result() -> None:
            work()

        slow_slots().give_up(self.job)
        self._seen.discard(name)
        self.job.steps = self._steps_except(name)
        self.step(name, without_result)

    def write(self, name: str, work: Callable[[], Result]) -> Result:
        """A step that only writes to the database.

        It commits with its result, so it happens once.
        """

        @transaction.atomic
        def with_its_result() -> Result:
            result: Result = as_stored(work(), f"The result of step {name!r}")
            self._record(self._steps()[-1].replace(seconds=0, result=result))
            return result

        return self.step(name, with_its_result)

    def _steps(self) -> list[JobStep]:
        return JobStep.load_all(self.job.steps)

    def _steps_except(self, name: str) -> list[JsonObject]:
        return [step.dump() for step in self._steps() if step.name != name]

    def _record(self, step: JobStep) -> None:
        queue.save_claimed(self.job, steps=[*self._steps_except(step.name), step.dump()])


def execute(job: Job) -> None:
    token = _inside_job.set(True)
    actor, _, actor_id = job.key.partition(":")
    with logs.about(job=job.pk, **({"task": actor_id} if actor == "task" else {})):
        try:
            _settle(job)
            logger.info("%s is %s.", job, job.status)
        except LeaseLost:
            logger.warning("%s was taken over by another worker.", job)
        finally:
            _inside_job.reset(token)


def _settle(job: Job) -> None:
    definition = definitions().get(job.name)
    attempts = definition.attempts if definition else 5
    if job.cancellation:
        queue.give_up(job, job.cancellation)
        return
    if job.crashes >= MOST_CRASHES:
        queue.give_up(job, f"The worker stopped in the middle of this job {job.crashes} times.")
        return
    if job.attempt > attempts:
        queue.give_up(job, "The job hung, and had to be ended.", attempt=attempts)
        return
    try:
        # This uses an attempt and does not fail the job: during an upgrade, a newer worker may
        # retry it.
        if definition is None or job.version > definition.version:
            raise LookupError(f"This worker does not know version {job.version} of {job.name}.")
        result = definition.function(Run(job), **job.payload)
        result = as_stored(result, f"The result of {job.name}")
    except RetryLater as later:
        _try_again(job, later.seconds)
    except (JobFailed, Cancelled, *USER_ERRORS) as error:
        if isinstance(error, Misuse):
            logger.exception("%s failed.", job)
        queue.give_up(job, describe(error))
    except (Exception, OutOfTime) as error:
        if isinstance(error, ObjectDoesNotExist) and (reason := queue.cancellation_of(job)):
            # It was cancelled because its subject was deleted.
            queue.give_up(job, reason)
            return
        logger.exception("%s failed on attempt %d of %d.", job, job.attempt, attempts)
        if job.attempt >= attempts:
            queue.give_up(job, describe(error))
        else:
            back_off = min(2 ** (job.attempt - 1), LONGEST_BACK_OFF)
            _try_again(job, back_off, attempt=job.attempt + 1, error=describe(error))
    else:
        queue.succeed(job, result)


def _try_again(job: Job, seconds: float, **fields: Any) -> None:
    if reason := queue.cancellation_of(job):
        queue.give_up(job, reason)
    else:
        queue.postpone(job, seconds, **fields)


def describe(error: BaseException) -> str:
    if isinstance(error, (JobFailed, RetryLater, *USER_ERRORS)):
        text = explain(error)
    elif isinstance(error, OutOfTime | Cancelled):
        text = str(error)
    else:
        text = f"{type(error).__name__}: {error}"
    return URL_CREDENTIALS.sub("", shorten(storable(text), LONGEST_ERROR))


def wait(job: Job, timeout: float) -> Any:
    """Return the job's result. Raises JobFailed if it gave up, TimeoutError after `timeout` s."""
    if _inside_job.get():
        raise Misuse("A job never waits for another job. Enqueue what follows instead.")
    if connection.in_atomic_block:
        raise Misuse("No worker sees a job before its transaction commits. Wait outside it.")
    deadline, pause = time.monotonic() + timeout, 0.005
    while True:
        job.refresh_from_db()
        if job.status == Job.Status.DONE:
            return job.result
        if job.status == Job.Status.FAILED:
            raise JobFailed(job.error)
        if time.monotonic() >= deadline:
            raise TimeoutError(f"{job} is still {job.status} after {timeout:g} s.")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.2)
