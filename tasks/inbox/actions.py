"""Saves the agent and the models that a person's new tasks and sessions start with."""

from foundry.core import topics
from tasks.core.agents import clean_agent, clean_model
from users.models import User


def choose_defaults(agent: str, models: dict[str, str], *, by: User) -> None:
    """Save the person's defaults.

    With an empty agent, the organization's keys decide. With an empty model, the agent decides.
    """
    cleaned = {name: clean_model(model) for name, model in models.items()}
    by.default_agent = clean_agent(agent)
    by.default_models = {name: model for name, model in cleaned.items() if model}
    by.save(update_fields=["default_agent", "default_models"])
    topics.publish_to_user(by.pk, "inbox")
