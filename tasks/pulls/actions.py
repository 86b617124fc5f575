"""Chooses how a task is merged, and records why its pull request cannot be read."""

from collections.abc import Sequence

from django.core.exceptions import ValidationError
from django.db import transaction

from foundry.core.text import one_line
from tasks.core.access import is_on_github
from tasks.core.pull_requests import follow_up_of
from tasks.core.state import lock_task, publish_topic
from tasks.models import Operation, Task
from tasks.operations.merge import merge_task
from tasks.operations.merge_pull import merge_pull
from users.models import User

SPELLINGS = dict.fromkeys(["ff", "ff-only", "fast forward", "fast_forward"], "fast-forward")


def merge(
    task: Task,
    *,
    method: str = "",
    sha: str = "",
    number: int | None = None,
    message: str | None = None,
    hooks: bool = False,
    tree: str = "",
    allow_markers: bool = False,
    below: Sequence[int] = (),
    by: User,
) -> Operation:
    """Merge the pull request if the repository is on GitHub, and otherwise the branch itself.

    `below` names the pull requests under it in a stack that may be merged with it.
    """
    method, sha = one_line(method).lower(), one_line(sha).lower()
    method = SPELLINGS.get(method, method)
    if is_on_github(task):
        return merge_pull(
            task,
            method=method,
            sha=sha,
            number=number,
            message=message,
            tree=tree,
            allow_markers=allow_markers,
            below=below,
            by=by,
        )
    if sha or number is not None:
        raise ValidationError("Only the merge of a pull request takes a sha or a number.")
    if below:
        raise ValidationError("Only a pull request has others below it.")
    return merge_task(
        task,
        method=method or "merge",
        message=message,
        hooks=hooks,
        tree=tree,
        allow_markers=allow_markers,
        by=by,
    )


@transaction.atomic
def record_github_error(task: Task, trouble: str) -> None:
    """Show why GitHub could not be read. An empty `trouble` clears the warning."""
    follow_up = follow_up_of(lock_task(task.pk))
    if follow_up.trouble != trouble:
        follow_up.trouble = trouble
        follow_up.save()
        publish_topic(task, task.key)
