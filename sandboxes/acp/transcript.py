"""Translates what an agent says during a turn into happenings."""

from collections.abc import Iterable

from sandboxes.acp import asking, updates
from sandboxes.acp.calls import LONGEST_OUTPUT, LONGEST_PIECE, Calls, pieces
from sandboxes.acp.state import State
from sandboxes.acp.values import Happening, Json
from sandboxes.agents import Agent
from sandboxes.agents.untrusted import MOST_ITEMS, dig, label, text

SAID = 200
LONGEST_NOTICE = 2_000
STREAMED = ("agent_text", "thinking", "tool_output")


class Transcript:
    def __init__(self, state: State, agent: Agent, workspace: str, mode: str) -> None:
        self.state, self.agent, self.workspace, self.mode = state, agent, workspace, mode
        self.turn = state.turn
        # Codex asks to make an edit without repeating it.
        self.calls = Calls(self.turn.calls, workspace, keep_diffs=mode == "ask")
        self.happenings: list[Happening] = []

    def take(self) -> list[Happening]:
        taken, self.happenings = self.happenings, []
        return taken

    def add(self, kind: str, /, **data: object) -> None:
        self.extend([Happening(kind, data)])

    def extend(self, happenings: Iterable[Happening]) -> None:
        for new in happenings:
            self.turn.size += len(str(new.data))
            if self.happenings and continues(self.happenings[-1], new):
                self.happenings[-1].data["text"] += new.data["text"]
            else:
                self.happenings.append(new)

    def say(self, words: str) -> None:
        self.turn.said = (self.turn.said + words)[-SAID:]
        self.extend(Happening("agent_text", {"text": piece}) for piece in pieces(words))

    def update(self, update: object) -> None:
        kind = dig(update, "sessionUpdate")
        if kind == "available_commands_update":
            self.add("commands", **updates.read_commands(update))
        elif self.turn.step == "prompt":  # anything earlier is the history, or idle chatter
            self.update_turn(label(kind), update)

    def update_turn(self, kind: str, update: object) -> None:
        words = text(dig(update, "content", "text"), LONGEST_OUTPUT)
        if self.agent.signals_failure(update):
            self.turn.failure = ""
        elif kind == "agent_message_chunk" and self.turn.failure is not None:
            self.turn.failure = text(self.turn.failure + words, LONGEST_NOTICE)
        elif kind == "agent_message_chunk" and not self.agent.echoes_error(words):
            self.say(words)
        elif kind == "agent_thought_chunk":
            self.extend(Happening("thinking", {"text": piece}) for piece in pieces(words))
        elif kind in ("tool_call", "tool_call_update"):
            self.update_call(update)
        elif kind == "plan":
            self.add("plan", **updates.read_plan(dig(update, "entries")))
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
            self.extend(self.calls.update(report))
        if entries := self.agent.plan_in(report):
            self.add("plan", **updates.read_plan(entries))

    def propose(self, report: object) -> None:
        """Give the plan in a request to leave plan mode, unless it has just been said."""
        plan = text(dig(report, "rawInput", "plan"), LONGEST_OUTPUT).strip()
        if plan[-SAID // 2 :] not in self.turn.said:
            self.say(f"\n\n{plan}" if self.turn.said else plan)

    def permission(self, request: str, params: object) -> Json | None:
        """Return the answer, unless it is for a person to give."""
        permission = asking.read_permission(params, self.workspace)
        if dig(params, "toolCall", "kind") == "switch_mode":
            self.propose(dig(params, "toolCall"))
            return asking.choose(permission, "reject_once")
        if self.mode == "auto":
            return asking.choose(permission, "allow_once")
        if self.mode == "plan" or not permission["options"]:
            return asking.choose(permission, "reject_once")
        permission["diffs"] = permission["diffs"] or self.calls.diffs_of(permission["call"])
        self.state.has_asked = True
        self.add("permission", request=request, **permission)
        return None

    def question(self, request: str, params: object) -> None:
        if (types := asking.field_types(params)) and len(self.turn.forms) < MOST_ITEMS:
            self.turn.forms[request] = types
        self.add("question", request=request, **asking.read_question(params))


def continues(last: Happening, new: Happening) -> bool:
    return (
        new.kind in STREAMED
        and (last.kind, last.data.get("call")) == (new.kind, new.data.get("call"))
        and len(last.data["text"]) + len(new.data["text"]) <= LONGEST_PIECE
    )
