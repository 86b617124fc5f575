"""Tells a slash command from a message that only begins with a slash, by the agent's `Rules`."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from sandboxes.acp.values import Json
from sandboxes.agents import AGENTS
from sandboxes.agents.commands import Rules

COMMAND = re.compile(r"/([\w.:/-]+)(?:\s+(.*))?", re.DOTALL)


RULES = {name: agent.slash_commands for name, agent in AGENTS.items()}


@dataclass(frozen=True)
class Command:
    name: str
    argument: str
    refusal: str


def command_in(message: str, agent: str, reported: Collection[str]) -> Command | None:
    """Return the command that the message is, or None if the message is plain text."""
    if not (found := COMMAND.fullmatch(message.strip())):
        return None
    rules = RULES.get(agent, Rules())
    name, argument = found[1].lower() if rules.ignores_case else found[1], found[2] or ""
    if name in rules.terminal_only and name in reported:  # the repository defines this command
        return Command(name, argument, "")
    reason = rules.refused.get(name) or rules.terminal_only.get(name)
    counts = not argument if name in rules.alone else reason or name in (*reported, *rules.known)
    if not counts:
        return None
    as_text = " To send this as text, put a word before the slash." if argument else ""
    refusal = f"/{name} cannot be used here. {reason}{as_text}" if reason else ""
    return Command(name, argument, refusal)


def refusal_of(message: str, agent: str, offered: list[Json]) -> str:
    """Return why the message would be refused, if the agent's last list makes that certain."""
    names = [command["name"] for command in offered]
    command = command_in(message, agent, names or RULES.get(agent, Rules()).terminal_only)
    return command.refusal if command else ""


def depends_on_list(message: str, agent: str) -> bool:
    """Whether only the agent's command list can tell if the message is a command."""
    return RULES.get(agent, Rules()).extensible and bool(COMMAND.fullmatch(message.strip()))


def looks_like_command(message: str) -> bool:
    return bool(re.fullmatch(r"/[\w:-]{1,60}", message.strip()))


def on_offer(reported: list[Json], agent: str) -> list[Json]:
    """Return the commands to suggest: the reported ones that are allowed, plus known ones."""
    rules, names = RULES.get(agent, Rules()), {command["name"] for command in reported}
    added = [
        {"name": name, "description": description, "hint": ""}
        for name, description in rules.known.items()
        if description and name not in names
    ]
    return [command for command in reported if command["name"] not in rules.refused] + added
