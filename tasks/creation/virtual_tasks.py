"""An open pull request is only a summary row, until a person opens it or acts on it."""

from contextlib import suppress
from uuid import UUID

from django.db import transaction
from django.http import Http404

from githubdata.pulls import request_refresh
from githubdata.pulls.storing import lock_repository
from githubdata.selectors import pull_of
from organizations.actions.repositories import require_in_use
from organizations.models import TaskSummary
from tasks.core.access import access_summary, access_task
from tasks.core.naming import branch_for
from tasks.core.state import audit, save_task
from tasks.models import Task
from tasks.turns.sessions import add_session
from users.models import User


def open_task(user: User, task_id: UUID) -> Task:
    """`access_task`, for an id that may be a virtual task's."""
    with suppress(Http404):
        return access_task(user, task_id)
    materialize_task(access_summary(user, task_id), by=user)
    return access_task(user, task_id)


@transaction.atomic
def materialize_task(summary: TaskSummary, *, by: User) -> None:
    """Make the task under the same id. No sandbox starts until its first message."""
    if (pull := pull_of(summary.pk)) is None:
        return
    # Neither a sync nor a second person can then change or remove the summary meanwhile.
    lock_repository(pull.repository)
    if not TaskSummary.objects.filter(pk=summary.pk, virtual=True).exists():
        return
    require_in_use(summary.repository)
    task = Task.objects.create(
        id=summary.pk,
        organization=summary.organization,
        repository=summary.repository,
        owner=by,
        title=summary.title,
        # A fork's branch is often named like one of the repository's own, such as main.
        branch=branch_for(f"fork {pull.number}") if pull.is_fork else summary.branch,
        fork_ref=f"refs/pull/{pull.number}/head" if pull.is_fork else "",
        base=pull.base_ref[:255],
    )
    add_session(task, agent="", model="", mode="", by=by)
    audit(task, "task.created", by=by, repository=task.repository.name, branch=task.branch)
    save_task(task)
    request_refresh(pull)
