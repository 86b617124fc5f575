"""Tells a slash command from a message that only begins with a slash.

An agent reports most of its commands. The tables hold what the pinned versions accept besides,
and the commands whose effect Foundry could not keep or follow.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from sandboxes.acp.values import Json

COMMAND = re.compile(r"/([\w.:/-]+)(?:\s+(.*))?", re.DOTALL)
CLEARING = ("clear", "new", "reset")

MODEL = "Foundry sets the model for each message. Choose it in the menu below the message box."
MODE = "Foundry sets the mode for each message. Choose it in the menu below the message box."
SETTINGS = (
    "Foundry sets the model and the mode for each message. Choose them below the message box, "
    "and put other settings in the repository’s .claude/settings.json."
)
SESSIONS = "A session keeps its one conversation. Open another session from the task’s tabs."
FILES = "Use Rewind at the end of a turn to put the files back."
KEYS = "The agent uses the organization’s model key. An admin can change it under Model keys."
UNWATCHED = "The agent would work on between turns, where nobody sees it. Send a message instead."
INTERNAL = "It is meant for the agent’s own apps. Send a message instead."


@dataclass(frozen=True)
class Rules:
    # Commands, whether or not the agent has reported them. Those with a description are offered.
    known: Mapping[str, str] = field(default_factory=dict)
    # These count only as a whole message: “/reset sends no email” is about a page.
    alone: Collection[str] = ()
    refused: Mapping[str, str] = field(default_factory=dict)
    # Refused too, unless a repository has a command of that name.
    terminal_only: Mapping[str, str] = field(default_factory=dict)
    ignores_case: bool = False
    # Whether a repository can add commands, which only the agent's own list then tells from text.
    extensible: bool = False


NO_TERMINAL = {
    **dict.fromkeys(("resume", "continue", "fork", "branch", "exit", "quit"), SESSIONS),
    **dict.fromkeys(("rewind", "checkpoint", "undo"), FILES),
    **dict.fromkeys(("login", "logout"), KEYS),
    "permissions": MODE,
    "settings": SETTINGS,
}
RULES = {
    "claude": Rules(
        known={"clear": "Start again with an empty context", "review": ""},
        alone=(*CLEARING, *NO_TERMINAL, "context", "usage", "cost", "stats", "recap", "agents"),
        refused={
            "model": MODEL,
            "config": SETTINGS,
            "auto-mode-setup": MODE,
            "loop": UNWATCHED,
            "remote-control": UNWATCHED,
            **dict.fromkeys(("heapdump", "__remote-workflow", "workflow-launch-exec"), INTERNAL),
        },
        terminal_only={**NO_TERMINAL, "plan": MODE},
        extensible=True,
    ),
    "codex": Rules(
        # Its list can arrive after the first prompt has gone out.
        known=dict.fromkeys(
            ("compact", "mcp", "review", "review-branch", "review-commit", "rename"), ""
        ),
        alone=("status", "skills", "logout"),
        refused={"plan": MODE, "goal": UNWATCHED, "logout": KEYS},
        ignores_case=True,
    ),
    "opencode": Rules(
        known={"compact": "Summarize the conversation to free up context"}, extensible=True
    ),
}


@dataclass(frozen=True)
class Command:
    name: str
    argument: str
    refusal: str


def command_in(message: str, agent: str, reported: Collection[str]) -> Command | None:
    if not (found := COMMAND.fullmatch(message.strip())):
        return None
    rules = RULES.get(agent, Rules())
    name, argument = found[1].lower() if rules.ignores_case else found[1], found[2] or ""
    if name in rules.terminal_only and name in reported:  # so it is the repository's own
        return Command(name, argument, "")
    reason = rules.refused.get(name) or rules.terminal_only.get(name)
    counts = not argument if name in rules.alone else reason or name in (*reported, *rules.known)
    if not counts:
        return None
    as_text = " To send this as text, put a word before the slash." if argument else ""
    refusal = f"/{name} cannot be used here. {reason}{as_text}" if reason else ""
    return Command(name, argument, refusal)


def refusal_of(message: str, agent: str, offered: list[Json]) -> str:
    """Why a message would be refused, as far as that is sure from what the agent last offered."""
    names = [command["name"] for command in offered]
    command = command_in(message, agent, names or RULES.get(agent, Rules()).terminal_only)
    return command.refusal if command else ""


def depends_on_list(message: str, agent: str) -> bool:
    return RULES.get(agent, Rules()).extensible and bool(COMMAND.fullmatch(message.strip()))


def looks_like_command(message: str) -> bool:
    return bool(re.fullmatch(r"/[\w:-]{1,60}", message.strip()))


def on_offer(reported: list[Json], agent: str) -> list[Json]:
    rules, names = RULES.get(agent, Rules()), {command["name"] for command in reported}
    added = [
        {"name": name, "description": description, "hint": ""}
        for name, description in rules.known.items()
        if description and name not in names
    ]
    return [command for command in reported if command["name"] not in rules.refused] + added
