"""Proposes a commit message from what the agent did."""

from sandboxes.shell import Shell
from tasks.models import Task


def propose_message(task: Task, shell: Shell | None, *, whole: bool) -> str:
    """For all of the task's changes if `whole`, and else for those that are not committed yet."""
    return task.title
