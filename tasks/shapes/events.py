"""The data of each kind of transcript event, and of each kind of entry that is built from them."""

from typing import ClassVar

from foundry.core.shapes import JsonObject, Shape
from tasks.shapes.sessions import (
    CallDetails,
    MessageAttachment,
    OfferedModel,
    RequestDetails,
    SlashCommand,
    Usage,
)


class EventData(Shape):
    """The base of all events' data. They share one column, and so one version."""

    KIND: ClassVar[str]

    def pair(self) -> tuple[str, JsonObject]:
        return self.KIND, self.dump()


class UserMessage(EventData):
    KIND = "user_message"

    text: str = ""
    author: str = ""
    author_name: str = ""
    attachments: list[MessageAttachment] = []
    withdrawn: bool = False
    reason: str = ""  # why Foundry withdrew the message


class Step(EventData):
    """Progress of one step in a turn's start-up."""

    KIND = "step"

    name: str
    label: str = ""
    status: str = ""
    detail: str = ""  # new lines of the step's log


class AgentText(EventData):
    KIND = "agent_text"

    text: str
    begins: bool = False  # the text starts a message that directly follows another


class Thinking(AgentText):
    KIND = "thinking"


class ToolCall(CallDetails, EventData):
    """Holds only the fields that changed, but is stored with `title` and `status` filled in."""

    KIND = "tool_call"

    status: str = ""
    tool: str = ""


class ToolOutput(EventData):
    KIND = "tool_output"

    call: str
    text: str


class PlanItem(Shape):
    text: str = ""
    status: str = ""


class Plan(EventData):
    KIND = "plan"

    items: list[PlanItem]


class Permission(RequestDetails, EventData):
    KIND = "permission"

    permission: str  # the id of the AgentRequest


class Question(RequestDetails, EventData):
    KIND = "question"

    question: str  # the id of the AgentRequest


class Answer(EventData):
    KIND = "answer"

    request: str  # the id of the AgentRequest
    label: str = ""
    allowed: bool = False
    withdrawn: bool = False  # the agent withdrew the request, and is the author
    author: str = ""
    author_name: str = ""


class Notice(EventData):
    KIND = "notice"

    text: str = ""
    warning: bool = False
    author_name: str = ""
    undo: str = ""  # the id of an operation that can be undone
    cleared: bool = False  # the agent's context was cleared here
    withdraws: list[int] = []  # the `seq` of each entry whose checkpoint was lost


class TurnEnd(EventData):
    KIND = "turn_end"

    outcome: str
    error: str = ""
    withdrawn: bool = False
    seconds: float = 0
    usage: Usage = Usage()
    checkpointed: bool = False
    changed: bool = False


# Agent events that change a session or a turn, and do not enter the transcript.


class ModelsOffered(Shape):
    models: list[OfferedModel]


class CommandsOffered(Shape):
    items: list[SlashCommand]


class RequestClosed(Shape):
    """The data of `steered` and of `withdrawn`."""

    request: str


class AgentEnd(Shape):
    outcome: str
    error: str


# Entries


class EntryData(Shape):
    """The base of all entries' data. They share one column, and so one version."""

    status: str = ""  # only for an entry that can be unfinished


class MessageEntry(UserMessage, EntryData):
    behind: bool = False  # withdrawn during a turn, and shown below that turn while it runs
    moved: bool = False  # shown by the end of that turn, and not in its own place


class StepProgress(Step):
    began: str = ""  # in ISO 8601
    start: float = 0  # the same time, as a timestamp
    seconds: float = 0
    log: list[str] = []


class StepsEntry(EntryData):
    steps: list[StepProgress] = []


class TextEntry(EntryData):
    text: str = ""
    continued: bool = False  # split off from the entry before it


class ToolEntry(ToolCall, EntryData):
    head: str = ""  # the start of the output
    tail: str = ""  # the end of the output
    held: str = ""  # an unfinished escape sequence, which the next output completes
    size: int = 0
    omitted: int = 0  # how many characters lie between `head` and `tail`
    allowed_at: float | None = None
    seconds: float | None = None


class PlanEntry(Plan, EntryData):
    pass


class RequestEntry(RequestDetails, EntryData):
    answer: Answer | None = None


class NoticeEntry(Notice, EntryData):
    checkpoint_lost: bool = False


class EndEntry(TurnEnd, EntryData):
    may_retry: bool = False
    moved_here: list[int] = []  # the `seq` of each message that was withdrawn during the turn
    checkpoint_lost: bool = False


ENTRY_SHAPES: dict[str, type[EntryData]] = {
    "message": MessageEntry,
    "steps": StepsEntry,
    "text": TextEntry,
    "thinking": TextEntry,
    "tool": ToolEntry,
    "plan": PlanEntry,
    "permission": RequestEntry,
    "question": RequestEntry,
    "notice": NoticeEntry,
    "end": EndEntry,
}
