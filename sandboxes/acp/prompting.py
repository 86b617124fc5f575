"""Decides which prompts a turn sends, and tracks their effect on the agent's session.

Most turns send one prompt. A slash command must be sent alone, so its attachments follow in a
second prompt. An agent that stops because plan mode denied a request is prompted to continue.
"""

from sandboxes.acp import commands, updates
from sandboxes.acp.messages import SessionConfig
from sandboxes.acp.state import State
from sandboxes.acp.transcript import Transcript
from sandboxes.acp.values import Json, Prompt
from sandboxes.agents.commands import CLEARING
from sandboxes.agents.untrusted import accepts_json

MOST_REMINDERS = 2
ONLY_PLAN = Prompt(
    "Note from Foundry: that was declined, because nothing may change in plan mode. "
    "Go on without changing anything, and end with your plan."
)
NO_PLAN = "The turn ended without a plan. Reply to ask for one, or choose another mode."
CLEARED = "The context was cleared. The agent no longer knows what was said above."


class Prompting:
    def __init__(self, state: State, prompt: Prompt, transcript: Transcript) -> None:
        self.state, self.progress, self.prompt = state, state.turn, prompt
        self.transcript, self.agent = transcript, transcript.agent
        self.is_planning = transcript.mode == "plan"

    @property
    def command(self) -> commands.Command | None:
        return commands.command_in(self.prompt.message, self.agent.name, self.state.commands or ())

    @property
    def needs_commands(self) -> bool:
        """Whether the prompt must wait for the command list, which follows the session's start."""
        is_due = self.progress.commands_due or self.state.commands is None
        return is_due and commands.depends_on_list(self.prompt.message, self.agent.name)

    @accepts_json
    def begin(self, options: SessionConfig) -> None:
        """Prepare for the first prompt, once the session has these options."""
        self.state.has_context = True
        message = self.prompt.message.strip()
        if command := self.command:
            self.progress.part = "command"
            level = command.argument.lower()
            # Claude Code forgets the effort when its process ends, so the state keeps it.
            if command.name == "effort" and level in ("auto", *updates.read_efforts(options)):
                self.state.effort = level
        elif commands.looks_like_command(message):
            notice = f"{self.agent.label} has no command {message}, so it went as text."
            self.transcript.add("notice", text=notice)

    def blocks(self) -> list[Json]:
        part = self.progress.part
        if part == "command":
            return [{"type": "text", "text": self.prompt.message.strip()}]
        if part == "plan":
            return ONLY_PLAN.blocks()
        prompt = self.prompt.after_command() if part == "attachments" else self.prompt
        return prompt.blocks(with_recap=self.state.owes_recap)

    def follow_session(self, reported: str) -> None:
        """Record a new session id. After /clear, Claude Code saves the session under a new one."""
        state = self.state
        if reported in ("", state.saved_as):
            return
        state.moved_to = reported
        command = self.command if self.progress.part == "command" else None
        if command and command.name in CLEARING:
            state.has_context, state.owes_recap, state.marks = False, False, []
            self.progress.shown = True
            self.transcript.add("notice", text=CLEARED, cleared=True)

    def next_prompt(self, stop_reason: str) -> bool:
        """After a prompt's response, move to the next prompt. Return whether there is one."""
        progress = self.progress
        # The only refusal that Codex offers for an edit also ends its turn.
        cut_off = self.is_planning and progress.refused and stop_reason == "cancelled"
        if progress.part == "command" and self.prompt.has_attachments:
            part = "attachments"
        elif cut_off and not progress.has_plan and progress.reminders < MOST_REMINDERS:
            part, progress.reminders = "plan", progress.reminders + 1
        else:
            return False
        self._note_delivery()
        if stop_reason != "end_turn":
            self.transcript.extend(self.transcript.calls.close("failed"))
        self.transcript.end_messages()
        self.state.has_context = True
        progress.part, progress.answered, progress.refused = part, False, False
        progress.repeats, progress.retries = progress.repeats + 1, 0
        return True

    def warn_if_no_answer(self) -> None:
        """Add a notice if the turn produced no answer, or no plan in plan mode."""
        progress, agent = self.progress, self.agent.label
        command = self.command if progress.part == "command" else None
        lacks_plan = self.is_planning and not progress.has_plan
        if lacks_plan:
            self.transcript.add("no_plan")
        if command and not progress.shown:
            self.transcript.add("notice", text=f"{agent} ran /{command.name} and said nothing.")
        elif lacks_plan and not command:
            self.transcript.add("notice", text=NO_PLAN, warning=True)
        elif not progress.shown:
            notice = f"{agent} ended the turn without an answer. Send the message again."
            self.transcript.add("notice", text=notice, warning=True)

    def end(self) -> None:
        """Keep the notes and the recap due, unless the model responded to a prompt with them."""
        self._note_delivery()
        if self.progress.told:
            # A turn that expected no loss of context has no recap to give.
            self.state.owes_recap &= not self.prompt.recap
        elif self.prompt.has_notes:
            self.transcript.add("untold")

    def _note_delivery(self) -> None:
        progress = self.progress
        progress.told |= progress.answered and progress.part in ("message", "attachments")
