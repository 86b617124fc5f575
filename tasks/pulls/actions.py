"""Asking to open, ready or merge a pull request. Each waits in the work tree's line."""

import re
from collections.abc import Sequence

from django.core.exceptions import ValidationError
from django.db import transaction

from foundry.core.errors import Conflict
from foundry.core.text import one_line, storable
from githubdata import proposals
from githubdata.identity import has_identity
from githubdata.models import PullRequest
from githubdata.queueing import enqueue_once
from githubdata.selectors import reachable
from tasks.commits.drafts import commit_options
from tasks.commits.pull_drafts import LONGEST_BODY, LONGEST_TITLE, keep_typed
from tasks.core.pull_requests import STATES, follow_up_of, require_open_pull
from tasks.core.selectors import pull_of
from tasks.core.state import lock_task, publish_topic
from tasks.models import Operation, Task
from tasks.operations import actions
from tasks.operations.actions import (
    MERGE_METHODS,
    ask_for,
    is_on_github,
    require_push_access,
    review_options,
)
from tasks.turns.sessions import clean_title
from users.models import User

Kind = Operation.Kind

SPELLINGS = dict.fromkeys(["ff", "ff-only", "fast forward", "fast_forward"], "fast-forward")


def open_pull(
    task: Task,
    *,
    title: str | None,
    body: str | None,
    draft: bool,
    message: str | None = None,
    hooks: bool = False,
    by: User,
) -> Operation:
    """Push, then open it as the task's owner. None stands for what Foundry would suggest."""
    if not is_on_github(task):
        raise Conflict("Pull requests are for repositories that come from the GitHub App.")
    if body is not None:
        body = storable(body).replace("\r\n", "\n")
        # Before any refusal, and outside the transaction that one would roll back.
        keep_typed(task, title or "", body, by=by)
        if len(body := body.strip()) > LONGEST_BODY:
            raise ValidationError(
                f"The description has {len(body):,} characters; GitHub takes {LONGEST_BODY:,}."
            )
    if title is not None:
        title = clean_title(title, longest=LONGEST_TITLE)
    require_push_access(task, by)
    reachable(task.repository)
    if (pull := pull_of(task)) and pull.state == STATES.OPEN:
        raise Conflict(f"This task has pull request {pull} already. Push to update it.")
    if task.owner != by and not has_identity(task.owner):
        raise Conflict(
            f"It would be opened as {task.owner.display_name}, who has not connected GitHub. "
            "Take the task over to open it as yourself."
        )
    _require_identity(task.owner)
    options = commit_options(message, hooks)
    return ask_for(task, Kind.OPEN_PULL, title=title, body=body, draft=draft, **options, by=by)


def mark_ready(task: Task, *, number: int | None = None, by: User) -> Operation:
    require_push_access(task, by)
    if not (pull := _seen_pull(task, number)).draft:
        raise Conflict(f"{pull} is ready for review already.")
    _require_identity(by)
    return ask_for(task, Kind.READY, number=pull.number, by=by)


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
    return actions.merge_task(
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
        request_refresh(task)
        raise Conflict(proposals.head_moved(pull))
    _require_identity(by)
    agreed = {"number": pull.number, "sha": pull.head_sha, "named": bool(sha)}
    return ask_for(task, Kind.MERGE_PULL, method=method, **agreed, **options, by=by)


def _seen_pull(task: Task, number: int | None) -> PullRequest:
    pull = require_open_pull(task)
    if number not in (None, pull.number):
        raise Conflict(f"This task’s pull request is now {pull}, not #{number}. Look at it first.")
    return pull


def _require_identity(user: User) -> None:
    if not has_identity(user):
        raise Conflict("This is done in your name on GitHub. Connect GitHub on your account page.")


def request_refresh(task: Task) -> None:
    """Read the pull request again, and show on the task's page if GitHub does not answer."""
    enqueue_once("tasks.refresh_pull", f"pull:{task.pk}:refresh", task_id=str(task.pk))


@transaction.atomic
def record_trouble(task: Task, trouble: str) -> None:
    follow_up = follow_up_of(lock_task(task.pk))
    if follow_up.trouble != trouble:
        follow_up.trouble = trouble
        follow_up.save()
        publish_topic(task, task.key)
