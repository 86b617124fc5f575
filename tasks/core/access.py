"""Loads the object that an id names, if the person may see it. Missing and foreign ids give 404."""

from contextlib import suppress
from uuid import UUID

from django.core.exceptions import PermissionDenied
from django.http import Http404
from django.shortcuts import get_object_or_404

from foundry.core.errors import Conflict
from organizations.access import (
    can_manage,
    can_write,
    readable_by,
    readable_tasks,
)
from organizations.models import Repository, TaskSummary
from sandboxes.isolation import isolation
from tasks.core.selectors import draft_key
from tasks.models import (
    AgentRequest,
    Operation,
    Session,
    Task,
    Turn,
)
from users.models import DraftAttachment, User


def access_task(user: User, task_id: UUID) -> Task:
    tasks = Task.objects.select_related("organization", "repository", "owner")
    return get_object_or_404(tasks, readable_by(user), pk=task_id)


def access_summary(user: User, task_id: UUID) -> TaskSummary:
    return get_object_or_404(readable_tasks(user), pk=task_id)


def access_session(user: User, session_id: UUID) -> Session:
    sessions = Session.objects.select_related(
        "task__organization", "task__repository", "task__owner"
    )
    return get_object_or_404(sessions, readable_by(user, "task__repository"), pk=session_id)


def access_turn(user: User, turn_id: UUID) -> Turn:
    turns = Turn.objects.select_related("session__task")
    return get_object_or_404(turns, readable_by(user, "session__task__repository"), pk=turn_id)


def access_request(user: User, request_id: UUID) -> AgentRequest:
    requests = AgentRequest.objects.select_related("turn__session")
    return get_object_or_404(
        requests, readable_by(user, "turn__session__task__repository"), pk=request_id
    )


def access_operation(user: User, operation_id: UUID) -> Operation:
    return get_object_or_404(Operation, readable_by(user, "task__repository"), pk=operation_id)


def access_draft_key(user: User, place: str) -> str:
    """Return the normalized draft key, if the person may see its session or organization."""
    kind, _, key = place.partition(":")
    with suppress(ValueError):
        if kind == "session":
            return draft_key(access_session(user, UUID(key)))
        if kind == "org":
            return draft_key(get_object_or_404(user.organizations, pk=int(key)))
    raise Http404


def access_attachment(user: User, attachment_id: UUID) -> DraftAttachment:
    attachments = DraftAttachment.objects.select_related("draft")
    return get_object_or_404(attachments, pk=attachment_id, draft__user=user)


def may_execute(user: User) -> bool:
    return user.is_admin or isolation().isolated


def require_execution(user: User) -> None:
    """Raise unless the person may run code. Without isolation, code runs as the server itself."""
    if not may_execute(user):
        raise PermissionDenied(
            "Agents are not isolated on this server, so only server administrators can run them."
        )


def may_configure(user: User, repository: Repository) -> bool:
    return may_execute(user) and can_manage(user, repository.organization)


def is_on_github(task: Task) -> bool:
    return task.repository.kind == Repository.Kind.GITHUB


def require_push_access(task: Task, user: User) -> None:
    """Raise unless the person may push, going by the stored access. The job asks GitHub again."""
    if task.fork_ref:
        raise Conflict("This pull request comes from a fork, so it is read-only here.")
    if not can_write(user, task.repository):
        raise PermissionDenied(f"You have no write access to {task.repository} on GitHub.")
