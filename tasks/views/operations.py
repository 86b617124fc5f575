from uuid import UUID

from django.http import Http404, HttpResponse
from django.views.decorators.http import require_POST

from tasks.access import access_operation, access_session, access_task, access_turn
from tasks.actions import operations
from tasks.pulls import actions as pulls
from tasks.pulls.views import number_in
from tasks.views.responses import done
from users.http import AuthenticatedRequest


@require_POST
def push(request: AuthenticatedRequest, task_id: UUID) -> HttpResponse:
    operations.push_task(access_task(request.user, task_id), by=request.user)
    return done()


@require_POST
def sync(request: AuthenticatedRequest, task_id: UUID) -> HttpResponse:
    operations.sync_task(access_task(request.user, task_id), by=request.user)
    return done()


@require_POST
def merge(request: AuthenticatedRequest, task_id: UUID) -> HttpResponse:
    method, sha = request.POST.get("method", ""), request.POST.get("sha", "")
    task = access_task(request.user, task_id)
    pulls.merge(task, method=method, sha=sha, number=number_in(request), by=request.user)
    return done()


@require_POST
def archive(request: AuthenticatedRequest, task_id: UUID) -> HttpResponse:
    task = access_task(request.user, task_id)
    operations.archive_task(task, discard="discard" in request.POST, by=request.user)
    return done()


@require_POST
def revert(request: AuthenticatedRequest, task_id: UUID) -> HttpResponse:
    task = access_task(request.user, task_id)
    operations.revert_file(task, request.POST.get("path", ""), by=request.user)
    return done()


@require_POST
def rewind(request: AuthenticatedRequest, turn_id: UUID) -> HttpResponse:
    turn = access_turn(request.user, turn_id)
    operations.rewind_to_turn(turn, before="before" in request.POST, by=request.user)
    return done()


@require_POST
def undo(request: AuthenticatedRequest, operation_id: UUID) -> HttpResponse:
    operations.undo_operation(access_operation(request.user, operation_id), by=request.user)
    return done()


@require_POST
def withdraw(request: AuthenticatedRequest, operation_id: UUID) -> HttpResponse:
    operations.withdraw_operation(access_operation(request.user, operation_id), by=request.user)
    return done()


@require_POST
def dismiss(request: AuthenticatedRequest, operation_id: UUID) -> HttpResponse:
    operations.dismiss_operation(access_operation(request.user, operation_id))
    return done()


@require_POST
def resolve(request: AuthenticatedRequest, operation_id: UUID, session_id: UUID) -> HttpResponse:
    operation = access_operation(request.user, operation_id)
    session = access_session(request.user, session_id)
    if session.task_id != operation.task_id:
        raise Http404
    operations.ask_to_resolve(operation, session, by=request.user)
    return done()
