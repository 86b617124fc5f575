"""How pull requests show in lists: as virtual tasks, or on the summary of a real one."""

from typing import Any
from uuid import UUID

from django.utils import timezone

from foundry.core import events, topics
from foundry.core.text import shorten
from githubdata.models import Check, PullRequest
from githubdata.pulls.changes import PullChange
from organizations.models import Repository, TaskStatus, TaskSummary

State = PullRequest.State


def write_virtual(
    repository: Repository, pulls: list[PullRequest], known: dict[UUID, TaskSummary]
) -> None:
    """Give each open pull request a summary and delete the others', writing only what differs."""
    virtual = repository.task_summaries.filter(virtual=True)
    new, gone, changed = [], [], 0
    for pull in pulls:
        summary, fields = known.get(pull.task_id), _virtual_fields(pull)
        if pull.state != State.OPEN:
            gone += [summary.pk] if summary else []
        elif summary is None:
            place = {"organization_id": repository.organization_id, "repository": repository}
            new.append(TaskSummary(id=pull.task_id, virtual=True, **place, **fields))
        elif differs(summary, fields):
            changed += virtual.filter(pk=summary.pk).update(**fields)
    TaskSummary.objects.bulk_create(new)
    if gone:
        virtual.filter(pk__in=gone).delete()
    if new or gone or changed:
        topics.publish_to_organization(repository.organization_id, "tasks")


def announce(pull: PullRequest, news: list[PullChange]) -> None:
    """Bring a real task's summary up to date with its pull request, and tell the task."""
    # A task is always locked before its summary is written, or two writers could deadlock.
    events.emit("task.changing", pull.task_id)
    summary = TaskSummary.objects.get(pk=pull.task_id)
    shown = max(
        PullRequest.objects.filter(task_id=pull.task_id),
        key=lambda each: (
            each.state == State.OPEN,
            each.state == State.OPEN and each.number == summary.pull_number,
            each.number,
        ),
    )
    fields = {"pull_number": shown.number, "pull_state": _state(shown), "checks": _checks(shown)}
    if differs(summary, fields):
        TaskSummary.objects.filter(pk=summary.pk).update(**fields, updated_at=timezone.now())
        topics.publish_to_organization(summary.organization_id, "tasks")
    had_ended = summary.pull_state in (State.MERGED, State.CLOSED)
    if had_ended and pull.state == State.OPEN and pull.number != summary.pull_number:
        news = [*news, PullChange(PullChange.Kind.FOLLOWED, f"Pull request {pull} was opened")]
    # Emit even without changes: automatic fixing may be waiting only for a check to end.
    if shown == pull:
        events.emit("pull_request.changed", pull, news)
    topics.publish_to_organization(summary.organization_id, f"task:{summary.pk}")


def differs(row: object, fields: dict[str, Any]) -> bool:
    return any(getattr(row, name) != value for name, value in fields.items())


def _virtual_fields(pull: PullRequest) -> dict[str, Any]:
    return {
        "title": shorten(pull.title, 200),
        "branch": pull.head_ref[:255],
        "status": TaskStatus.OPEN,
        "owner_name": pull.author_login,
        "pull_number": pull.number,
        "pull_state": _state(pull),
        "updated_at": pull.updated_at,
    }


def _state(pull: PullRequest) -> str:
    return TaskSummary.PullState.DRAFT if pull.draft and pull.state == State.OPEN else pull.state


def _checks(pull: PullRequest) -> str:
    states = set(pull.checks.values_list("state", flat=True))
    worst_first = (Check.State.FAILURE, Check.State.PENDING, Check.State.SUCCESS)
    return next((state for state in worst_first if state in states), "")
