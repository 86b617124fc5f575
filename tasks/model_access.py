from django.core.exceptions import ValidationError

from organizations.models import Organization, Provider
from organizations.selectors import model_keys
from sandboxes.agents import AGENTS, ModelAccess


def keys_for(organization: Organization, agent_name: str) -> list[ModelAccess]:
    """Only the keys that this agent can use: whatever it is given, its sandbox can read."""
    agent = AGENTS[agent_name]
    keys = [key for key in model_keys(organization) if key.provider in agent.providers]
    if not keys:
        providers = " or ".join(Provider(provider).label for provider in agent.providers)
        raise ValidationError(
            f"{agent.label} needs an {providers} key. Add one under Settings, Model keys."
        )
    return [ModelAccess(key.provider, key.key, key.base_url) for key in keys]
