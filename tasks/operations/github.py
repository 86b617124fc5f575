from django.core.exceptions import PermissionDenied

from foundry.core.errors import USER_ERRORS, Conflict
from githubdata.client import GithubError
from githubdata.identity import has_identity, require_write
from githubdata.models import PullRequest
from githubdata.pulls import refresh_pull
from organizations.access import can_read
from tasks.core.pull_requests import request_pull_refresh, require_open_pull
from tasks.core.selectors import task_pull
from tasks.models import Task
from users.models import User


def confirm_access(task: Task, user: User) -> None:
    """Ask GitHub now: the person may have lost their access since they asked."""
    if not can_read(user, task.repository_id):
        raise PermissionDenied(f"{user.display_name} has no access to {task.repository} any more.")
    require_write(user, task.repository)


def catch_up(task: Task) -> None:
    """Show a write's effect at once. The write stands, also if GitHub cannot be read just now."""
    if pull := task_pull(task):
        try:
            refresh_pull(pull)
        except (GithubError, *USER_ERRORS):
            request_pull_refresh(task)


def _seen_pull(task: Task, number: int | None) -> PullRequest:
    pull = require_open_pull(task)
    if number not in (None, pull.number):
        raise Conflict(f"This task’s pull request is now {pull}, not #{number}. Look at it first.")
    return pull


def _require_identity(user: User) -> None:
    if not has_identity(user):
        raise Conflict("This is done in your name on GitHub. Connect GitHub on your account page.")
