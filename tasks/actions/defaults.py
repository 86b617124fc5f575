"""What a person's new tasks and sessions start with."""

from django.core.exceptions import ValidationError

from foundry.core import topics
from sandboxes.agents import AGENTS
from tasks.actions.sessions import clean_model
from users.models import User


def choose_defaults(agent: str, models: dict[str, str], *, by: User) -> None:
    """An empty agent leaves the choice to the organization's keys, an empty model to the agent."""
    if agent and agent not in AGENTS:
        raise ValidationError(f"The agent must be one of {', '.join(AGENTS)}.")
    cleaned = {name: clean_model(model) for name, model in models.items()}
    by.default_agent = agent
    by.default_models = {name: model for name, model in cleaned.items() if model}
    by.save(update_fields=["default_agent", "default_models"])
    topics.tell_person(by.pk, "inbox")
