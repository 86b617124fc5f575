"""Translates what an agent says during a turn into happenings."""

from collections.abc import Iterable

from sandboxes.acp import agent_requests, commands, updates
from sandboxes.acp.state import State
from sandboxes.acp.tool_calls import LONGEST_OUTPUT, LONGEST_PIECE, Calls, pieces
from sandboxes.acp.values import AgentEvent, Json
from sandboxes.agents import Agent
from sandboxes.agents.untrusted import MOST_ITEMS, dig, identifier, label, text

SAID = 200
LONGEST_NOTICE = 2_000
STREAMED = ("agent_text", "thinking", "tool_output")
# In place of a message's id: whatever comes next is another message.
BROKEN_OFF = "\n"


class Transcript:
    def __init__(self, state: State, agent: Agent, workspace: str, mode: str) -> None:
        self.state, self.agent, self.workspace, self.mode = state, agent, workspace, mode
        self.turn = state.turn
        # Codex asks to make an edit without repeating it.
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
        self.turn.said = (self.turn.said + words)[-SAID:]
        if words.strip():
            self.turn.shown = self.turn.answered = self.turn.has_plan = True
        self.stream("agent_text", words, message)

    def stream(self, kind: str, words: str, message: str) -> None:
        """A message that directly follows another is marked, and set off by a blank line."""
        if not words:
            return
        last = self.turn.messages.get(kind)
        begins = last == BROKEN_OFF or (last is not None and message not in ("", last))
        self.turn.messages[kind] = message or ("" if begins else last or "")
        for piece in pieces(f"\n\n{words}" if begins else words):
            self.add(kind, text=piece, **({"begins": True} if begins else {}))
            begins = False

    def break_off(self) -> None:
        self.turn.messages = dict.fromkeys(self.turn.messages, BROKEN_OFF)

    def update(self, update: object) -> None:
        kind = dig(update, "sessionUpdate")
        if kind == "available_commands_update":
            reported = updates.read_commands(update)["items"]
            self.state.commands = [command["name"] for command in reported]
            self.turn.commands_due = False
            self.add("commands", items=commands.on_offer(reported, self.agent.name))
        elif kind == "config_option_update" and (offer := updates.read_offer(update)):
            # If the agent changes its model, the next turn has to set it again.
            self.state.current_model = offer["model"]
        elif self.turn.step == "prompt":  # anything earlier is the history, or idle chatter
            self.update_turn(label(kind), update)

    def update_turn(self, kind: str, update: object) -> None:
        words = text(dig(update, "content", "text"), LONGEST_OUTPUT)
        message = identifier(dig(update, "messageId"))
        if self.agent.signals_failure(update):
            self.turn.failure = ""
        elif kind == "agent_message_chunk" and self.turn.failure is not None:
            self.turn.failure = text(self.turn.failure + words, LONGEST_NOTICE)
        elif kind == "agent_message_chunk" and not self.agent.echoes_error(words):
            self.say(words, message)
        elif kind == "agent_thought_chunk":
            self.turn.answered = True
            self.stream("thinking", words, message)
        elif kind in ("tool_call", "tool_call_update"):
            self.update_call(update)
        elif kind == "plan":
            self.list_steps(dig(update, "entries"))
        elif kind == "notice":
            parts = (text(dig(update, part), LONGEST_NOTICE) for part in ("title", "description"))
            if notice := ": ".join(filter(None, parts)):
                self.add("notice", text=notice)
        if (words and self.turn.failure is None) or kind == "tool_call":
            self.turn.heard, self.turn.retries = True, 0

    def update_call(self, report: object) -> None:
        call = label(dig(report, "toolCallId"))
        self.turn.left_calls |= self.turn.stopping
        if dig(report, "kind") == "switch_mode":  # its plan is shown as text instead
            self.turn.hidden_call = call
        if call == self.turn.hidden_call:
            self.propose(report)
        else:
            if dig(report, "sessionUpdate") == "tool_call" and call not in self.turn.calls:
                self.turn.shown = True
                # Codex may compact, which it reports as thinking, before it reads the prompt.
                self.turn.answered |= dig(report, "kind") != "think"
                self.turn.messages.clear()
            self.extend(self.calls.update(report))
        if entries := self.agent.plan_in(report):
            self.list_steps(entries)

    def list_steps(self, entries: object) -> None:
        plan = updates.read_plan(entries)
        self.turn.shown |= bool(plan["items"])
        self.add("plan", **plan)

    def propose(self, report: object) -> None:
        """Give the plan in a request to leave plan mode, unless it has just been said."""
        plan = text(dig(report, "rawInput", "plan"), LONGEST_OUTPUT).strip()
        if plan[-SAID // 2 :] not in self.turn.said:
            self.break_off()
            self.say(plan)
        self.turn.has_plan |= bool(plan)

    def permission(self, request: str, params: object) -> Json | None:
        """Return the answer, unless it is for a person to give."""
        permission = agent_requests.read_permission(params, self.workspace)
        if dig(params, "toolCall", "kind") == "switch_mode":
            self.propose(dig(params, "toolCall"))
            return agent_requests.choose(permission, "reject_once")
        if self.mode == "auto":
            return agent_requests.choose(permission, "allow_once")
        if self.mode == "plan" or not permission["options"]:
            self.turn.refused, self.turn.has_plan = True, False
            return agent_requests.choose(permission, "reject_once")
        permission["diffs"] = permission["diffs"] or self.calls.diffs_of(permission["call"])
        self.state.has_asked = True
        self.add("permission", request=request, **permission)
        return None

    def question(self, request: str, params: object) -> None:
        if (types := agent_requests.field_types(params)) and len(self.turn.forms) < MOST_ITEMS:
            self.turn.forms[request] = types
        question = agent_requests.read_question(params)
        self.turn.shown = self.turn.answered = True
        if not question["blocking"] and len(self.turn.asides) < MOST_ITEMS:
            self.turn.asides.append(request)
        self.add("question", request=request, **question)


def continues(last: AgentEvent, new: AgentEvent) -> bool:
    return (
        new.kind in STREAMED
        and "begins" not in new.data
        and (last.kind, last.data.get("call")) == (new.kind, new.data.get("call"))
        and len(last.data["text"]) + len(new.data["text"]) <= LONGEST_PIECE
    )
