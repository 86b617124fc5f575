from uuid import UUID

from django.http import HttpResponse
from django.views.decorators.http import require_POST

from tasks.core.access import access_task
from tasks.core.responses import done
from tasks.lifecycle import actions
from tasks.operations.rebuild import rebuild_sandbox
from tasks.operations.sleep import sleep_task
from tasks.workspace.wake import request_wake
from users.http import AuthenticatedRequest


@require_POST
def sleep(request: AuthenticatedRequest, task_id: UUID) -> HttpResponse:
    sleep_task(access_task(request.user, task_id), by=request.user)
    return done()


@require_POST
def wake(request: AuthenticatedRequest, task_id: UUID) -> HttpResponse:
    request_wake(access_task(request.user, task_id))
    return done()


@require_POST
def rebuild(request: AuthenticatedRequest, task_id: UUID) -> HttpResponse:
    task = access_task(request.user, task_id)
    rebuild_sandbox(task, discard="discard" in request.POST, by=request.user)
    return done()


@require_POST
def unarchive(request: AuthenticatedRequest, task_id: UUID) -> HttpResponse:
    actions.unarchive_task(access_task(request.user, task_id), by=request.user)
    # An archived task's page was drawn without what it takes to act.
    return HttpResponse(status=204, headers={"HX-Refresh": "true"})
