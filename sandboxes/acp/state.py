"""All that another process needs to take a conversation over. It holds no secret."""

from copy import deepcopy
from dataclasses import asdict, dataclass, field

from sandboxes.acp.values import Json


@dataclass
class TokenCounts:
    """What a turn has used so far. Money is a decimal number, as text."""

    tokens: list[int] = field(default_factory=lambda: [0, 0, 0])
    cost: str = "0"
    tokens_partial: bool = False
    cost_partial: bool = False


@dataclass
class TurnState:
    name: str = ""
    step: str = "ended"  # the request whose response is awaited
    settings: list[list[str]] = field(default_factory=list)  # options still to be set
    commands_due: bool = False  # from starting a process until that has reported its commands
    calls: dict[str, Json] = field(default_factory=dict)  # what was told of each unfinished one
    hidden_call: str = ""
    forms: dict[str, Json] = field(default_factory=dict)  # types of questions' fields, if not text
    asides: list[str] = field(default_factory=list)  # open questions that it does not wait for
    size: int = 0
    part: str = "message"  # what the prompt holds; or "command", "attachments", "plan"
    answered: bool = False  # whether the model has taken up that part
    told: bool = False  # whether it has taken up the part with Foundry's notes and the recap
    shown: bool = False  # whether the agent has said or done anything
    has_plan: bool = False  # whether it has said anything since plan mode last refused it
    refused: bool = False  # whether plan mode has refused it something since the prompt
    reminders: int = 0  # of plan mode
    messages: dict[str, str] = field(default_factory=dict)  # the id of each stream's open message
    heard: bool = False  # whether the model has answered at all
    said: str = ""  # the end of the agent's text
    held: str = ""  # sealed: the ends of streams that may be the start of a secret
    retries: int = 0  # since the model last answered
    repeats: int = 0  # how many prompts came before this one
    tally: TokenCounts = field(default_factory=TokenCounts)
    failure: str | None = None  # set once the agent has signalled one, with what it then said
    out_of_memory: str = ""  # what was said of it, if a process has been killed for that
    stopping: bool = False
    left_calls: bool = False  # whether a tool was at work when the turn was stopped


@dataclass
class State:
    session: str = ""  # the agent's own id for it
    moved_to: str = ""  # the id to resume by, if the agent has gone on under another
    commands: list[str] | None = None  # the names that it reported last
    effort: str = ""  # as a command chose it
    has_context: bool = False
    owes_recap: bool = False  # from losing its context until the model has heard of it
    process: str = ""
    retired: list[str] = field(default_factory=list)  # processes still to be cleared away
    cursor: int = 0
    fingerprint: str = ""  # of the process's keys; empty if the process is not to be used again
    model: str = ""  # as asked for in the latest turn
    current_model: str = ""  # as the agent reports it
    models: list[str] = field(default_factory=list)
    has_asked: bool = False  # so the process may remember an "always allow"
    total_cost: str = "0"  # of the agent's session, as last reported
    marks: list[Json] = field(
        default_factory=list
    )  # the last totals of its processes, latest first
    turn: TurnState = field(default_factory=TurnState)

    @property
    def saved_as(self) -> str:
        return self.moved_to or self.session

    @classmethod
    def load(cls, saved: Json) -> "State":
        fields = deepcopy(saved)
        turn = fields.get("turn", {})
        for name in ("answered", "told", "shown", "has_plan"):  # missing from older states
            turn.setdefault(name, turn.get("heard", False))
        turn["tally"] = TokenCounts(**turn.get("tally", {}))
        return cls(**{**fields, "turn": TurnState(**turn)})

    def dump(self) -> Json:
        return asdict(self)
