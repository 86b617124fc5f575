"""Names the agents on the pages of apps that may not import `sandboxes`."""

from django import template
from django.utils.text import get_text_list

from organizations.models import Provider
from sandboxes.agents import AGENTS

register = template.Library()

AGENTS_BY_PROVIDER = {
    provider: get_text_list(
        [agent.label for agent in AGENTS.values() if provider in agent.providers], "and"
    )
    for provider in Provider
}


@register.filter
def agents_for(provider: Provider) -> str:
    """The agents that can use this provider's key, such as "Codex and OpenCode"."""
    return AGENTS_BY_PROVIDER[provider]
