"""The job queue: in order within a key, in parallel across keys. See docs/jobs.md."""

from foundry.core.jobs import pruning  # noqa: F401
from foundry.core.jobs.errors import JobFailed, RetryLater
from foundry.core.jobs.queue import enqueue
from foundry.core.jobs.registry import job
from foundry.core.jobs.running import Run, wait
from foundry.core.jobs.values import JSON

__all__ = ["JSON", "JobFailed", "RetryLater", "Run", "enqueue", "job", "wait"]
