"""Brings the stored changes up to the last turn's end, for a reader that comes right after it."""

from tasks.models import Changeset, Task, Turn
from tasks.workspace.changes import try_refresh_changes


def catch_up_changes(task: Task) -> None:
    """Refresh the stored changes if a turn has ended since they were read.

    A job refreshes them a moment after `turn_end`, and a program may be quicker than that job. Call
    this outside any transaction.
    """
    ended = Turn.objects.filter(session__task=task).exclude(tree_after="")
    if seen_at := Changeset.objects.filter(task=task).values_list("seen_at", flat=True).first():
        ended = ended.filter(ended_at__gt=seen_at)
    if ended.exists():
        try_refresh_changes(task)
