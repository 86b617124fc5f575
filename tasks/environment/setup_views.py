"""The buttons that accept a suggested setup, and those that mend a failed one."""

from uuid import UUID

from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import render
from django.urls import reverse
from django.views.decorators.http import require_GET, require_POST

from organizations.access import access_repository
from tasks.core.access import access_session, access_task
from tasks.core.responses import done, go_to
from tasks.environment import mending, suggested
from users.http import AuthenticatedRequest


@require_GET
def suggestion(request: AuthenticatedRequest, repository_id: UUID) -> HttpResponse:
    """The part of the New task page that follows the chosen repository."""
    repository = access_repository(request.user, repository_id)
    return render(request, "environment/for_new_task.html", {"repository": repository})


@require_POST
def accept_suggestion(request: AuthenticatedRequest, repository_id: UUID) -> HttpResponse:
    repository = access_repository(request.user, repository_id)
    suggested.accept_suggestion(repository, request.POST.get("id", ""), by=request.user)
    if "reload" not in request.GET:
        return done()
    # The environment's forms are no live regions, and still hold the earlier settings.
    messages.success(request, "Environment saved")
    return go_to(reverse("environment", args=[repository.pk]))


@require_POST
def accept_for_task(request: AuthenticatedRequest, task_id: UUID) -> HttpResponse:
    task, offer_id = access_task(request.user, task_id), request.POST.get("id", "")
    suggested.accept_suggestion(task.repository, offer_id, task=task, by=request.user)
    return done()


@require_POST
def dismiss_suggestion(request: AuthenticatedRequest, repository_id: UUID) -> HttpResponse:
    suggested.dismiss_suggestion(access_repository(request.user, repository_id), by=request.user)
    return done()


@require_POST
def run_setup(request: AuthenticatedRequest, task_id: UUID) -> HttpResponse:
    mending.set_up_again(access_task(request.user, task_id), by=request.user)
    return done()


@require_POST
def go_on_without_setup(request: AuthenticatedRequest, task_id: UUID) -> HttpResponse:
    mending.go_on_without_setup(access_task(request.user, task_id), by=request.user)
    return done()


@require_POST
def mend_setup(request: AuthenticatedRequest, session_id: UUID) -> HttpResponse:
    mending.ask_to_mend(access_session(request.user, session_id), by=request.user)
    return done()


@require_POST
def accept_proposal(request: AuthenticatedRequest, task_id: UUID) -> HttpResponse:
    task = access_task(request.user, task_id)
    mending.accept_proposal(task, request.POST.get("id", ""), by=request.user)
    return done()
