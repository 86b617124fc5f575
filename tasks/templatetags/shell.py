"""Registers the sidebar, so that any app's page can have it without importing `tasks`."""

from typing import Any

from django import template
from django.template import RequestContext

from organizations.models import Organization
from tasks.pages.sidebar import shown_organization, sidebar_context

register = template.Library()
register.simple_tag(takes_context=True)(shown_organization)


@register.inclusion_tag("tasks/sidebar.html", takes_context=True)
def sidebar(context: RequestContext, organization: Organization) -> dict[str, Any]:
    return sidebar_context(context["user"], organization)
