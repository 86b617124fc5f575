"""What the operations that talk to GitHub share."""

from django.core.exceptions import PermissionDenied

from foundry.core.errors import USER_ERRORS, Conflict
from foundry.core.jobs import RetryLater
from githubdata.client import GithubError, RateLimited, Unavailable
from githubdata.identity import has_identity, require_write
from githubdata.models import PullRequest
from githubdata.pulls import refresh_pull
from organizations.access import can_read
from tasks.core.pull_requests import request_pull_refresh, require_open_pull
from tasks.core.selectors import task_pull
from tasks.models import Operation, Task
from tasks.scheduling.operation_status import record_wait
from tasks.shapes.operations import (
    OperationResult,
)
from users.models import User

GITHUB_REQUEST = "the request to GitHub"
# The whole work queue waits behind an operation, so it cannot wait for GitHub for ever.
GITHUB_TIMEOUT_SECONDS = 15 * 60
LONGEST_RETRY_SECONDS = 60


def confirm_access(task: Task, user: User) -> None:
    """Check write access with GitHub itself, since it may have ended after the request."""
    if not can_read(user, task.repository_id):
        raise PermissionDenied(f"{user.display_name} has no access to {task.repository} any more.")
    require_write(user, task.repository)


def refresh_after_write(task: Task) -> None:
    """Read the pull request again after a write. If that fails, a job reads it later."""
    if pull := task_pull(task):
        try:
            refresh_pull(pull)
        except (GithubError, *USER_ERRORS):
            request_pull_refresh(task)


def require_seen_pull(task: Task, number: int | None) -> PullRequest:
    """The task's open pull request. It must have `number`, if the person named one."""
    pull = require_open_pull(task)
    if number not in (None, pull.number):
        raise Conflict(f"This task’s pull request is now {pull}, not #{number}. Look at it first.")
    return pull


def require_identity(user: User) -> None:
    if not has_identity(user):
        raise Conflict("This is done in your name on GitHub. Connect GitHub on your account page.")


def wait_or_fail(operation: Operation, error: GithubError) -> OperationResult:
    """Retry the job later during an outage or a rate limit. Any other error is the result."""
    if isinstance(error, RateLimited | Unavailable):
        waited = operation.typed_result.waited_seconds
        backoff = min(waited + 2, LONGEST_RETRY_SECONDS)
        pause = error.seconds if isinstance(error, RateLimited) else backoff
        if waited + pause <= GITHUB_TIMEOUT_SECONDS:
            record_wait(operation, str(error), pause)
            raise RetryLater(pause) from error
    return OperationResult(error=str(error))
