"""Turns an agent's reports on its plan, models and commands into the data of events."""

from sandboxes.acp.messages import CommandsUpdate, PlanEntry, SessionConfig
from sandboxes.acp.values import Json
from sandboxes.agents.untrusted import MOST_ITEMS, accepts_json

PLAN_STATUSES = {"in_progress": "running", "completed": "done"}


def read_plan(entries: object) -> Json:
    steps = [
        {"text": entry.content, "status": PLAN_STATUSES.get(entry.status, "pending")}
        for entry in PlanEntry.read_all(entries)
        if entry.content
    ]
    return {"items": steps}


@accepts_json
def read_commands(update: CommandsUpdate) -> Json:
    commands = [
        {"name": command.name, "description": command.description, "hint": command.hint}
        for command in update.commands
        if command.name
    ]
    return {"items": commands}


@accepts_json
def read_efforts(result: SessionConfig) -> list[str]:
    """Return the levels of effort that the session's current model offers."""
    option = result.option("effort")
    return [level.value for level in option.values] if option else []


@accepts_json
def read_offer(result: SessionConfig) -> Json | None:
    """Return the models on offer and the current one, or None if the agent lists no models."""
    if (option := result.option("model")) is None:
        return None
    choices = [each for group in option.values for each in group.members or [group]]
    models = [
        {"id": choice.value, "label": choice.name or choice.value}
        for choice in choices[:MOST_ITEMS]
        if choice.value
    ]
    return {"models": models, "model": option.current}
