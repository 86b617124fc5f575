from django.db.models import QuerySet

from foundry.core.errors import Conflict
from githubdata.models import Check, PullRequest
from tasks.models import Changeset, FollowUp, Task
from tasks.selectors import pull_of

STATES = PullRequest.State


def require_open_pull(task: Task) -> PullRequest:
    pull = pull_of(task)
    if pull is None:
        raise Conflict("This task has no pull request. Open one first.")
    if pull.state != STATES.OPEN:
        raise Conflict(f"Pull request {pull} is {pull.state} already.")
    return pull


def follow_up_of(task: Task) -> FollowUp:
    """Unsaved, until there is something to remember."""
    return FollowUp.objects.filter(task=task).first() or FollowUp(task=task)


def failed_checks(pull: PullRequest) -> QuerySet[Check]:
    return pull.checks.filter(state=Check.State.FAILURE)


def changed_since_push(task: Task) -> bool:
    """As far as the stored changes tell. The merge itself asks the sandbox."""
    changes = Changeset.objects.filter(task=task).exclude(new=task.pushed_tree)
    return bool(task.pushed_tree) and changes.exists()
