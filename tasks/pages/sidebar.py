from typing import Any

from django.http import HttpResponse
from django.shortcuts import render
from django.views.decorators.http import require_GET

from organizations.access import access_organization
from organizations.models import Organization
from organizations.selectors import organizations_of
from tasks.core.selectors import feed_of, notifications_of
from users.http import AuthenticatedRequest
from users.models import User

LAST_VISITED = "organization"


def current_organization(request: AuthenticatedRequest) -> Organization | None:
    """For pages that belong to no organization: the one last visited, else where the work is."""
    organizations = {each.pk: each for each in organizations_of(request.user)}
    if last := organizations.get(request.session.get(LAST_VISITED, 0)):
        return last
    feed = request.user.feed.filter(organization_id__in=organizations).order_by("-bumped_at")
    joined = request.user.memberships.order_by("-created_at")
    latest = (
        feed.values_list("organization_id", flat=True).first()
        or joined.values_list("organization_id", flat=True).first()
    )
    return organizations.get(latest or 0)


def remember_organization(request: AuthenticatedRequest, organization: Organization) -> None:
    if request.session.get(LAST_VISITED) != organization.pk:
        request.session[LAST_VISITED] = organization.pk


def sidebar_context(user: User, organization: Organization) -> dict[str, Any]:
    unread = notifications_of(user).filter(read_at=None)
    return {
        "user": user,
        "organization": organization,
        "organizations": organizations_of(user),
        "feed": feed_of(user, organization),
        # Tasks, since Notifications has a row for each.
        "unread_count": unread.values("task_id").distinct().count(),
    }


@require_GET
def sidebar(request: AuthenticatedRequest, slug: str) -> HttpResponse:
    organization = access_organization(request.user, slug)
    return render(request, "tasks/sidebar.html", sidebar_context(request.user, organization))
