"""Open pull request: pushes the branch, and then opens a pull request for it."""

from django.core.exceptions import ValidationError

from foundry.core.errors import USER_ERRORS, Conflict, explain
from foundry.core.jobs import Run
from foundry.core.text import storable
from githubdata import pull_writes
from githubdata.client import GithubError
from githubdata.identity import has_identity, user_client
from githubdata.selectors import reachable
from tasks.commits import pull_drafts
from tasks.commits.drafts import commit_options
from tasks.commits.pull_drafts import LONGEST_BODY, LONGEST_TITLE, save_pull_draft
from tasks.core.access import is_on_github, require_push_access
from tasks.core.pull_requests import STATES
from tasks.core.selectors import task_pull
from tasks.models import Operation, OperationKind, Task
from tasks.operations.actions import request_operation
from tasks.operations.github import (
    GITHUB_REQUEST,
    confirm_access,
    refresh_after_write,
    require_identity,
    wait_or_fail,
)
from tasks.operations.push import push_branch
from tasks.shapes.operations import CommitArguments, OperationResult
from tasks.turns.sessions import clean_title
from users.models import User

NO_DRAFTS = "This repository has no draft pull requests, so it is ready for review."
ALREADY_OPEN = (
    "The branch had this pull request already, so its title and description were left alone."
)


class OpenPullArguments(CommitArguments):
    # None stands for what Foundry suggests once the branch is pushed.
    title: str | None
    body: str | None
    draft: bool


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
    """Push, then open a pull request as the task's owner. None stands for Foundry's suggestion."""
    if not is_on_github(task):
        raise Conflict("Pull requests are for repositories that come from the GitHub App.")
    if body is not None:
        body = storable(body).replace("\r\n", "\n")
        # The draft is saved first and outside any transaction, so that a refusal does not lose it.
        save_pull_draft(task, title or "", body, by=by)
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
    require_identity(task.owner)
    commit = CommitArguments.load(commit_options(message, hooks))
    arguments = OpenPullArguments(title=title, body=body, draft=draft, **commit.dump())
    return request_operation(task, KIND.name, **arguments.dump(), by=by)


def _run(
    run: Run, task: Task, operation: Operation, arguments: OpenPullArguments
) -> OperationResult:
    """The result includes that of the push, which stands even if GitHub then refuses."""
    if (pushed := push_branch(run, task, operation, arguments)).error:
        return pushed
    try:
        opened = open_on_github(task, operation, arguments)
    except GithubError as error:
        return pushed | wait_or_fail(operation, error)
    except USER_ERRORS as error:
        return pushed | OperationResult(error=explain(error))
    return pushed | opened | OperationResult(warnings=pushed.warnings + opened.warnings)


def open_on_github(
    task: Task, operation: Operation, arguments: OpenPullArguments
) -> OperationResult:
    confirm_access(task, task.owner)
    body, draft = arguments.body, arguments.draft
    title = arguments.title or pull_drafts.suggested_title(task)
    pull = pull_writes.open_pull(
        user_client(task.owner),
        reachable(task.repository),
        head=task.branch,
        base=task.base,
        title=title,
        body=pull_drafts.suggested_body(task) if body is None else body,
        draft=draft,
    )
    refresh_after_write(task)
    if pull.title != title or body not in (None, pull.body):
        return OperationResult(summary=f"Pushed to pull request {pull}.", warnings=[ALREADY_OPEN])
    pull_drafts.clear_pull_draft(task, by=operation.author)
    return OperationResult(
        summary=f"Opened {'draft ' if pull.draft else ''}pull request {pull}.",
        warnings=[NO_DRAFTS] if draft and not pull.draft else [],
    )


KIND: OperationKind[OpenPullArguments] = OperationKind(
    name="open_pull",
    label="Opening the pull request",
    noun=GITHUB_REQUEST,
    audited_as="pull_request.opened",
    arguments=OpenPullArguments,
    run=_run,
    changes_work_tree=True,
    writes_to_remote=True,
)
