"""The API for a task's check and its runs. The settings are part of the environment."""

from datetime import datetime
from typing import Any
from uuid import UUID

from django.shortcuts import get_object_or_404
from ninja import Field, Router, Schema

from tasks.checks import fixing, runs, selectors
from tasks.core.access import access_task
from tasks.core.selectors import active_session
from tasks.models import CheckRun
from tasks.workspace.changes import try_refresh_changes
from users.http import AuthenticatedRequest

router = Router(tags=["checks"])


class SendCheckIn(Schema):
    session: UUID | None = Field(None, description="By default, the one that you had open last.")


class CheckRunOut(Schema):
    id: UUID
    task: UUID = Field(alias="task_id")
    status: CheckRun.Status
    automatic: bool = Field(description="Whether a turn's end started it.")
    command: str
    tree: str = Field(description="The files that it began on, as `changes` names them.")
    exit_code: int | None
    detail: str = Field(description="What it waits for, or why it ended as it did.")
    written: list[str] = Field(description="Files that it seems to have changed itself.")
    log: str = Field(description="The end of its output, masked.")
    message: UUID | None = Field(alias="sent_id", description="What took it to the agent.")
    not_sent: str = Field(description="Why it did not go to the agent by itself.")
    created_at: datetime
    started_at: datetime | None
    ended_at: datetime | None


class TaskCheckOut(Schema):
    command: str = Field(description="Empty if the repository has no check.")
    required: bool = Field(description="Whether Merge needs `passed`.")
    passed: bool = Field(description="Whether this command has passed on the present files.")
    stale: bool = Field(description="Whether the files or the command have changed since `run`.")
    run: CheckRunOut | None


class CheckSentOut(Schema):
    message: UUID


@router.get("/tasks/{task_id}/check", response=TaskCheckOut)
def get_check(request: AuthenticatedRequest, task_id: UUID) -> dict[str, Any]:
    """The run that is under way, or else the newest on the present files, or else the newest."""
    task = access_task(request.user, task_id)
    standing = selectors.standing_of(task)
    if standing.run and not standing.run.is_active:
        try_refresh_changes(task)
        standing = selectors.standing_of(task)
    return vars(standing) | {"passed": standing.passed, "stale": bool(standing.changed)}


@router.post("/tasks/{task_id}/check", response={202: CheckRunOut})
def run_check(request: AuthenticatedRequest, task_id: UUID) -> CheckRun:
    """Run the check, in place of any run that has not ended. This wakes a sleeping task."""
    return runs.request_check(access_task(request.user, task_id), by=request.user)


@router.get("/check-runs/{run_id}", response=CheckRunOut)
def get_check_run(request: AuthenticatedRequest, run_id: UUID) -> CheckRun:
    return selectors.access_run(request.user, run_id)


@router.post("/check-runs/{run_id}/stop", response={204: None})
def stop_check_run(request: AuthenticatedRequest, run_id: UUID) -> None:
    """A run that has ended stays as it is."""
    runs.stop_check(selectors.access_run(request.user, run_id), by=request.user)


@router.post("/check-runs/{run_id}/send", response={202: CheckSentOut})
def send_check_run(
    request: AuthenticatedRequest, run_id: UUID, body: SendCheckIn | None = None
) -> dict[str, UUID]:
    """Have the agent mend what made it fail. Repeating this sends no second message."""
    run = selectors.access_run(request.user, run_id)
    if body and body.session:
        session = get_object_or_404(run.task.sessions, pk=body.session)
    else:
        session = active_session(request.user, run.task)
    return {"message": fixing.send_to_agent(run, session, by=request.user).pk}
