"""Selects the model keys that serve an agent, and what the agent is given in their place."""

from collections.abc import Iterable

from django.core.exceptions import ValidationError

from foundry.core.errors import explain
from foundry.core.secrets import unseal
from organizations.model_key_kinds import require_api_key
from organizations.models import Organization, Provider
from organizations.selectors import ModelKey, model_keys
from sandboxes.agents import AGENTS, ModelAccess
from sandboxes.models import Sandbox
from users.models import User


def keys_for(
    organization: Organization, agent_name: str, user: User | None = None
) -> list[ModelAccess]:
    """Return the real keys. Raises `ValidationError` if the agent has none."""
    keys = usable_keys(organization, agent_name, user)
    return [ModelAccess(key.provider, key.key, key.base_url) for key in keys]


def access_in(sandbox: Sandbox, keys: Iterable[ModelKey]) -> list[ModelAccess]:
    """Return what an agent in this sandbox is given: the gateway's address, and a token.

    A sandbox that never had a gateway gets the keys. Its provider has none, or it is finishing a
    turn that began before the upgrade which brought the gateway.
    """
    # By the port, which stays. A token is cleared as its sandbox stops.
    if not sandbox.gateway_port:
        return [ModelAccess(key.provider, key.key, key.base_url) for key in keys]
    token, via = unseal(sandbox.sealed_gateway_token), f"http://127.0.0.1:{sandbox.gateway_port}"
    return [ModelAccess(key.provider, token, key.base_url, via) for key in keys]


def usable_keys(
    organization: Organization, agent_name: str, user: User | None = None
) -> list[ModelKey]:
    """Return only the keys that this agent can use, because its sandbox can spend them all."""
    agent = AGENTS[agent_name]
    keys = [key for key in model_keys(organization, user) if key.provider in agent.providers]
    if not keys:
        providers = " or ".join(Provider(provider).label for provider in agent.providers)
        raise ValidationError(
            f"{agent.label} needs an {providers} key. Add one under Settings, Model keys."
        )
    if not (usable := [key for key in keys if not error_in(key)]):
        raise ValidationError(error_in(keys[0]))
    return usable


def error_in(key: ModelKey) -> str:
    """Return why the key cannot be used, or "".

    Keys from the server's settings or from a backup were never checked by a form.
    """
    try:
        if not ModelAccess(key.provider, key.key, key.base_url).is_third_party:
            require_api_key(key.provider, key.key)
    except ValidationError as error:
        setting = f"The server’s FOUNDRY_{key.provider.upper()}_API_KEY"
        saved = f"The {Provider(key.provider).label} key under Settings, Model keys"
        return f"{setting if key.source == 'server' else saved} cannot be used. {explain(error)}"
    return ""
