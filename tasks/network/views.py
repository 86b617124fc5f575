"""An organization's network page, a repository's network settings, and a task's Network tab."""

from typing import Any
from uuid import UUID

from django.conf import settings
from django.contrib import messages
from django.core.exceptions import ValidationError
from django.http import HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.http import require_GET, require_http_methods, require_POST

from organizations.access import (
    access_organization,
    access_repository,
    can_manage,
    readable_repositories,
    require_manager,
)
from organizations.models import Membership, Network, Organization, Repository
from organizations.networks import REACH, available_networks
from sandboxes.isolation import network_isolation
from tasks.core.access import access_task, may_configure
from tasks.core.responses import done
from tasks.network import actions, selectors
from tasks.network.forms import NetworkLimitsForm
from users.http import AuthenticatedRequest, posted, refusals_on, status_for

MOST_ROWS = 100
MOST_NAMES = 3


@require_http_methods(["GET", "POST"])
def network_limits(request: AuthenticatedRequest, slug: str) -> HttpResponse:
    user = request.user
    organization = access_organization(user, slug)
    if request.method == "POST":
        require_manager(user, organization, "change the organization’s network settings")
    editable = can_manage(user, organization)
    form = NetworkLimitsForm(posted(request), organization=organization, editable=editable)
    if form.is_valid():
        with refusals_on(form):
            actions.set_network_limits(organization, **form.cleaned_data, by=user)
            messages.success(request, "Network settings saved")
            return redirect("network_limits", slug)
        organization.refresh_from_db()  # The refusal has undone what came before it.
    ceiling = Network(organization.network_ceiling)
    wider = [each for each in Network if each.within(ceiling) != each]
    narrowed = readable_repositories(user).filter(organization=organization, network__in=wider)
    context = {
        "organization": organization,
        "form": form,
        "editable": editable,
        "network_isolation": network_isolation(),
        "narrowed": narrowed.order_by("name")[:MOST_ROWS],
        "narrowed_count": narrowed.count(),
    }
    return render(request, "network/limits.html", context, status=status_for(form))


def repository_context(repository: Repository) -> dict[str, Any]:
    """What network/repository.html needs, for the repository's environment page."""
    available = available_networks(repository.organization)
    return {
        "networks": [(each, REACH[each], each in available) for each in Network],
        "network_isolation": network_isolation(),
        "default_hosts": selectors.default_list(),
    }


@require_POST
def set_network(request: AuthenticatedRequest, repository_id: UUID) -> HttpResponse:
    repository = access_repository(request.user, repository_id)
    actions.set_network(repository, request.POST.get("network", ""), by=request.user)
    return done()


@require_POST
def add_hosts(request: AuthenticatedRequest, repository_id: UUID) -> HttpResponse:
    """An error is a toast and not a new form, so no password in a URL is sent back."""
    repository = access_repository(request.user, repository_id)
    actions.add_hosts(repository, request.POST.get("hosts", ""), by=request.user)
    return done()


@require_POST
def remove_host(request: AuthenticatedRequest, repository_id: UUID) -> HttpResponse:
    repository = access_repository(request.user, repository_id)
    actions.remove_host(repository, request.POST.get("entry", ""), by=request.user)
    return done()


@require_GET
def task_network(request: AuthenticatedRequest, task_id: UUID) -> HttpResponse:
    user = request.user
    task = access_task(user, task_id)
    task.repository.organization = task.organization
    in_force, refusals = selectors.network_in_force(task), selectors.refusals_of(task)
    reached = selectors.contacts_of(task).filter(allowed=True)
    context = {
        "task": task,
        "network": task.repository.effective_network,
        "in_force": in_force,
        "reach": REACH[in_force],
        "network_isolation": network_isolation(),
        "refusals": refusals[:MOST_ROWS],
        "has_more_refusals": len(refusals) > MOST_ROWS,
        "is_blocked": any(refused.obstacle for refused in refusals),
        "reached": reached.order_by("-total", "host", "port")[:MOST_ROWS],
        "more_reached": max(0, reached.count() - MOST_ROWS),
        "may_allow": may_configure(user, task.repository),
        "may_allow_private": user.is_admin or bool(settings.FOUNDRY_ALLOWED_PRIVATE_HOSTS),
        "managers": _managers_of(task.organization),
    }
    return render(request, "network/task.html", context)


@require_GET
def task_mark(request: AuthenticatedRequest, task_id: UUID) -> HttpResponse:
    return render(request, "network/mark.html", {"task": access_task(request.user, task_id)})


@require_POST
def allow_host(request: AuthenticatedRequest, task_id: UUID) -> HttpResponse:
    task = access_task(request.user, task_id)
    try:
        port = int(request.POST.get("port", ""))
    except ValueError:
        raise ValidationError("A port is a number.") from None
    actions.allow_host(task, request.POST.get("host", ""), port, by=request.user)
    return done()


def _managers_of(organization: Organization) -> list[str]:
    roles = (Membership.Role.OWNER, Membership.Role.ADMIN)
    rows = organization.memberships.filter(role__in=roles, user__is_active=True)
    return [
        row.user.display_name for row in rows.select_related("user").order_by("pk")[:MOST_NAMES]
    ]
