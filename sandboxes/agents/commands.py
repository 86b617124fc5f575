"""The rules that an agent declares for its slash commands, and the reasons to refuse one."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

CLEARING = ("clear", "new", "reset")

MODEL = "Foundry sets the model for each message. Choose it in the menu below the message box."
MODE = "Foundry sets the mode for each message. Choose it in the menu below the message box."
SESSIONS = "A session keeps its one conversation. Open another session from the task’s tabs."
FILES = "Use Rewind at the end of a turn to put the files back."
KEYS = "Foundry gives the agent its access to the model. Keys are under Settings, Model keys."
UNWATCHED = "The agent would work on between turns, where nobody sees it. Send a message instead."
INTERNAL = "It is meant for the agent’s own apps. Send a message instead."


@dataclass(frozen=True)
class Rules:
    """What Foundry must know beyond the list of commands that the agent reports."""

    # Commands that work even if the agent does not report them. A description makes one suggested.
    known: Mapping[str, str] = field(default_factory=dict)
    # These are commands only without an argument: “/reset sends no email” is about a page.
    alone: Collection[str] = ()
    # Commands whose effect Foundry could not keep or follow, each with the reason to give.
    refused: Mapping[str, str] = field(default_factory=dict)
    # These are refused too, unless the repository defines a command of the same name.
    terminal_only: Mapping[str, str] = field(default_factory=dict)
    ignores_case: bool = False
    # Whether a repository can add commands. If so, only the agent's list tells them from text.
    extensible: bool = False
