"""The state machine of one turn. It does no I/O.

What it sends depends only on the saved state and on the agent's later output, and request ids
derive from the turn's name. So a runner that takes over sends the same requests again, and the
launcher drops the repeats.
"""

import logging
from dataclasses import dataclass

from sandboxes.acp import agent_requests, failures, start_errors, updates
from sandboxes.acp.messages import (
    CancelRequest,
    Elicitation,
    ExitReport,
    Message,
    OutOfMemory,
    PermissionRequest,
    PromptResult,
    RpcError,
    SessionResult,
    SteeringResult,
    Update,
)
from sandboxes.acp.prompting import Prompting
from sandboxes.acp.state import State, TurnState
from sandboxes.acp.transcript import Transcript
from sandboxes.acp.usage import Meter
from sandboxes.acp.values import Json, Prompt
from sandboxes.agents import Agent
from sandboxes.agents.models import split_effort
from sandboxes.agents.untrusted import accepts_json, dig, identifier, shallow

logger = logging.getLogger(__name__)

LARGEST_TURN = 200_000_000
MOST_RETRIES = 10
# With the pauses between them, this many repeats outlast a per-minute rate limit.
MOST_REPEATS = 6
CONTINUE_PROMPT = Prompt("Continue from where you were interrupted.")
CONTEXT_LOST = "The agent could not restore the earlier conversation, and was given the transcript."
CONTEXT_LOST_AT_COMMAND = (
    "The agent could not restore the earlier conversation. "
    "It gets the transcript with the next message that is not a command."
)
CUT_SHORT = {
    "max_tokens": "The model reached the limit on the length of its answer.",
    "max_turn_requests": "The agent reached its limit on steps in one turn.",
}


@dataclass(frozen=True)
class TurnSpec:
    """What a turn is asked to do."""

    name: str
    prompt: Prompt
    mode: str
    model: str
    fingerprint: str
    settings: dict[str, str]
    stop_before: str = ""  # the step to end at, if the turn only prestarts the agent
    has_gateway: bool = False
    own_network: bool = False

    def fits(self, state: State) -> bool:
        """Whether the turn can run in the process that is already there."""
        # A process reports its commands only as its session opens. If the state has none, a message
        # with a slash needs a new process.
        has_slash = self.prompt.message.lstrip().startswith("/")
        in_doubt = state.session and state.commands is None and has_slash
        return (
            state.fingerprint == self.fingerprint
            and state.turn.step == "ended"
            and self.model in (state.model, *state.models)
            and split_effort(self.model)[1] == split_effort(state.model)[1]
            and not (self.mode == "plan" and state.has_asked)
            and not in_doubt
        )


class TurnMachine:
    def __init__(self, state: State, agent: Agent, workspace: str, order: TurnSpec) -> None:
        self.state, self.agent, self.workspace, self.order = state, agent, workspace, order
        self.outbox: list[Json] = []
        self.is_new = state.turn.name != order.name
        if self.is_new:
            self.begin()
        self.progress = state.turn
        self.transcript = Transcript(state, agent, workspace, order.mode)
        self.prompting = Prompting(state, order.prompt, self.transcript)
        self.meter = Meter(state, agent)
        if not self.ended:
            self.enter_step(self.progress.step)

    @property
    def ended(self) -> bool:
        return self.progress.step == "ended"

    @property
    def awaits_commands(self) -> bool:
        return self.progress.step == "configure" and self.prompting.needs_commands

    @property
    def own_process(self) -> str:
        return f"{self.agent.name}-{self.order.name}"

    @property
    def request_id(self) -> str:
        progress = self.progress
        if progress.step == "configure" and progress.settings[0][0] == "effort":
            # Effort is appended to the settings late, so their count would repeat an id.
            return f"{progress.name}-effort"
        return f"{progress.name}-{progress.step}-{len(progress.settings) or progress.repeats}"

    def begin(self) -> None:
        """Start a new turn, in the running process if that can be reused."""
        state, order = self.state, self.order
        reusable = order.fits(state)
        state.model, state.turn = order.model, TurnState(order.name, "configure")
        if reusable and not state.session:
            state.turn.step = "new"
        elif reusable:
            self.list_settings()
        else:
            self.replace_process()

    def replace_process(self) -> None:
        state = self.state
        state.retired += [state.process] if state.process else []
        state.process, state.cursor = self.own_process, 0
        state.fingerprint, state.has_asked = self.order.fingerprint, False
        state.turn.step, state.turn.commands_due = "initialize", True

    def list_settings(self) -> None:
        current = {("model", self.state.current_model), ("model", "")}
        wanted = self.order.settings.items()
        self.state.turn.settings = [list(setting) for setting in wanted if setting not in current]

    def enter_step(self, step: str) -> None:
        """Move to a step and queue its request, unless the turn has to wait or is over."""
        self.progress.step = "ended" if step == self.order.stop_before else step
        if not (self.ended or self.progress.stopping or self.awaits_commands):
            method, params = self.request()
            self.outbox.append({"id": self.request_id, "method": method, "params": params})

    def request(self) -> tuple[str, Json]:
        session = {"sessionId": self.state.session}
        meta = (
            self.order.own_network and self.agent.confined_session_meta
        ) or self.agent.session_meta
        place = {"cwd": self.workspace, "mcpServers": [], "_meta": meta}
        match self.progress.step:
            case "initialize":
                abilities = {
                    "elicitation": {"form": {}},
                    "session": {"notices": {}},
                    "_meta": {"terminal_output_delta": True},
                }
                return "initialize", {"protocolVersion": 1, "clientCapabilities": abilities}
            case "resume":
                return "session/resume", {"sessionId": self.state.saved_as} | place
            case "new":
                return "session/new", place
            case "configure":
                option, value = self.progress.settings[0]
                return "session/set_config_option", session | {"configId": option, "value": value}
        retries = self.progress.retries
        pause = {"_meta": {"pause_ms": 500 * 2**retries}} if retries else {}
        goes_on = self.progress.answered and self.progress.part != "command"
        blocks = CONTINUE_PROMPT.blocks() if goes_on else self.prompting.blocks()
        return "session/prompt", session | {"prompt": blocks} | pause

    def is_prompt_response(self, message: object) -> bool:
        return self.progress.step == "prompt" and dig(message, "id") == self.request_id

    def receive(self, message: object) -> None:
        """Handle the next line of the agent's output, which may be any JSON."""
        self.state.cursor += 1
        message = Message.read(message)
        method, params = message.method, message.params
        if method == "_claude/sdkMessage" and message.claude_result:
            self.prompting.follow_session(message.claude_result.session_id)
        if self.progress.step == "prompt":
            self.meter.observe(message)
        if method is None:
            if message.id == self.request_id:
                error = None if message.error is None else RpcError.read(message.error)
                self.take_response(message.result, error)
            elif SteeringResult.read(message.result).outcome == "injected":
                self.take_steered(identifier(message.id).removeprefix(agent_requests.STEERING))
        elif request := agent_requests.name_request(self.state.process, message.id):
            if answer := self.take_request(request, method, params):
                self.outbox.append({"id": message.id, **answer})
        elif method == "$/cancel_request":
            self.take_withdrawal(CancelRequest.read(params).request_id)
        elif method == "_foundry/exit":
            self.take_exit(ExitReport.read(params))
        elif method == "_foundry/out_of_memory":
            self.take_out_of_memory(OutOfMemory.read(params).megabytes)
        elif self.progress.step == "prompt" and (retry := self.agent.retry_in(message.raw)):
            self.take_retry(retry)
        elif method == "session/update":
            self.take_update(message.update)
        if self.progress.size > LARGEST_TURN:
            self.abort("failed", f"The agent wrote more than {LARGEST_TURN:,} characters.")

    @accepts_json
    def take_update(self, update: Update) -> None:
        was_waiting = self.awaits_commands
        self.transcript.update(update)
        if was_waiting and not self.awaits_commands:
            self.enter_step("configure")

    def take_steered(self, request: str) -> None:
        if request in self.progress.asides:
            self.close_request(request)
            self.transcript.add("steered", request=request)

    def take_withdrawal(self, message_id: object) -> None:
        request = agent_requests.name_request(self.state.process, message_id)
        # An agent that is being stopped withdraws all its requests. That needs no event.
        if request and self.progress.step == "prompt" and not self.progress.stopping:
            self.close_request(request)
            self.transcript.add("withdrawn", request=request)

    def close_request(self, request: str) -> None:
        self.progress.asides = [each for each in self.progress.asides if each != request]
        self.outbox.append(
            {"id": agent_requests.locate_request(request)[1], **agent_requests.CLOSED}
        )

    def take_request(self, request: str, method: object, params: object) -> Json | None:
        """Return the response to an agent's request, or None if a person must answer."""
        listening = self.progress.step == "prompt" and not self.progress.stopping
        if method == "session/request_permission" and listening:
            result = self.transcript.permission(request, PermissionRequest.read(params))
            return result and {"result": result}
        if method == "elicitation/create" and listening:
            self.transcript.question(request, Elicitation.read(params))
            return None
        return {"error": {"code": -32601, "message": "Method not found"}}

    @accepts_json
    def take_response(self, result: object, error: RpcError | None) -> None:
        step = self.progress.step
        if error is not None:
            logger.warning("%s refused %s: %.4000r", self.state.process, step, shallow(error.raw))
        if step == "prompt":
            result = PromptResult.read(result)
            self.meter.take_result(result)
            self.conclude(result, error)
        elif step == "resume" and error is not None:
            self.enter_step("new")
        elif step == "new" and error is not None and self.state.process != self.own_process:
            # This process was prestarted outside the work tree. A process that starts inside it can
            # say what is wrong with the settings.
            self.replace_process()
            self.enter_step("initialize")
        elif error is not None:
            self.abort("failed", self.explain_refusal(error))
        elif step == "initialize":
            self.state.retired.clear()
            self.enter_step("resume" if self.state.has_context else "new")
        else:
            self.configure(SessionResult.read(result))

    @accepts_json
    def explain_refusal(self, error: RpcError) -> str:
        if self.progress.step == "configure":
            return start_errors.explain_option(self.agent, *self.progress.settings[0])
        return start_errors.explain_refusal(self.agent, error, self.workspace)

    @accepts_json
    def configure(self, result: SessionResult) -> None:
        """Handle the result of a setup step, then set the next option or send the prompt."""
        state, step = self.state, self.progress.step
        if step == "new":
            if state.has_context:
                notice = CONTEXT_LOST_AT_COMMAND if self.prompting.command else CONTEXT_LOST
                self.transcript.add("notice", text=notice)
                state.owes_recap = True
            state.session, state.moved_to = result.session_id, ""
            state.has_context, state.total_cost, state.marks = False, "0", []
        elif step == "resume":
            state.session, state.moved_to = state.saved_as, ""
        if offer := updates.read_offer(result):
            state.models = [model["id"] for model in offer["models"]]
            state.current_model = offer["model"]
        if step == "configure":
            option, _ = self.progress.settings.pop(0)
            # Effort is set last, because its levels depend on the model.
            is_last = not self.progress.settings and option != "effort"
            if is_last and state.effort and state.effort in updates.read_efforts(result):
                self.progress.settings.append(["effort", state.effort])
        else:
            self.list_settings()
        is_ready = not (self.progress.settings or self.progress.stopping or self.order.stop_before)
        if is_ready and (command := self.prompting.command) and command.refusal:
            self.end("failed", command.refusal)
            return
        if is_ready:
            self.prompting.begin(result)
        self.enter_step("configure" if self.progress.settings else "prompt")
        if is_ready:
            if offer:
                self.transcript.add("offer", **offer)
            self.transcript.add("ready")

    def is_temporary(self, cause: str) -> bool:
        """Whether an error with this cause is likely to be temporary."""
        # If the provider never answered in this turn, its URL is probably wrong. A gateway
        # would have said so: no answer at all means that it is being restarted.
        was_there = cause == failures.UNREACHABLE and (
            self.progress.heard or self.order.has_gateway
        )
        return was_there or cause in (failures.BUSY, failures.BROKEN)

    def take_retry(self, complaint: str) -> None:
        """The agent is retrying a model call. Allow that up to a limit, then fail the turn."""
        cause = failures.diagnose(complaint)
        allowed = MOST_RETRIES if self.is_temporary(cause) else int(cause == failures.UNREACHABLE)
        if self.progress.retries < allowed:
            self.announce_retry(cause)
        else:
            self.abort("failed", failures.explain(complaint))

    def announce_retry(self, cause: str) -> None:
        self.progress.retries += 1
        self.transcript.end_messages()
        self.transcript.add("notice", text=f"{cause} Trying again ({self.progress.retries})…")

    def take_failure(self, complaint: str) -> None:
        """The prompt failed. Send it again if the error is temporary, or else fail the turn."""
        progress, cause = self.progress, failures.diagnose(complaint, otherwise="")
        may_repeat = not (self.agent.waits_when_limited or progress.stopping)
        if may_repeat and self.is_temporary(cause) and progress.retries < MOST_REPEATS:
            self.announce_retry(cause)
            progress.repeats, progress.failure = progress.repeats + 1, None
            self.enter_step("prompt")
        else:
            self.end("failed", failures.explain(complaint, f"{self.agent.label} failed."))

    @accepts_json
    def conclude(self, result: PromptResult, error: RpcError | None) -> None:
        """Handle the response to a prompt: end the turn, or send the next prompt."""
        reason = result.stop_reason
        if self.progress.stopping and self.progress.left_calls:
            self.abort("cancelled")
        elif error is not None or self.progress.failure is not None:
            message = failures.read_error(error, self.agent) if error else ""
            self.take_failure(self.progress.failure or message)
        elif reason == "refusal":
            self.end("failed", "The model declined to answer.")
        else:
            if reason in CUT_SHORT:
                self.transcript.add("notice", text=CUT_SHORT[reason])
            if self.progress.stopping:
                self.end("cancelled")
            elif self.prompting.next_prompt(reason):
                self.enter_step("prompt")
            else:
                self.prompting.warn_if_no_answer()
                # Agents also say "cancelled" when they stop because a request was declined.
                self.end("done", result=result)

    def take_out_of_memory(self, megabytes: float | None) -> None:
        limit = f" Its limit is {megabytes:,.0f} MB." if megabytes else ""
        notice = f"A process was killed because the sandbox ran out of memory.{limit}"
        self.progress.out_of_memory = notice
        self.transcript.add("notice", text=notice, warning=True)

    @accepts_json
    def take_exit(self, report: ExitReport | None = None) -> None:
        """Handle the end of the process. There is no report if the daemon died with it."""
        report = report if report and report.raw else None
        if report and not report.was_requested:
            logger.warning("%s exited: %.5000r", self.state.process, shallow(report.raw))
        started, agent = self.progress.step == "prompt", self.agent.label
        if not (started or self.progress.stopping or self.state.process == self.own_process):
            self.outbox.clear()
            self.replace_process()
            self.enter_step("initialize")
        elif started or not report:
            self.abort("interrupted", f"{agent} stopped unexpectedly.")
        else:
            self.abort("failed", start_errors.explain_exit(self.agent, report, self.workspace))

    def stop(self) -> None:
        """Ask the agent to cancel its prompt. If it has none yet, discard the process."""
        if self.progress.stopping:
            return
        self.progress.stopping, self.progress.left_calls = True, bool(self.progress.calls)
        if self.progress.step == "prompt":
            params = {"sessionId": self.state.session}
            self.outbox.append({"method": "session/cancel", "params": params})
        else:
            self.discard_process()

    def discard_process(self) -> None:
        self.state.fingerprint = ""
        self.outbox.clear()

    def abort(self, outcome: str, error: str = "") -> None:
        self.discard_process()
        self.end(outcome, error)

    @accepts_json
    def end(self, outcome: str, error: str = "", result: PromptResult | None = None) -> None:
        if self.ended:
            return
        if self.progress.stopping:
            outcome, error = "cancelled", ""
        elif error and self.progress.out_of_memory:
            error = f"{error} {self.progress.out_of_memory}"
        # A call that is still open after a completed turn started something that keeps running,
        # such as a server. It did not fail.
        completed = outcome == "done" and result is not None and result.stop_reason == "end_turn"
        self.transcript.extend(self.transcript.calls.close("done" if completed else "failed"))
        self.transcript.add("usage", **self.meter.report(outcome))
        self.prompting.end()
        # After the turn, an answer to an open question is sent as a new message.
        for request in self.progress.asides if self.state.fingerprint else ():
            self.close_request(request)
        self.progress.asides = []
        self.transcript.add("end", outcome=outcome, error=error)
        self.progress.step = "ended"
