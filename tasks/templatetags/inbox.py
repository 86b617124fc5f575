"""Lets the account page offer what belongs to `tasks` without importing it."""

from typing import Any

from django import template

from organizations.models import Organization
from sandboxes.agents import AGENTS
from tasks.core.selectors import offered_models
from users.models import User

register = template.Library()


@register.inclusion_tag("inbox/defaults.html")
def agent_defaults(user: User, organization: Organization | None) -> dict[str, Any]:
    agents = [
        {
            "name": agent.name,
            "label": agent.label,
            "model": user.default_models.get(agent.name, ""),
            "models": offered_models(organization, agent.name) if organization else [],
        }
        for agent in AGENTS.values()
    ]
    return {"agents": agents, "default_agent": user.default_agent}
