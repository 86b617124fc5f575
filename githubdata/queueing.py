from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from foundry.core.jobs import JobFailed, RetryLater, enqueue
from foundry.core.models import Job
from githubdata.client import GithubError, RateLimited, Unavailable


def enqueue_once(name: str, key: str, **payload: Any) -> None:
    """Enqueue a job unless one is already waiting. Only for jobs that read the current state."""
    line = Job.objects.filter(key=key, place__in=[Job.Position.FRONT, Job.Position.BEHIND])
    if not line.filter(name=name, status=Job.Status.QUEUED).exists():
        enqueue(name, key, **payload)


@contextmanager
def as_job_errors() -> Iterator[None]:
    """Turn GitHub's errors into a job's: wait for a rate limit, retry an outage, fail a refusal."""
    try:
        yield
    except RateLimited as limit:
        raise RetryLater(limit.seconds) from limit
    except Unavailable:
        raise
    except GithubError as error:
        raise JobFailed(str(error)) from error
