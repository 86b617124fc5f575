"""Reads a task's pull requests, their checks and the state of automatic fixing."""

from uuid import UUID

from django.db.models import Case, QuerySet, When

from foundry.core.errors import Conflict
from githubdata.models import Check, Comment, PullRequest, ReviewBot
from githubdata.queueing import enqueue_once
from tasks.core.selectors import task_pull
from tasks.models import Changeset, FollowUp, Task

STATES = PullRequest.State
# The audit action of a merge that only added the pull request to a merge queue.
ENQUEUED = "pull_request.enqueued"


def numbered_pull(task: Task, number: int) -> PullRequest:
    """The task's pull request with this number. The task may already show a later one."""
    pulls = PullRequest.objects.select_related("repository__installation")
    if pull := pulls.filter(task_id=task.pk, number=number).first():
        return pull
    raise Conflict(f"#{number} is not a pull request of this task.")


def require_open_pull(task: Task, number: int | None = None) -> PullRequest:
    """The pull request with `number`, or else the one that the task shows. It must be open."""
    pull = task_pull(task) if number is None else numbered_pull(task, number)
    if pull is None:
        raise Conflict("This task has no pull request. Open one first.")
    if pull.state != STATES.OPEN:
        raise Conflict(f"Pull request {pull} is {pull.state} already.")
    return pull


def follow_up_of(task: Task) -> FollowUp:
    """The task's `FollowUp`, or an unsaved one if it has none."""
    return FollowUp.objects.filter(task=task).first() or FollowUp(task=task)


def failed_checks(pull: PullRequest) -> QuerySet[Check]:
    """Cancelled checks come last, since one job's failure often cancels the rest of its matrix."""
    last = Case(When(outcome=Check.Outcome.CANCELLED, then=1), default=0)
    return pull.checks.filter(state=Check.State.FAILURE).order_by(last, "name", "pk")


def bot_name(login: str) -> str:
    return login.lower().removesuffix("[bot]")


def allowed_bots(repository_id: UUID) -> list[str]:
    return list(ReviewBot.objects.filter(repository=repository_id).values_list("name", flat=True))


def is_ignored_bot(comment: Comment, allowed: list[str]) -> bool:
    return comment.author_is_bot and bot_name(comment.author_login) not in allowed


def changed_since_push(task: Task) -> bool:
    """Whether the stored changes differ from the last push. A merge checks the sandbox itself."""
    changes = Changeset.objects.filter(task=task).exclude(new=task.pushed_tree)
    return bool(task.pushed_tree) and changes.exists()


def request_pull_refresh(task: Task) -> None:
    """Read the pull request again, and show on the task's page if GitHub does not answer."""
    enqueue_once("tasks.refresh_pull", f"pull:{task.pk}:refresh", task_id=str(task.pk))
