"""The state that another runner needs to take a conversation over. It holds no plain secret."""

from copy import deepcopy
from dataclasses import dataclass, field
from typing import Annotated

from pydantic import AfterValidator, ConfigDict, RootModel

from foundry.core.shapes import Shape
from sandboxes.acp.values import Json


class CallNote(Shape):
    """What has been reported of an unfinished tool call."""

    told: dict[str, int]  # a checksum of each field's last value
    length: int  # of the output so far
    tail: str  # the end of that output
    diffs: list[Json] = []


class Mark(Shape):
    """The last session totals that one process reported."""

    tokens: list[int]
    cost: str
    process: str


def _checked_as(shape: type[Shape]) -> AfterValidator:
    return AfterValidator(lambda value: shape.load(value).dump())


@dataclass
class TokenCounts:
    """What a turn has used so far. The cost is a decimal number of dollars, as text."""

    tokens: list[int] = field(default_factory=lambda: [0, 0, 0])
    cost: str = "0"
    tokens_partial: bool = False
    cost_partial: bool = False


@dataclass
class TurnState:
    name: str = ""
    step: str = "ended"  # the request whose response is awaited
    settings: list[list[str]] = field(default_factory=list)  # options still to be set
    calls: dict[str, Annotated[Json, _checked_as(CallNote)]] = field(default_factory=dict)
    hidden_call: str = ""  # the call that asks to leave plan mode
    forms: dict[str, Json] = field(default_factory=dict)  # each question's non-text field types
    size: int = 0  # of all events so far, in characters
    heard: bool = False  # the model has responded at all
    said: str = ""  # the end of the agent's text
    held: str = ""  # sealed: the end of each stream, where it may be the start of a secret
    retries: int = 0  # since the model last responded
    repeats: int = 0  # how many prompts came before this one
    tally: TokenCounts = field(default_factory=TokenCounts)
    failure: str | None = None  # the text that followed the agent's failure signal, if any
    out_of_memory: str = ""  # the notice, if a process was killed for lack of memory
    stopping: bool = False
    left_calls: bool = False  # a tool was running when the turn was stopped
    commands_due: bool = False  # a new process has not reported its commands yet
    asides: list[str] = field(default_factory=list)  # open questions that do not block the agent
    part: str = "message"  # what the prompt holds; or "command", "attachments", "plan"
    answered: bool = False  # the model has responded to that part
    told: bool = False  # the model has responded to the part with Foundry's notes and the recap
    shown: bool = False  # the agent has said or done something
    has_plan: bool = False  # the agent has written text since plan mode last denied a request
    refused: bool = False  # plan mode has denied a request since the last prompt
    reminders: int = 0  # how often the agent was reminded of plan mode
    messages: dict[str, str] = field(default_factory=dict)  # the id of each stream's open message


@dataclass
class State:
    """A new field goes last, with a default. See `StoredState` for any other change."""

    session: str = ""  # the agent's own id for the session
    has_context: bool = False  # the agent's session has a conversation to resume
    owes_recap: bool = False  # the context was lost, and the model has not had the recap yet
    process: str = ""
    retired: list[str] = field(default_factory=list)  # processes still to be removed
    cursor: int = 0  # how many lines of the process's output have been handled
    fingerprint: str = ""  # of what the process was started with; empty if it must not be reused
    model: str = ""  # as requested for the latest turn
    current_model: str = ""  # as the agent reports it
    models: list[str] = field(default_factory=list)
    has_asked: bool = False  # the process asked for permission, so it may hold an "always allow"
    total_cost: str = "0"  # of the agent's session, as last reported
    marks: list[Annotated[Json, _checked_as(Mark)]] = field(default_factory=list)  # latest first
    turn: TurnState = field(default_factory=TurnState)
    moved_to: str = ""  # the id to resume by, if the agent continued under a new one
    commands: list[str] | None = None  # the slash commands that the agent last reported
    effort: str = ""  # as chosen with /effort

    @property
    def saved_as(self) -> str:
        return self.moved_to or self.session

    @classmethod
    def load(cls, saved: Json) -> "State":
        """Check a saved state, and return a copy of it. Raises pydantic's `ValidationError`."""
        fields = deepcopy(saved)
        if isinstance(turn := fields.get("turn"), dict):
            for name in ("answered", "told", "shown", "has_plan"):  # missing from older states
                turn.setdefault(name, turn.get("heard", False))
        return _Checked.model_validate(fields).root

    def dump(self) -> Json:
        dumped: Json = _Checked(self).model_dump()
        return dumped


class _Checked(RootModel[State]):
    # Errors are logged, and the state holds the agent's text.
    model_config = ConfigDict(hide_input_in_errors=True)
