"""Drives a `TurnMachine`: does its I/O with the agent's process, and enforces its timeouts."""

import asyncio
import hashlib
import math
from collections.abc import AsyncGenerator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Self
from uuid import uuid4

from asgiref.sync import async_to_sync

from sandboxes.acp import agent_requests
from sandboxes.acp.client import Client
from sandboxes.acp.launching import AgentEnvironment, environment, fingerprint
from sandboxes.acp.masking import masked
from sandboxes.acp.process import Process
from sandboxes.acp.state import State
from sandboxes.acp.turn import TurnMachine, TurnSpec
from sandboxes.acp.values import Batch, Json, Prompt
from sandboxes.acp.watch import WorkTreeWatch
from sandboxes.agents import AGENTS, ModelAccess
from sandboxes.daemon import DaemonShell
from sandboxes.masking import Mask
from sandboxes.shell import SandboxError, SandboxLost

SECONDS_TO_START = 120
# Both count from a cancel. After the first the agent is killed, and after the second the turn ends
# in any case.
SECONDS_BEFORE_KILL = 2
SECONDS_TO_STOP = 4
SECONDS_TO_CLEAN_UP = 1.5
# A local server's key can be an everyday word, so `Mask` skips short keys. They are hidden in
# errors only, down to this length.
SHORTEST_KEY = 6


class Conversation:
    """One session with an agent. Any process can resume it from its last saved state."""

    def __init__(
        self,
        shell: DaemonShell,
        *,
        agent: str,
        access: Sequence[ModelAccess],
        state: Json,
        surroundings: AgentEnvironment | None = None,
    ) -> None:
        self._shell, self._agent, self._state = shell, AGENTS[agent], State.load(state)
        self._access = [each for each in access if each.provider in self._agent.providers]
        self._environment = surroundings or AgentEnvironment()
        keys = [each.key for each in self._access]
        self._mask = Mask(self._environment.secrets.values(), keys=keys)
        self._fingerprint = fingerprint(self._agent, self._access, self._environment)
        self._starts_in = shell.workspace
        self._turn: TurnMachine | None = None
        self._cancelled_at = math.inf
        self._timeout: asyncio.Timeout | None = None
        self._killed = ""
        self._prompt_gate: asyncio.Future[None] | None = None

    async def __aenter__(self) -> Self:
        self._client = Client(self._shell.endpoint)
        self._process = self._process_named(self._state.process)
        return self

    async def __aexit__(self, *exception: object) -> None:
        """Close the connection. The agent keeps running, and so does its turn."""
        self._process.disconnect()
        await self._client.http.close()

    def turn(
        self, turn_id: object, prompt: Prompt, *, mode: str, model: str = ""
    ) -> AsyncGenerator[Batch]:
        """Begin a turn, or continue it. No two turns in one sandbox may share an id."""
        if self._turn and self._turn.ended:
            self._cancelled_at = math.inf
        spec = self._spec(turn_id, prompt, mode, model)
        self._turn = TurnMachine(self._state, self._agent, self._shell.workspace, spec)
        return self._follow(self._turn)

    def hold_prompt_until(self, done: asyncio.Future[None]) -> None:
        """Let the agent start and open its session, but send it no prompt until `done`."""
        self._prompt_gate = done

    def has_begun(self, turn_id: object) -> bool:
        return self._state.turn.name == _name_of(turn_id)

    def has_prompted(self, turn_id: object) -> bool:
        return self.has_begun(turn_id) and self._state.turn.step == "prompt"

    def is_warm_for(self, prompt: Prompt, *, mode: str, model: str = "") -> bool:
        """Whether a new turn would go on in the agent's open session, and so needs no recap."""
        state = self._state
        is_open = bool(state.session) and not state.owes_recap
        return is_open and self._spec("", prompt, mode, model).fits(state)

    def watch(self) -> WorkTreeWatch | None:
        """The watch of the agent's launcher, unless that is known to be gone or outdated."""
        is_current = self._state.fingerprint == self._fingerprint
        return WorkTreeWatch(self._shell, self._state.process) if is_current else None

    async def prepare(self, *, model: str, enter: bool) -> Json:
        """Start the agent ahead of its first turn, and return the state for that turn.

        Without `enter`, the agent starts outside the work tree and opens no session. If it fails,
        the state is empty: the turn then tries again, and can show the error.
        """
        spec = self._spec(uuid4(), Prompt(""), "ask", model)
        spec = replace(spec, stop_before="prompt" if enter else "new")
        self._starts_in = self._shell.workspace if enter else self._shell.scratch
        turn = TurnMachine(self._state, self._agent, self._shell.workspace, spec)
        async for _ in self._follow(turn):
            pass
        # The first turn rereads the output from the start, to get the agent's list of commands.
        self._state.cursor = 0
        return self._state.dump() if self._state.fingerprint else {}

    async def cancel(self) -> None:
        """Cancel the current turn, or the next one if none is being followed yet."""
        if self._cancelled_at == math.inf:
            self._cancelled_at = now()
            if self._timeout and not self._timeout.expired():
                self._timeout.reschedule(now())

    async def answer(self, request: str, option_id: str) -> None:
        """Answer a permission request. Raises `SandboxLost` if the answer could not be sent."""
        await self._respond(request, agent_requests.selected(option_id))

    async def reply(self, request: str, values: Mapping[str, str | list[str]] | None) -> None:
        """Answer a question by the names of its fields, or decline to with `None`."""
        types = self._state.turn.forms.get(request, {})
        await self._respond(request, agent_requests.form_response(values, types))

    async def steer(self, request: str, words: str) -> None:
        """Answer a non-blocking question. A `steered` event follows if the turn was still on."""
        if request in self._state.turn.asides:
            await self._process.send(agent_requests.steering(request, self._state.session, words))

    def _spec(self, turn_id: object, prompt: Prompt, mode: str, model: str) -> TurnSpec:
        return TurnSpec(
            name=_name_of(turn_id),
            prompt=prompt,
            mode=mode,
            model=model,
            fingerprint=self._fingerprint,
            settings=self._agent.settings(self._access, mode, model),
            has_gateway=any(each.via for each in self._access),
            own_network=self._environment.own_network,
        )

    async def _respond(self, request: str, result: Json) -> None:
        process, message_id = agent_requests.locate_request(request)
        await self._process_named(process).send({"id": message_id, "result": result})

    def _process_named(self, name: str) -> Process:
        return Process(self._client, self._shell, name, self._mask)

    async def _follow(self, turn: TurnMachine) -> AsyncGenerator[Batch]:
        if turn.is_new:
            # Save the process's name before sending it anything, so that a takeover finds it.
            yield Batch([], self._state.dump())
        if turn.progress.stopping:
            await self.cancel()
        start_by = now() + SECONDS_TO_START
        while not turn.ended:
            await self._advance(turn, start_by)
            if turn.ended and not self._state.fingerprint:
                with suppress(SandboxError, TimeoutError):
                    async with asyncio.timeout(SECONDS_TO_CLEAN_UP):
                        await self._process.end()
            # The outbox is not part of the state, so the state is saved only once the outbox is
            # empty.
            if turn.transcript.happenings and (turn.ended or not turn.outbox):
                yield self._batch(turn)

    def _batch(self, turn: TurnMachine) -> Batch:
        events = masked(turn.transcript.take(), self._mask, turn.progress)
        for end in (each.data for each in events if each.kind == "end"):
            for key in (each.key for each in self._access if len(each.key) >= SHORTEST_KEY):
                end["error"] = end["error"].replace(key, "[key]")
        return Batch(events, self._state.dump())

    async def _advance(self, turn: TurnMachine, start_by: float) -> None:
        """Make one exchange with the agent, unless a cancel or a deadline comes first."""
        if self._process.name != self._state.process:
            self._process.disconnect()
            self._process = self._process_named(self._state.process)
        deadline = self._enforce_timeouts(turn, start_by)
        try:
            async with asyncio.timeout_at(deadline) as self._timeout:
                await self._exchange(turn)
        except TimeoutError:
            pass
        except SandboxLost as error:
            turn.abort("interrupted", str(error))
        except SandboxError as error:
            turn.abort("failed", str(error))
        finally:
            self._timeout = None

    def _enforce_timeouts(self, turn: TurnMachine, start_by: float) -> float | None:
        """Act on a cancel or a timeout that is due, and return the next deadline."""
        if (waited := now() - self._cancelled_at) >= 0:
            turn.stop()
            if self._prompt_gate and not self._prompt_gate.done():
                turn.abort("cancelled")  # The agent has no prompt yet, and must not get one.
            if waited < SECONDS_BEFORE_KILL:
                return self._cancelled_at + SECONDS_BEFORE_KILL
            turn.discard_process()
            if waited >= SECONDS_TO_STOP:
                turn.abort("cancelled")
            return self._cancelled_at + SECONDS_TO_STOP
        if turn.progress.step == "prompt":
            return None
        if now() >= start_by:
            turn.abort("failed", f"{self._agent.label} did not start in {SECONDS_TO_START} s.")
        return start_by

    async def _exchange(self, turn: TurnMachine) -> None:
        process = self._process
        if not self._state.fingerprint and self._killed != process.name and not turn.ended:
            await process.end()
            self._killed = process.name
        await self._send(turn)
        if turn.ended:
            return
        messages = await process.read(self._state.cursor)
        if not messages:
            turn.take_exit()
        for message in messages:
            # The end of a turn waits for a checkpoint, and the agent's last words should not.
            if turn.transcript.happenings and not turn.outbox and turn.is_prompt_response(message):
                break
            turn.receive(message)
            if turn.ended or process.name != self._state.process:
                break
        if process.name == self._state.process:
            await self._send(turn)

    async def _send(self, turn: TurnMachine) -> None:
        while turn.outbox:
            if turn.outbox[0].get("method") == "session/prompt" and self._prompt_gate:
                await asyncio.shield(self._prompt_gate)
            if turn.outbox[0].get("method") != "initialize":
                await self._process.send(turn.outbox[0])
            elif not self._state.cursor:
                await self._start(turn.outbox[0])
            del turn.outbox[0]

    async def _start(self, initialize: Json) -> None:
        await self._process.install(self._agent, self._environment.instructions)
        for name in self._state.retired:
            await self._process_named(name).dispose()
        env = await environment(self._client, self._agent, self._access, self._state.model)
        env = self._environment.for_agent(self._agent, env)
        await self._process.start(self._agent, env, initialize, cwd=self._starts_in)


def _name_of(turn_id: object) -> str:
    return hashlib.sha256(str(turn_id).encode()).hexdigest()[:16]


def now() -> float:
    return asyncio.get_running_loop().time()


@async_to_sync
async def prepare_agent(conversation: Conversation, *, model: str, enter: bool) -> Json:
    async with conversation:
        return await conversation.prepare(model=model, enter=enter)


@async_to_sync
async def end_agent(shell: DaemonShell, state: Json) -> None:
    """End a session's agent and every command that it started. A later turn resumes the session."""
    saved = State.load(state)
    client = Client(shell.endpoint)
    async with client.http:
        for name in filter(None, (*saved.retired, saved.process)):
            with suppress(SandboxLost):  # then there is nothing left to end
                await Process(client, shell, name).dispose()
