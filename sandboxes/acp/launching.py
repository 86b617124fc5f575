"""Works out how to start an agent with the keys and the model that a turn asks for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from django.utils.crypto import salted_hmac

from sandboxes.acp.client import Client, parse
from sandboxes.acp.process import FOLDER, LAUNCHER, NODE
from sandboxes.agents import Agent, ModelAccess
from sandboxes.agents.models import Limits, ModelLookup, Models, is_openai_reasoner, read_models
from sandboxes.agents.untrusted import dig
from sandboxes.shell import SandboxError
from sandboxes.shell_variables import for_commands

# Stored digests depend on this string. If it changed, every running agent would be restarted.
SALT = "sandboxes.acp.launching"

PROVIDERS = {"anthropic": "Anthropic", "openai": "OpenAI"}


@dataclass(frozen=True)
class AgentEnvironment:
    """The variables, secrets and instructions that a repository gives to its agents."""

    variables: Mapping[str, str] = field(default_factory=dict)
    secrets: Mapping[str, str] = field(default_factory=dict, repr=False)
    instructions: str = ""
    own_network: bool = False  # The sandbox has no route out but the gateway.
    # What the setup script exported, or unset (None). An agent's commands get it; it does not.
    exports: Mapping[str, str | None] = field(default_factory=dict, repr=False)

    @property
    def environment(self) -> dict[str, str]:
        """All the variables for a bash that runs the project's code."""
        values = {**self.variables, **self.secrets, **self.exports}
        unset = {name: None for name, value in values.items() if value is None}
        given = {name: value for name, value in values.items() if value is not None}
        return given | for_commands(unset)

    def for_agent(self, agent: Agent, own: Mapping[str, str]) -> dict[str, str]:
        """Return the variables of an agent's process, given the agent's `own`.

        Those that could steer or break it are passed under other names, for its commands only.
        """
        values = {**self.variables, **self.secrets, **self.exports}
        of_models = set(filter(agent.withheld_variables.fullmatch, values))
        withheld = {*of_models, *self.exports, *(own.keys() & values.keys())}
        # An app's key would otherwise go to the agent's base URL, or the agent's key to the app's.
        hidden = filter(agent.withheld_variables.fullmatch, own) if of_models else ()
        later = dict.fromkeys(hidden) | {name: values[name] for name in sorted(withheld)}
        direct = {name: value or "" for name, value in values.items() if name not in withheld}
        return {**direct, **own, **agent.for_commands(later)}


def fingerprint(agent: Agent, access: Sequence[ModelAccess], surroundings: AgentEnvironment) -> str:
    """Return a digest of what a process is started with. If it changes, so must the process."""
    keys = [(each.provider, each.key, each.base_url + each.via) for each in access]
    given = sorted(surroundings.environment.items()), surroundings.instructions
    value = repr((agent.name, keys, given, sorted(LAUNCHER.items())))
    return salted_hmac(SALT, value, algorithm="sha256").hexdigest()[:32]


async def environment(
    client: Client, agent: Agent, access: Sequence[ModelAccess], model: str
) -> dict[str, str]:
    """Return the agent's own variables, looking up the models first if it needs them."""
    if not access:
        providers = " or ".join(PROVIDERS[provider] for provider in agent.providers)
        raise SandboxError(f"{agent.label} needs an API key for {providers}.")
    if not agent.needs_model_list:
        return agent.environment(access, model, {})
    survey = await look_up_models(client, agent, access, model)
    listed = {provider: list(models) for provider, models in survey.stated.items()}
    return agent.environment(access, model, listed, survey)


async def look_up_models(
    client: Client, agent: Agent, access: Sequence[ModelAccess], model: str
) -> ModelLookup:
    others = {each.provider: each for each in access if each.is_third_party}
    stated = {provider: await describe_models(client, each) for provider, each in others.items()}
    openai = others.get("openai")
    responses = False
    if openai and any(map(is_openai_reasoner, [model, *stated["openai"]])):
        env = {"RESPONSES_URL": f"{openai.api_url}/responses", "MODELS_KEY": openai.key}
        script = f'{NODE} "$HOME/{FOLDER}/responses.js"'
        responses = parse(await client.run(script, env=env)) is True
    return ModelLookup(await read_catalog(client, agent), stated, responses)


async def read_catalog(client: Client, agent: Agent) -> Models:
    """Return the models that are built into the agent, by provider."""
    script = f'{NODE} "$HOME/{FOLDER}/catalog.js" "$HOME/.local/bin/$1"'
    answer = parse(await client.run(script, [agent.name]))
    catalog = {provider: read_models(dig(answer, provider)) for provider in agent.providers}
    if not all(catalog.values()):
        raise SandboxError(f"{agent.label} could not start: its list of models cannot be read.")
    return catalog


async def describe_models(client: Client, access: ModelAccess) -> dict[str, Limits]:
    """Return the models that the server at the base URL lists, with their limits."""
    env = {"MODELS_URL": f"{access.api_url}/models", "MODELS_KEY": access.key}
    answer = parse(await client.run(f'{NODE} "$HOME/{FOLDER}/models.js"', env=env))
    return read_models(dig(answer, "models"))


async def list_models(client: Client, access: ModelAccess) -> list[str]:
    return list(await describe_models(client, access))
