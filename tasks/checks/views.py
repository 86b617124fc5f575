"""A repository's check settings, and a task's check beside its diff and in the Merge dialog."""

from typing import Any
from uuid import UUID

from django.core.exceptions import ValidationError
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, render
from django.views.decorators.http import require_GET, require_POST

from organizations.access import access_repository
from organizations.models import Repository
from tasks.checks import actions, fixing, runs, selectors
from tasks.checks.forms import CheckForm
from tasks.core.access import access_session, access_task, may_execute
from tasks.core.recipes import environment_of
from tasks.core.responses import done
from tasks.models import Session, Task
from users.http import AuthenticatedRequest
from users.models import User

LINES_SHOWN = 500


def settings_context(repository: Repository, editable: bool) -> dict[str, Any]:
    return {
        "repository": repository,
        "editable": editable,
        "environment": environment_of(repository),
        "counts": range(actions.MOST_FIXES + 1),
    }


def line_context(task: Task, user: User, session: Session | None = None) -> dict[str, Any]:
    """What checks/line.html needs. Without a session, it is the line of a Merge dialog."""
    standing = selectors.standing_of(task)
    return {
        "task": task,
        "session": session,
        "standing": standing,
        "run": standing.run,
        "obstacle": standing.command and selectors.obstacle_to_running(task),
        "may_run": may_execute(user),
    }


@require_POST
def configure(request: AuthenticatedRequest, repository_id: UUID) -> HttpResponse:
    repository, form = access_repository(request.user, repository_id), CheckForm(request.POST)
    if not form.is_valid():
        raise ValidationError([str(each) for errors in form.errors.values() for each in errors])
    actions.configure_check(repository, **form.cleaned_data, by=request.user)
    return done()


@require_GET
def beside_changes(request: AuthenticatedRequest, session_id: UUID) -> HttpResponse:
    session = access_session(request.user, session_id)
    return render(request, "checks/line.html", line_context(session.task, request.user, session))


@require_GET
def in_dialog(request: AuthenticatedRequest, task_id: UUID) -> HttpResponse:
    task = access_task(request.user, task_id)
    return render(request, "checks/line.html", line_context(task, request.user))


@require_GET
def output(request: AuthenticatedRequest, task_id: UUID) -> HttpResponse:
    task = access_task(request.user, task_id)
    run = selectors.standing_of(task).run
    lines = run.log.rstrip().split("\n") if run else []
    context = {"task": task, "run": run, "text": "\n".join(lines[-LINES_SHOWN:])}
    return render(request, "checks/output.html", context | {"is_cut": len(lines) > LINES_SHOWN})


@require_GET
def log(request: AuthenticatedRequest, run_id: UUID) -> HttpResponse:
    run = selectors.access_run(request.user, run_id)
    return HttpResponse(run.log, content_type="text/plain; charset=utf-8")


@require_POST
def start(request: AuthenticatedRequest, task_id: UUID) -> HttpResponse:
    runs.request_check(access_task(request.user, task_id), by=request.user)
    return HttpResponse()  # The status of `done()` would close a Merge dialog.


@require_POST
def stop(request: AuthenticatedRequest, run_id: UUID) -> HttpResponse:
    runs.stop_check(selectors.access_run(request.user, run_id), by=request.user)
    return HttpResponse()


@require_POST
def send(request: AuthenticatedRequest, run_id: UUID, session_id: UUID) -> HttpResponse:
    run = selectors.access_run(request.user, run_id)
    fixing.send_to_agent(run, get_object_or_404(run.task.sessions, pk=session_id), by=request.user)
    return done()
