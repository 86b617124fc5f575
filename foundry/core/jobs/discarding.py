"""Deletes the jobs of actors that have been deleted."""

from collections.abc import Callable, Sequence

from foundry.core.models import Job


def keys_where(is_wanted: Callable[[str], bool]) -> list[str]:
    keys = Job.objects.order_by().values_list("key", flat=True).distinct()
    return [key for key in keys.iterator() if is_wanted(key)]


def discard(keys: Sequence[str], reason: str) -> bool:
    """Delete these keys' jobs, and cancel any that is running. Returns False while one runs."""
    jobs = Job.objects.filter(key__in=keys)
    jobs.exclude(status=Job.Status.RUNNING).delete()
    return not jobs.update(cancellation=reason)
