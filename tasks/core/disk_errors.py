"""Names the disk in an error. A program that cannot write seldom says so itself."""

from datetime import datetime

from foundry.core import disk
from sandboxes.models import DISK_FULL_NOTED_EVERY
from tasks.models import Task

WAS_FULL = "The disk that holds the sandbox was full. Try again once it has room."
WAS_STOPPED = "The sandbox was stopped because it used too much disk space."


def name_the_disk(task: Task, error: str, *, since: datetime) -> str:
    """Return the error of work that began at `since`, after any trouble with the disk meanwhile."""
    if not error or " disk" in error:
        return error
    times = task.sandboxes.values_list("sandbox__disk_stopped_at", "sandbox__disk_full_at")
    stopped_at, full_at = times.filter(active=True).first() or (None, None)
    if stopped_at and stopped_at >= since:
        return f"{WAS_STOPPED} {error}"
    if disk.is_full() or (full_at and full_at >= since - DISK_FULL_NOTED_EVERY):
        return f"{WAS_FULL} {error}"
    return error
