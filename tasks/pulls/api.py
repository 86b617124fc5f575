"""The API's routes for a task's pull request, automatic fixing and review bots."""

from datetime import datetime
from functools import partial
from uuid import UUID

from ninja import Field, Router, Schema, Status

from foundry.core.api import Id
from githubdata.models import PullRequest
from organizations.access import access_repository
from tasks.core import pull_requests
from tasks.core.pull_requests import allowed_bots, follow_up_of
from tasks.core.selectors import active_session, task_pull
from tasks.creation.virtual_tasks import open_task
from tasks.models import Operation, Task
from tasks.operations import ready
from tasks.operations.idempotency import once
from tasks.operations.open_pull import open_pull as request_open_pull
from tasks.operations.schemas import AcceptedOut, CommitIn, SeenPullIn
from tasks.pulls import auto_fix, bots
from users.http import AuthenticatedRequest

router = Router(tags=["pull requests"])


class ProposalIn(CommitIn):
    title: str | None = Field(default=None, description="By default, the proposed one.")
    body: str | None = Field(default=None, description="By default, from the work and template.")
    draft: bool = False


class FixIn(Schema):
    checks: list[Id] = Field([], max_length=1_000)
    comments: list[Id] = Field([], max_length=1_000)


class AutoFixIn(Schema):
    on: bool = True


class BotIn(Schema):
    name: str = Field(description="Its login, with or without [bot].")


class BotsOut(Schema):
    bots: list[str]


class CheckOut(Schema):
    id: int
    name: str
    workflow: str = Field(default="", description="Of a job of GitHub Actions.")
    state: str
    outcome: str = Field(
        default="", description="Empty, cancelled, timed_out, stale, startup_failure, waiting."
    )
    summary: str
    url: str


class CommentOut(Schema):
    id: int
    kind: str
    author: str = Field(alias="author_login")
    author_can_write: bool
    author_is_bot: bool = False
    body: str
    verdict: str
    path: str
    line: int | None
    outdated: bool = Field(default=False, description="If so, `line` is that of an earlier commit.")
    resolved: bool = False
    hidden: str = Field(default="", description="Why it is hidden on GitHub. Empty if it is not.")
    url: str
    at: datetime = Field(alias="created_at")


class PullOut(Schema):
    number: int
    url: str
    title: str
    body: str
    state: str
    draft: bool
    sha: str = Field(alias="head_sha")
    mergeable_state: str
    merge_queue: str = Field(
        default="", description="Empty, queued, or dropped: it left without a merge."
    )
    checks: list[CheckOut]
    comments: list[CommentOut]


class AutoFixOut(Schema):
    by: str | None = Field(description="In whose name it is on; null while it is off.")
    rounds: int
    most_rounds: int
    error: str


class PullStateOut(Schema):
    pull: PullOut | None
    auto_fix: AutoFixOut


def _state(task: Task) -> dict[str, PullRequest | AutoFixOut | None]:
    follow_up = follow_up_of(task)
    state = AutoFixOut(
        by=follow_up.fixer.email if follow_up.fixer else None,
        rounds=follow_up.rounds,
        most_rounds=auto_fix.MOST_ROUNDS,
        error=follow_up.error,
    )
    return {"pull": task_pull(task), "auto_fix": state}


@router.get("/tasks/{task_id}/pull", response=PullStateOut)
def get_pull(request: AuthenticatedRequest, task_id: UUID) -> object:
    """The task's pull request, if it has one, with its head's checks and its comments."""
    return _state(open_task(request.user, task_id))


@router.post("/tasks/{task_id}/pull", response={202: AcceptedOut})
def open_pull(
    request: AuthenticatedRequest, task_id: UUID, body: ProposalIn | None = None
) -> Operation:
    """Push, then open a pull request as the task's owner."""
    task, wanted = open_task(request.user, task_id), body or ProposalIn()
    options = wanted.dict()
    options["hooks"] = bool(wanted.hooks)
    return once(request, task, partial(request_open_pull, task, **options, by=request.user))


@router.post("/tasks/{task_id}/pull/ready", response={202: AcceptedOut})
def mark_ready(
    request: AuthenticatedRequest, task_id: UUID, body: SeenPullIn | None = None
) -> Operation:
    task, number = open_task(request.user, task_id), body.number if body else None
    return once(request, task, partial(ready.mark_ready, task, number=number, by=request.user))


@router.post("/tasks/{task_id}/pull/refresh", response={202: None})
def refresh(request: AuthenticatedRequest, task_id: UUID) -> Status[None]:
    pull_requests.request_pull_refresh(open_task(request.user, task_id))
    return Status(202, None)


@router.post("/tasks/{task_id}/pull/fix", response={202: None})
def fix(request: AuthenticatedRequest, task_id: UUID, body: FixIn) -> Status[None]:
    """Send failed checks and comments, by id, to the agent of the caller's active session."""
    session = active_session(request.user, open_task(request.user, task_id))
    auto_fix.request_fix(session, checks=body.checks, comments=body.comments, by=request.user)
    return Status(202, None)


@router.put("/tasks/{task_id}/pull/auto-fix", response=PullStateOut)
def set_auto_fix(request: AuthenticatedRequest, task_id: UUID, body: AutoFixIn) -> object:
    """Turning it on, also while it is on, starts its rounds afresh in the caller's name."""
    task = open_task(request.user, task_id)
    if body.on:
        auto_fix.start_fixing(active_session(request.user, task), by=request.user)
    else:
        auto_fix.stop_fixing(task, by=request.user)
    return _state(task)


@router.get("/repos/{repository_id}/review-bots", response=BotsOut)
def list_review_bots(request: AuthenticatedRequest, repository_id: UUID) -> object:
    """The bots whose comments automatic fixing takes."""
    return {"bots": allowed_bots(access_repository(request.user, repository_id).pk)}


@router.post("/repos/{repository_id}/review-bots", response=BotsOut)
def allow_review_bot(request: AuthenticatedRequest, repository_id: UUID, body: BotIn) -> object:
    bots.allow_bot(access_repository(request.user, repository_id), body.name, by=request.user)
    return {"bots": allowed_bots(repository_id)}


@router.delete("/repos/{repository_id}/review-bots/{bot_name}", response={204: None})
def disallow_review_bot(request: AuthenticatedRequest, repository_id: UUID, bot_name: str) -> None:
    bots.disallow_bot(access_repository(request.user, repository_id), bot_name, by=request.user)
