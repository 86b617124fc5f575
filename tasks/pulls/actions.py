"""Asking to open, ready or merge a pull request. Each waits in the work tree's line."""

import re
from collections.abc import Sequence

from django.core.exceptions import ValidationError
from django.db import transaction

from foundry.core.errors import Conflict
from foundry.core.text import one_line
from githubdata import proposals
from tasks.commits.drafts import commit_options
from tasks.core.access import is_on_github, require_push_access
from tasks.core.pull_requests import follow_up_of, request_pull_refresh
from tasks.core.state import lock_task, publish_topic
from tasks.models import Operation, Task
from tasks.operations.actions import request_operation
from tasks.operations.github import _require_identity, _seen_pull
from tasks.operations.merge import MERGE_METHODS, merge_task, review_options
from users.models import User

Kind = Operation.Kind

SPELLINGS = dict.fromkeys(["ff", "ff-only", "fast forward", "fast_forward"], "fast-forward")


def mark_ready(task: Task, *, number: int | None = None, by: User) -> Operation:
    require_push_access(task, by)
    if not (pull := _seen_pull(task, number)).draft:
        raise Conflict(f"{pull} is ready for review already.")
    _require_identity(by)
    return request_operation(task, Kind.READY, number=pull.number, by=by)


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
    """The pull request where the repository is GitHub's, and else the branch itself.

    `below` names the pull requests under it in a stack that may be merged with it.
    """
    method, sha = one_line(method).lower(), one_line(sha).lower()
    method = SPELLINGS.get(method, method)
    if is_on_github(task):
        # GitHub makes that commit, and nothing else is committed, so no hook has anything to see.
        options = commit_options(message, None) | review_options(tree, allow_markers)
        if below:
            options["below"] = sorted({*below})
        return _merge_pull(task, options, method=method, sha=sha, number=number, by=by)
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


def _merge_pull(
    task: Task, options: dict[str, object], *, method: str, sha: str, number: int | None, by: User
) -> Operation:
    require_push_access(task, by)
    pull = _seen_pull(task, number)
    if method and method not in MERGE_METHODS:
        raise ValidationError(f"The method must be one of {', '.join(MERGE_METHODS)}.")
    if sha and not re.fullmatch("[0-9a-f]{7,64}", sha):
        raise ValidationError("The sha must be a commit’s id, or at least its first 7 digits.")
    if not pull.head_sha.startswith(sha):
        request_pull_refresh(task)
        raise Conflict(proposals.head_moved(pull))
    _require_identity(by)
    agreed = {"number": pull.number, "sha": pull.head_sha, "named": bool(sha)}
    return request_operation(task, Kind.MERGE_PULL, method=method, **agreed, **options, by=by)


@transaction.atomic
def record_trouble(task: Task, trouble: str) -> None:
    follow_up = follow_up_of(lock_task(task.pk))
    if follow_up.trouble != trouble:
        follow_up.trouble = trouble
        follow_up.save()
        publish_topic(task, task.key)
