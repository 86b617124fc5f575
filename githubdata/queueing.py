from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from foundry.core.jobs import JobFailed, RetryLater, enqueue
from foundry.core.models import Job
from githubdata.client import GithubError, RateLimited, Unavailable


def enqueue_once(name: str, key: str, **payload: Any) -> None:
    """For a job that reads the current state: one that has yet to start will see this change."""
    line = Job.objects.filter(key=key, place__in=[Job.Place.FRONT, Job.Place.BEHIND])
    if not line.filter(name=name, status=Job.Status.QUEUED).exists():
        enqueue(name, key, **payload)


@contextmanager
def patiently() -> Iterator[None]:
    """In a job: wait out a rate limit without a worker, retry an outage, give up on a refusal."""
    try:
        yield
    except RateLimited as limit:
        raise RetryLater(limit.seconds) from limit
    except Unavailable:
        raise
    except GithubError as error:
        raise JobFailed(str(error)) from error
