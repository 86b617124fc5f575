"""Reads an agent's reports on its plan, models and commands."""

from sandboxes.acp.values import Json
from sandboxes.agents.untrusted import MOST_ITEMS, dig, identifier, items, label, text

PLAN_STATUSES = {"in_progress": "running", "completed": "done"}


def read_plan(entries: object) -> Json:
    steps = [
        {"text": content, "status": PLAN_STATUSES.get(label(dig(entry, "status")), "pending")}
        for entry in items(entries)
        if (content := text(dig(entry, "content"), 1000))
    ]
    return {"items": steps}


def read_commands(update: object) -> Json:
    commands = [
        {
            "name": name,
            "description": label(dig(command, "description")),
            "hint": label(dig(command, "input", "hint")),
        }
        for command in items(dig(update, "availableCommands"))
        if (name := identifier(dig(command, "name")))
    ]
    return {"items": commands}


def read_efforts(result: object) -> list[str]:
    """Claude Code's levels of effort, which depend on the model."""
    options = (each for each in items(dig(result, "configOptions")) if dig(each, "id") == "effort")
    return [identifier(dig(level, "value")) for level in items(dig(next(options, None), "options"))]


def read_offer(result: object) -> Json | None:
    for option in items(dig(result, "configOptions")):
        if dig(option, "id") == "model":
            groups = items(dig(option, "options"))
            choices = [each for group in groups for each in items(dig(group, "options")) or [group]]
            models = [
                {"id": model, "label": label(dig(choice, "name")) or model}
                for choice in choices[:MOST_ITEMS]
                if (model := identifier(dig(choice, "value")))
            ]
            return {"models": models, "model": identifier(dig(option, "currentValue"))}
    return None
