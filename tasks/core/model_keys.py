"""Selects the model keys that an agent gets."""

from django.core.exceptions import ValidationError

from foundry.core.errors import explain
from organizations.model_key_kinds import require_api_key
from organizations.models import Organization, Provider
from organizations.selectors import ModelKey, model_keys
from sandboxes.agents import AGENTS, ModelAccess


def keys_for(organization: Organization, agent_name: str) -> list[ModelAccess]:
    """Return only the keys that this agent can use, because its sandbox can read them all."""
    agent = AGENTS[agent_name]
    keys = [key for key in model_keys(organization) if key.provider in agent.providers]
    if not keys:
        providers = " or ".join(Provider(provider).label for provider in agent.providers)
        raise ValidationError(
            f"{agent.label} needs an {providers} key. Add one under Settings, Model keys."
        )
    if not (usable := [key for key in keys if not error_in(key)]):
        raise ValidationError(error_in(keys[0]))
    return [ModelAccess(key.provider, key.key, key.base_url) for key in usable]


def error_in(key: ModelKey) -> str:
    """Return why the key cannot be used, or "".

    Keys from the server's settings or from a backup were never checked by a form.
    """
    try:
        if not ModelAccess(key.provider, key.key, key.base_url).is_gateway:
            require_api_key(key.provider, key.key)
    except ValidationError as error:
        setting = f"The server’s FOUNDRY_{key.provider.upper()}_API_KEY"
        saved = f"The {Provider(key.provider).label} key under Settings, Model keys"
        return f"{setting if key.source == 'server' else saved} cannot be used. {explain(error)}"
    return ""
