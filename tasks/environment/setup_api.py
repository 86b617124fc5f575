"""The API that accepts a suggested setup, runs a task's setup again, and mends a failed one."""

from typing import Any
from uuid import UUID

from ninja import Field, Router, Schema

from organizations.access import access_repository
from organizations.models import Repository
from tasks.core.access import access_session, access_task
from tasks.environment import mending, suggested
from tasks.models import Operation, Turn
from users.http import AuthenticatedRequest

router = Router(tags=["environments"])


class AcceptanceIn(Schema):
    id: str = Field(description="As you read it. If anything has changed since, you get a 409.")


class SuggestedServiceOut(Schema):
    name: str
    command: str
    port: int | None


class SuggestionOut(Schema):
    id: str
    setup_script: str
    keep_exports: bool
    services: list[SuggestedServiceOut] = Field(description="Those that the repository lacks.")
    variables: dict[str, str] = Field(description="Those that the repository lacks.")
    check_command: str = Field(description="Empty if the repository has one.")
    image: str = Field(description="From devcontainer.json. Accepting does not set it.")
    ports: list[int] = Field(description="From devcontainer.json.")
    sources: list[str] = Field(description="The files that it was made from.")
    notes: list[str] = Field(description="What could not be read or used.")
    commit: str
    dismissed: bool


class ProposalOut(Schema):
    id: str
    script: str
    diff: str = Field(description="Against the repository's script.")
    obstacle: str = Field(description="Why it cannot be accepted, if it cannot.")


class SetupWorkOut(Schema):
    job: UUID | None = Field(None, description="The job that runs the script, or else")
    message: UUID | None = Field(None, description="the message whose turn does the work.")


def described_suggestion(repository: Repository) -> dict[str, Any]:
    """The part of a repository's environment that is about its suggestion."""
    if (offer := suggested.current_offer(repository)) is None:
        return {}
    about = {"id": offer.id, "commit": offer.commit, "dismissed": offer.dismissed}
    return {
        "suggested_setup_script": offer.suggested.setup_script,
        "suggestion": offer.suggested.model_dump() | about,
    }


def _work(work: Turn | Operation | None) -> dict[str, UUID]:
    return {"message" if isinstance(work, Turn) else "job": work.pk} if work else {}


@router.post("/repos/{repository_id}/suggestion/accept", response={204: None})
def accept_suggestion(
    request: AuthenticatedRequest, repository_id: UUID, body: AcceptanceIn
) -> None:
    """Save the suggested script, and add the services, variables and check that come with it."""
    repository = access_repository(request.user, repository_id)
    suggested.accept_suggestion(repository, body.id, by=request.user)


@router.post("/repos/{repository_id}/suggestion/dismiss", response={204: None})
def dismiss_suggestion(request: AuthenticatedRequest, repository_id: UUID) -> None:
    """Stop showing it on the pages of tasks."""
    suggested.dismiss_suggestion(access_repository(request.user, repository_id), by=request.user)


@router.post("/tasks/{task_id}/suggestion/accept", response={202: SetupWorkOut})
def accept_for_task(
    request: AuthenticatedRequest, task_id: UUID, body: AcceptanceIn
) -> dict[str, UUID]:
    """Accept the repository's suggestion, and set this task up with it."""
    task = access_task(request.user, task_id)
    return _work(suggested.accept_suggestion(task.repository, body.id, task=task, by=request.user))


@router.post("/tasks/{task_id}/setup/run", response={202: SetupWorkOut})
def run_setup(request: AuthenticatedRequest, task_id: UUID) -> dict[str, UUID]:
    """Run the repository's current script in the task's sandbox, once the work tree is free."""
    return _work(mending.set_up_again(access_task(request.user, task_id), by=request.user))


@router.post("/sessions/{session_id}/mend-setup", response={202: SetupWorkOut})
def mend_setup(request: AuthenticatedRequest, session_id: UUID) -> dict[str, UUID]:
    """Send the failed script and its log to the agent, and ask it to propose a mended one."""
    return _work(mending.ask_to_mend(access_session(request.user, session_id), by=request.user))


@router.post("/tasks/{task_id}/setup/proposal/accept", response={202: SetupWorkOut})
def accept_proposal(
    request: AuthenticatedRequest, task_id: UUID, body: AcceptanceIn
) -> dict[str, UUID]:
    """Save the proposed script, set the task up again, and send the message that was kept back."""
    task = access_task(request.user, task_id)
    return _work(mending.accept_proposal(task, body.id, by=request.user))
