"""A repository's services on its environment page, and one service's log and restart in a task."""

from typing import Any
from uuid import UUID

from django.http import HttpResponse
from django.shortcuts import render
from django.views.decorators.http import require_GET, require_POST

from organizations.access import access_repository
from organizations.models import Repository
from tasks.core.access import access_task
from tasks.core.responses import done
from tasks.services import actions
from tasks.services.running import log_of, services_of
from tasks.services.selectors import access_service
from users.http import AuthenticatedRequest

FIELDS = ("name", "command", "port")


def services_context(repository: Repository) -> dict[str, Any]:
    """What services/repository.html needs: each service, with the one above it."""
    services = services_of(repository)
    return {"services": list(zip(services, [None, *services], strict=False))}


@require_POST
def save_service(request: AuthenticatedRequest, repository_id: UUID) -> HttpResponse:
    """Add a service, or change the one that `replaces` names."""
    repository = access_repository(request.user, repository_id)
    entered = {name: request.POST.get(name, "") for name in FIELDS}
    replaces = request.GET.get("replaces", "")
    actions.save_service(repository, entered, replaces=replaces, by=request.user)
    return done()


@require_POST
def remove_service(request: AuthenticatedRequest, repository_id: UUID) -> HttpResponse:
    repository = access_repository(request.user, repository_id)
    actions.remove_service(repository, request.GET.get("service", ""), by=request.user)
    return done()


@require_POST
def move_service_up(request: AuthenticatedRequest, repository_id: UUID) -> HttpResponse:
    repository = access_repository(request.user, repository_id)
    name, before = request.GET.get("service", ""), request.GET.get("before", "")
    actions.move_service(repository, name, before=before, by=request.user)
    return done()


@require_GET
def service_log(request: AuthenticatedRequest, task_id: UUID, service_name: str) -> HttpResponse:
    task = access_task(request.user, task_id)
    service = access_service(task, service_name)
    context = {"task": task, "service": service, "log": log_of(task, service.name), "is_read": True}
    return render(request, "services/log.html", context)


@require_POST
def restart_service(
    request: AuthenticatedRequest, task_id: UUID, service_name: str
) -> HttpResponse:
    actions.restart_service(access_task(request.user, task_id), service_name, by=request.user)
    return done()
