"""Lets any app's page have the sidebar without importing `tasks`."""

from typing import Any

from django import template
from django.template import RequestContext

from organizations.models import Organization
from tasks.pages.sidebar import current_organization, remember_organization, sidebar_context

register = template.Library()


@register.simple_tag(takes_context=True)
def shown_organization(context: RequestContext) -> Organization | None:
    request = context["request"]
    if organization := context.get("organization"):
        assert isinstance(organization, Organization)
        remember_organization(request, organization)
        return organization
    return current_organization(request)


@register.inclusion_tag("tasks/sidebar.html", takes_context=True)
def sidebar(context: RequestContext, organization: Organization) -> dict[str, Any]:
    return sidebar_context(context["user"], organization)
