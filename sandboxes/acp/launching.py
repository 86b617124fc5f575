"""Works out how to start an agent with the keys and the model that a turn asks for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from django.utils.crypto import salted_hmac

from sandboxes.acp.client import Client, parse
from sandboxes.acp.process import FOLDER, LAUNCHER
from sandboxes.agents import Agent, ModelAccess
from sandboxes.agents.untrusted import dig, identifier, items
from sandboxes.shell import SandboxError

PROVIDERS = {"anthropic": "Anthropic", "openai": "OpenAI"}


@dataclass(frozen=True)
class Surroundings:
    """What an agent is given for the repository that it works in."""

    variables: Mapping[str, str] = field(default_factory=dict)
    secrets: Mapping[str, str] = field(default_factory=dict, repr=False)
    instructions: str = ""

    @property
    def environment(self) -> dict[str, str]:
        return {**self.variables, **self.secrets}


def fingerprint(agent: Agent, access: Sequence[ModelAccess], surroundings: Surroundings) -> str:
    """Changes whenever a running process should no longer be used."""
    keys = [(each.provider, each.key, each.base_url) for each in access]
    given = sorted(surroundings.environment.items()), surroundings.instructions
    value = repr((agent.name, keys, given, sorted(LAUNCHER.items())))
    return salted_hmac(__name__, value, algorithm="sha256").hexdigest()[:32]


async def environment(
    client: Client, agent: Agent, access: Sequence[ModelAccess], model: str
) -> dict[str, str]:
    if not access:
        providers = " or ".join(PROVIDERS[provider] for provider in agent.providers)
        raise SandboxError(f"{agent.label} needs an API key for {providers}.")
    gateways = [each for each in access if each.base_url and agent.needs_model_list]
    listed = {each.provider: await list_models(client, each) for each in gateways}
    return agent.environment(access, model, listed)


async def list_models(client: Client, access: ModelAccess) -> list[str]:
    env = {"MODELS_URL": f"{access.api_url}/models", "MODELS_KEY": access.key}
    answer = parse(await client.run(f'node "$HOME/{FOLDER}/models.js"', env=env))
    return [model for model in map(identifier, items(dig(answer, "models"))) if model]
