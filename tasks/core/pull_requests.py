from uuid import UUID

from django.db.models import Case, QuerySet, When

from foundry.core.errors import Conflict
from githubdata.models import Check, Comment, PullRequest, ReviewBot
from githubdata.queueing import enqueue_once
from tasks.core.selectors import task_pull
from tasks.models import Changeset, FollowUp, Task

STATES = PullRequest.State
# How a merge is audited that has only put the pull request in a merge queue.
ENQUEUED = "pull_request.enqueued"


def numbered_pull(task: Task, number: int) -> PullRequest:
    """A branch can have several, and the task shows the next as soon as one ends."""
    pulls = PullRequest.objects.select_related("repository__installation")
    if pull := pulls.filter(task_id=task.pk, number=number).first():
        return pull
    raise Conflict(f"#{number} is not a pull request of this task.")


def require_open_pull(task: Task, number: int | None = None) -> PullRequest:
    """The one with that number, or else the one that the task shows."""
    pull = task_pull(task) if number is None else numbered_pull(task, number)
    if pull is None:
        raise Conflict("This task has no pull request. Open one first.")
    if pull.state != STATES.OPEN:
        raise Conflict(f"Pull request {pull} is {pull.state} already.")
    return pull


def follow_up_of(task: Task) -> FollowUp:
    """Unsaved, until there is something to remember."""
    return FollowUp.objects.filter(task=task).first() or FollowUp(task=task)


def failed_checks(pull: PullRequest) -> QuerySet[Check]:
    """Cancelled ones come last: one job's failure often cancels the rest of its matrix."""
    last = Case(When(outcome=Check.Outcome.CANCELLED, then=1), default=0)
    return pull.checks.filter(state=Check.State.FAILURE).order_by(last, "name", "pk")


def bot_name(login: str) -> str:
    return login.lower().removesuffix("[bot]")


def allowed_bots(repository_id: UUID) -> list[str]:
    return list(ReviewBot.objects.filter(repository=repository_id).values_list("name", flat=True))


def is_ignored_bot(comment: Comment, allowed: list[str]) -> bool:
    return comment.author_is_bot and bot_name(comment.author_login) not in allowed


def changed_since_push(task: Task) -> bool:
    """As far as the stored changes tell. The merge itself asks the sandbox."""
    changes = Changeset.objects.filter(task=task).exclude(new=task.pushed_tree)
    return bool(task.pushed_tree) and changes.exists()


def request_pull_refresh(task: Task) -> None:
    """Read the pull request again, and show on the task's page if GitHub does not answer."""
    enqueue_once("tasks.refresh_pull", f"pull:{task.pk}:refresh", task_id=str(task.pk))
