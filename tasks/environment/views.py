"""A repository's environment page, and the buttons for one task's setup."""

from contextlib import suppress
from uuid import UUID

from django.conf import settings
from django.contrib import messages
from django.db import transaction
from django.forms import model_to_dict
from django.http import HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.http import require_GET, require_http_methods, require_POST

from foundry.core.errors import USER_ERRORS
from organizations.access import access_repository
from sandboxes.actions import has_images
from sandboxes.isolation import isolation
from tasks.core import access
from tasks.core.access import access_task, access_turn
from tasks.core.recipes import environment_of
from tasks.core.responses import done
from tasks.environment import actions, selectors
from tasks.environment.forms import EnvironmentForm
from tasks.environment.suggested import current_offer
from tasks.models import Outcome
from tasks.network.views import repository_context
from tasks.services.views import services_context
from tasks.turns.messages import retry_turn
from tasks.workspace.prewarm import request_prewarm
from users.http import AuthenticatedRequest, posted, refusals_on, status_for


@require_http_methods(["GET", "POST"])
def environment(request: AuthenticatedRequest, repository_id: UUID) -> HttpResponse:
    user = request.user
    repository = access_repository(user, repository_id)
    editable = access.may_configure(user, repository)
    form = EnvironmentForm(
        posted(request),
        initial=model_to_dict(environment_of(repository)),
        editable=editable,
        has_images=has_images(),
        is_admin=user.is_admin,
    )
    if form.is_valid():
        with refusals_on(form):
            actions.configure_environment(repository, **form.cleaned_data, by=user)
            messages.success(request, "Environment saved")
            return redirect("environment", repository.pk)
    context = {
        "organization": repository.organization,
        "repository": repository,
        "form": form,
        "editable": editable,
        "offer": current_offer(repository),
        "variables": selectors.variables_of(repository),
        "cache": selectors.cache_of(repository),
        "cache_hours": settings.FOUNDRY_SETUP_CACHE_HOURS,
        "isolation": isolation(),
        **repository_context(repository),
        **services_context(repository),
    }
    return render(request, "environment/page.html", context, status=status_for(form))


@require_POST
def set_variables(request: AuthenticatedRequest, repository_id: UUID) -> HttpResponse:
    """Add variables. An error is a toast and not a new form, so no secret is sent back."""
    repository = access_repository(request.user, repository_id)
    dotenv, secret = request.POST.get("dotenv", ""), "secret" in request.POST
    notes = actions.set_variables(
        repository, {}, dotenv=dotenv, secret=secret or "guess", by=request.user
    )
    context = {"repository": repository, "notes": notes}
    return render(request, "environment/add_variables.html", context)


@require_POST
def mark_variable(
    request: AuthenticatedRequest, repository_id: UUID, variable_name: str
) -> HttpResponse:
    repository = access_repository(request.user, repository_id)
    variable = selectors.access_variable(repository, variable_name)
    actions.mark_variable(variable, secret=request.POST.get("secret") != "false", by=request.user)
    return done()


@require_POST
def remove_variable(
    request: AuthenticatedRequest, repository_id: UUID, variable_name: str
) -> HttpResponse:
    repository = access_repository(request.user, repository_id)
    variable = selectors.access_variable(repository, variable_name)
    actions.remove_variable(variable, by=request.user)
    return done()


@require_POST
def clear_cache(request: AuthenticatedRequest, repository_id: UUID) -> HttpResponse:
    actions.clear_cache(access_repository(request.user, repository_id), by=request.user)
    return done()


@require_POST
def prepare(request: AuthenticatedRequest, repository_id: UUID) -> HttpResponse:
    repository, sent = access_repository(request.user, repository_id), request.POST
    # The page sends this request by itself, so errors are ignored. Starting the task reports them.
    with suppress(*USER_ERRORS):
        agent, model = sent.get("agent", ""), sent.get("model", "")
        request_prewarm(repository, agent=agent, model=model, typing=True, by=request.user)
    return done()


@require_GET
def setup_log(request: AuthenticatedRequest, task_id: UUID) -> HttpResponse:
    setup = selectors.access_setup(access_task(request.user, task_id))
    return HttpResponse(setup.log, content_type="text/plain; charset=utf-8")


@require_POST
def skip_setup(request: AuthenticatedRequest, turn_id: UUID) -> HttpResponse:
    turn = access_turn(request.user, turn_id)
    with transaction.atomic():
        actions.skip_setup(turn.session.task, by=request.user)
        if turn.outcome == Outcome.FAILED:
            retry_turn(turn, by=request.user)
    return done()


@require_POST
def trust_fork(request: AuthenticatedRequest, task_id: UUID) -> HttpResponse:
    task, commit = access_task(request.user, task_id), request.POST.get("commit", "")
    actions.trust_fork(task, commit=commit, by=request.user)
    return done()
