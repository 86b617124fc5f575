"""All that another process needs to take a conversation over. It holds no secret."""

from copy import deepcopy
from dataclasses import asdict, dataclass, field

from sandboxes.acp.values import Json


@dataclass
class TurnState:
    name: str = ""
    step: str = "ended"  # the request whose response is awaited
    settings: list[list[str]] = field(default_factory=list)  # options still to be set
    calls: dict[str, Json] = field(default_factory=dict)  # what was told of each unfinished one
    hidden_call: str = ""
    forms: dict[str, Json] = field(default_factory=dict)  # types of questions' fields, if not text
    size: int = 0
    heard: bool = False  # whether the model has answered at all
    said: str = ""  # the end of the agent's text
    retries: int = 0  # since the model last answered
    repeats: int = 0  # of the prompt
    cost: float | None = None
    failure: str | None = None  # set once the agent has signalled one, with what it then said
    stopping: bool = False
    left_calls: bool = False  # whether a tool was at work when the turn was stopped


@dataclass
class State:
    session: str = ""  # the agent's own id for it
    has_context: bool = False
    process: str = ""
    retired: list[str] = field(default_factory=list)  # processes still to be cleared away
    cursor: int = 0
    fingerprint: str = ""  # of the process's keys; empty if the process is not to be used again
    model: str = ""  # as asked for in the latest turn
    current_model: str = ""  # as the agent reports it
    models: list[str] = field(default_factory=list)
    has_asked: bool = False  # so the process may remember an "always allow"
    total_cost: float = 0
    turn: TurnState = field(default_factory=TurnState)

    @classmethod
    def load(cls, saved: Json) -> "State":
        fields = deepcopy(saved)
        return cls(**{**fields, "turn": TurnState(**fields.get("turn", {}))})

    def dump(self) -> Json:
        return asdict(self)
