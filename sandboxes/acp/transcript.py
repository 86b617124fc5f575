"""Translates an agent's messages during a turn into agent events."""

from collections.abc import Iterable

from sandboxes.acp import agent_requests, commands, updates
from sandboxes.acp.messages import (
    LONGEST_NOTICE,
    CommandsUpdate,
    ConfigUpdate,
    Elicitation,
    NoticeUpdate,
    PermissionRequest,
    PlanUpdate,
    ToolCall,
    Update,
)
from sandboxes.acp.state import State
from sandboxes.acp.tool_calls import LONGEST_PIECE, Calls, pieces
from sandboxes.acp.values import AgentEvent, Json
from sandboxes.agents import Agent
from sandboxes.agents.untrusted import MOST_ITEMS, accepts_json, text

LONGEST_KEPT_TEXT = 200
STREAMED = ("agent_text", "thinking", "tool_output")
# Stored in place of a message's id, so that the next chunk starts a new message.
MESSAGE_ENDED = "\n"


class Transcript:
    def __init__(self, state: State, agent: Agent, workspace: str, mode: str) -> None:
        self.state, self.agent, self.workspace, self.mode = state, agent, workspace, mode
        self.turn = state.turn
        # Codex's permission request for an edit omits the diff, so the call's diff is kept.
        self.calls = Calls(self.turn.calls, workspace, keep_diffs=mode == "ask")
        self.happenings: list[AgentEvent] = []

    def take(self) -> list[AgentEvent]:
        taken, self.happenings = self.happenings, []
        return taken

    def add(self, kind: str, /, **data: object) -> None:
        self.extend([AgentEvent(kind, data)])

    def extend(self, happenings: Iterable[AgentEvent]) -> None:
        for new in happenings:
            self.turn.size += len(str(new.data))
            if self.happenings and continues(self.happenings[-1], new):
                self.happenings[-1].data["text"] += new.data["text"]
            else:
                self.happenings.append(new)

    def say(self, words: str, message: str = "") -> None:
        self.turn.said = (self.turn.said + words)[-LONGEST_KEPT_TEXT:]
        if words.strip():
            self.turn.shown = self.turn.answered = self.turn.has_plan = True
        self.stream("agent_text", words, message)

    def stream(self, kind: str, words: str, message: str) -> None:
        """Add a chunk of text. A message directly after another gets `begins` and a blank line."""
        if not words:
            return
        last = self.turn.messages.get(kind)
        begins = last == MESSAGE_ENDED or (last is not None and message not in ("", last))
        self.turn.messages[kind] = message or ("" if begins else last or "")
        for piece in pieces(f"\n\n{words}" if begins else words):
            self.add(kind, text=piece, **({"begins": True} if begins else {}))
            begins = False

    def end_messages(self) -> None:
        """End the open message of each stream."""
        self.turn.messages = dict.fromkeys(self.turn.messages, MESSAGE_ENDED)

    @accepts_json
    def update(self, update: Update) -> None:
        if isinstance(update, CommandsUpdate):
            reported = updates.read_commands(update)["items"]
            self.state.commands = [command["name"] for command in reported]
            self.turn.commands_due = False
            self.add("commands", items=commands.on_offer(reported, self.agent.name))
        elif isinstance(update, ConfigUpdate) and (model := update.option("model")):
            # If the agent changes its model, the next turn has to set it again.
            self.state.current_model = model.current
        elif self.turn.step == "prompt":  # earlier updates replay history or are not of this turn
            self.update_turn(update.update_kind, update)

    @accepts_json
    def update_turn(self, kind: str, update: Update) -> None:
        words = update.text
        if self.agent.signals_failure(update.raw):
            self.turn.failure = ""
        elif kind == "agent_message_chunk" and self.turn.failure is not None:
            self.turn.failure = text(self.turn.failure + words, LONGEST_NOTICE)
        elif kind == "agent_message_chunk" and not self.agent.echoes_error(words):
            self.say(words, update.message_id)
        elif kind == "agent_thought_chunk":
            self.turn.answered = True
            self.stream("thinking", words, update.message_id)
        elif isinstance(update, ToolCall):
            self.update_call(update)
        elif isinstance(update, PlanUpdate):
            self.list_steps(update.entries)
        elif isinstance(update, NoticeUpdate) and (update.title or update.description):
            self.add("notice", text=": ".join(filter(None, [update.title, update.description])))
        if (words and self.turn.failure is None) or kind == "tool_call":
            self.turn.heard, self.turn.retries = True, 0

    @accepts_json
    def update_call(self, report: ToolCall) -> None:
        self.turn.left_calls |= self.turn.stopping
        if report.kind == "switch_mode":  # the call is hidden, and its plan is shown as text
            self.turn.hidden_call = report.id_label
        if report.id_label == self.turn.hidden_call:
            self.show_proposed_plan(report)
        else:
            if report.update_kind == "tool_call" and report.id_label not in self.turn.calls:
                self.turn.shown = True
                # Codex may compact its context before it reads the prompt. That is a `think` call.
                self.turn.answered |= report.kind != "think"
                self.turn.messages.clear()
            self.extend(self.calls.update(report))
        if entries := self.agent.plan_in(report.raw):
            self.list_steps(entries)

    def list_steps(self, entries: object) -> None:
        plan = updates.read_plan(entries)
        self.turn.shown |= bool(plan["items"])
        self.add("plan", **plan)

    @accepts_json
    def show_proposed_plan(self, report: ToolCall) -> None:
        """Show the plan from a request to leave plan mode, unless the agent just wrote it."""
        plan = report.proposed_plan.strip()
        if plan[-LONGEST_KEPT_TEXT // 2 :] not in self.turn.said:
            self.end_messages()
            self.say(plan)
        self.turn.has_plan |= bool(plan)

    @accepts_json
    def permission(self, request: str, params: PermissionRequest) -> Json | None:
        """Return the response if the mode decides it. Otherwise add an event to ask a person."""
        permission = agent_requests.read_permission(params, self.workspace)
        if params.call.kind == "switch_mode":
            self.show_proposed_plan(params.call)
            return agent_requests.choose(permission, "reject_once")
        if self.mode == "auto":
            return agent_requests.choose(permission, "allow_once")
        if self.mode == "plan" or not permission["options"]:
            self.turn.refused, self.turn.has_plan = True, False
            return agent_requests.choose(permission, "reject_once")
        permission["diffs"] = permission["diffs"] or self.calls.diffs_of(params.call.id)
        self.state.has_asked = True
        self.add("permission", request=request, **permission)
        return None

    @accepts_json
    def question(self, request: str, params: Elicitation) -> None:
        if (types := agent_requests.field_types(params)) and len(self.turn.forms) < MOST_ITEMS:
            self.turn.forms[request] = types
        question = agent_requests.read_question(params)
        self.turn.shown = self.turn.answered = True
        if not question["blocking"] and len(self.turn.asides) < MOST_ITEMS:
            self.turn.asides.append(request)
        self.add("question", request=request, **question)


def continues(last: AgentEvent, new: AgentEvent) -> bool:
    """Whether `new` is more text of the same stream, and fits into `last`."""
    return (
        new.kind in STREAMED
        and "begins" not in new.data
        and (last.kind, last.data.get("call")) == (new.kind, new.data.get("call"))
        and len(last.data["text"]) + len(new.data["text"]) <= LONGEST_PIECE
    )
