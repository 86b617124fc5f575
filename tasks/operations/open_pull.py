from typing import Any

from django.core.exceptions import ValidationError

from foundry.core.errors import Conflict
from foundry.core.text import storable
from githubdata import proposals
from githubdata.identity import has_identity, user_client
from githubdata.selectors import reachable
from tasks.commits import pull_drafts
from tasks.commits.drafts import commit_options
from tasks.commits.pull_drafts import LONGEST_BODY, LONGEST_TITLE, keep_typed
from tasks.core.access import is_on_github, require_push_access
from tasks.core.pull_requests import STATES
from tasks.core.selectors import task_pull
from tasks.models import Operation, Task
from tasks.operations.actions import request_operation
from tasks.operations.github import _require_identity, catch_up, confirm_access
from tasks.turns.sessions import clean_title
from users.models import User

Kind = Operation.Kind
Result = dict[str, Any]
NO_DRAFTS = "This repository has no draft pull requests, so it is ready for review."
ADOPTED = "The branch had this pull request already, so its title and description were left alone."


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
    if (pull := task_pull(task)) and pull.state == STATES.OPEN:
        raise Conflict(f"This task has pull request {pull} already. Push to update it.")
    if task.owner != by and not has_identity(task.owner):
        raise Conflict(
            f"It would be opened as {task.owner.display_name}, who has not connected GitHub. "
            "Take the task over to open it as yourself."
        )
    _require_identity(task.owner)
    options = commit_options(message, hooks)
    return request_operation(
        task, Kind.OPEN_PULL, title=title, body=body, draft=draft, **options, by=by
    )


def propose(task: Task, operation: Operation) -> Result:
    confirm_access(task, task.owner)
    title, body, draft = (operation.arguments[name] for name in ("title", "body", "draft"))
    title = title or pull_drafts.suggested_title(task)
    pull = proposals.open_pull(
        user_client(task.owner),
        reachable(task.repository),
        head=task.branch,
        base=task.base,
        title=title,
        body=pull_drafts.suggested_body(task) if body is None else body,
        draft=draft,
    )
    catch_up(task)
    if pull.title != title or body not in (None, pull.body):
        return {"summary": f"Pushed to pull request {pull}.", "warnings": [ADOPTED]}
    pull_drafts.forget_typed(task, by=operation.author)
    return {
        "summary": f"Opened {'draft ' if pull.draft else ''}pull request {pull}.",
        "warnings": [NO_DRAFTS] if draft and not pull.draft else [],
    }
