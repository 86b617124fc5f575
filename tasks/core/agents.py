"""Chooses and validates a session's agent, model and mode."""

from django.core.exceptions import ValidationError

from foundry.core.text import one_line
from organizations.models import Organization, Repository
from organizations.selectors import model_keys
from sandboxes.agents import AGENTS
from sandboxes.isolation import isolation
from tasks.core.recipes import environment_of
from tasks.models import Mode, Task
from users.models import User


def default_mode(task: Task | None = None) -> Mode:
    """Return Auto, or Ask without isolation or in a fork, whose files could steer the agent."""
    from_fork = task is not None and task.fork_ref
    return Mode.AUTO if isolation().isolated and not from_fork else Mode.ASK


def default_agent(organization: Organization, user: User) -> str:
    """Return the person's own choice, else the first agent that they have a key for."""
    if user.default_agent in AGENTS:
        return user.default_agent
    providers = {key.provider for key in model_keys(organization, user)}
    usable = [name for name, agent in AGENTS.items() if providers.intersection(agent.providers)]
    return (usable or list(AGENTS))[0]


def choose_agent(agent: str, repository: Repository, user: User) -> str:
    """Return the requested agent, else the repository's default, else the person's."""
    return (
        clean_agent(agent)
        or environment_of(repository).default_agent
        or default_agent(repository.organization, user)
    )


def clean_agent(agent: str) -> str:
    return one_of("agent", agent, list(AGENTS))


def clean_model(model: str) -> str:
    if len(model := one_line(model)) > 200:
        raise ValidationError("A model’s name has at most 200 characters.")
    return model


def one_of(what: str, value: str, options: list[str]) -> str:
    value = one_line(value).lower()
    if value and value not in options:
        raise ValidationError(f"The {what} must be one of {', '.join(options)}.")
    return value
