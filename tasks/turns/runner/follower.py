"""Follows one turn: stores the agent's stream, and sends people's answers back to it."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from uuid import UUID

from channels.db import database_sync_to_async
from django.db import Error, InterfaceError, OperationalError

from foundry.core import logs
from foundry.core.errors import USER_ERRORS, explain
from sandboxes.acp import Batch, Conversation, Prompt
from sandboxes.daemon import shell_of
from sandboxes.providers import provider_named
from sandboxes.shell import SandboxError, SandboxLost
from tasks.core.state import TASK_PARENTS
from tasks.models import AgentRequest, Outcome, Turn
from tasks.turns.conversations import conversation_with, keys_of
from tasks.turns.prompts import answer_as_message, prompt_of
from tasks.turns.runner import store
from tasks.turns.runner.checkpoints import NeedsJob, TurnCheckpoints
from tasks.turns.runner.database import in_database
from tasks.turns.runner.group_commit import Committer
from tasks.turns.runner.turn_grant import TurnGrant
from tasks.turns.turn_checkpoints import Checkpointer
from tasks.workspace.changes import try_refresh_changes
from tasks.workspace.sandbox import cloned_sandbox, needs_restart

logger = logging.getLogger(__name__)

# The least number of seconds between a turn's commits. Events in between share a commit and a
# frame.
COMMIT_INTERVAL_SECONDS = 0.005
REFRESH_DELAY_SECONDS = 1.0
REFRESH_INTERVAL_SECONDS = 5.0


class Follower:
    def __init__(self, lease: store.Lease, committer: Committer) -> None:
        self.lease, self.committer = lease, committer
        self.nudged = asyncio.Event()
        self.files_touched = asyncio.Event()
        self.grant: TurnGrant | None = None

    async def run(self) -> None:
        with suppress(store.TurnLeaseLost):
            try:
                await self._follow()
            except (store.TurnLeaseLost, OperationalError, InterfaceError):
                # The turn is intact, and a runner resumes it when its lease expires. Other database
                # errors are caused by the data and would recur, so they fail the turn below.
                raise
            except NeedsJob:
                await in_database(store.give_back, self.lease)
            except SandboxLost as error:
                await in_database(store.give_up, self.lease, Outcome.INTERRUPTED, str(error))
            except (SandboxError, *USER_ERRORS) as error:
                await in_database(store.give_up, self.lease, Outcome.FAILED, explain(error))
            except Exception:
                logger.exception("Turn %s failed.", self.lease.turn_id)
                reason = "Foundry had an internal error. The server’s log has the details."
                await in_database(store.give_up, self.lease, Outcome.FAILED, reason)

    async def _follow(self) -> None:
        turn, conversation, checkpointer, prompt = await in_database(self._open)
        if not await self._send_grant(turn, conversation):
            turn, conversation, checkpointer, prompt = await in_database(self._open)
        checkpoints = TurnCheckpoints(self.lease, turn, checkpointer)
        if turn.stop_requested or self.lease.number > 1:
            self.nudged.set()
        async with conversation:
            is_new = not conversation.has_begun(turn.pk.hex)
            is_checkpointed = turn.tree_before or conversation.has_prompted(turn.pk.hex)
            batches = conversation.turn(turn.pk.hex, prompt, mode=turn.mode, model=turn.model)
            state = (await anext(batches)).state if is_new else None
            if state and (is_checkpointed or not turn.direct):
                # It may name a new process, which a takeover must be able to find.
                await in_database(store.commit_start, self.lease, turn, state=state)
                state = None
            if not is_checkpointed:
                conversation.hold_prompt_until(checkpoints.begin(state))
            storing = asyncio.create_task(self._store(batches, turn, checkpoints))
            helpers = [
                asyncio.create_task(self._pass_on_controls(conversation)),
                asyncio.create_task(self._watch_files(turn)),
            ]
            try:
                await checkpoints.beside(storing)
            finally:
                for each in (storing, *helpers):
                    each.cancel()
                await asyncio.wait([storing])
        if self.grant:
            await self.grant.end()

    async def _send_grant(self, turn: Turn, conversation: Conversation) -> bool:
        """Return False if the sandbox's row has changed, and must be read again."""
        try:
            return not self.grant or await self.grant.send()
        except SandboxError:
            # The agent is at work, and the gateway's keeper goes on trying.
            if conversation.has_prompted(turn.pk.hex):
                return True
            # If the sandbox's machine is gone, a job restores the task on another.
            if turn.direct and not conversation.has_begun(turn.pk.hex):
                raise NeedsJob from None
            raise

    async def _store(
        self, batches: AsyncIterator[Batch], turn: Turn, checkpoints: TurnCheckpoints
    ) -> None:
        async for batch in batches:
            if any(event.kind == "tool_call" for event in batch.happenings):
                checkpoints.note_tool_call()
                self.files_touched.set()
            if end := store.end_of(batch):
                tree = await checkpoints.take_after(end.outcome)
                counted = await self.grant.counted() if self.grant else None
                await in_database(store.commit_batch, self.lease, batch, tree=tree, counted=counted)
                continue
            if turn.direct:
                await checkpoints.until_stored()
                # A runner that takes over reads a skipped batch again, from the stored cursor.
                if store.changes_nothing(batch, turn.session):
                    continue
            next_commit = time.monotonic() + COMMIT_INTERVAL_SECONDS
            await self.committer.commit(self.lease, batch)
            await asyncio.sleep(next_commit - time.monotonic())

    def _open(self) -> tuple[Turn, Conversation, Checkpointer, Prompt]:
        related, as_of = [f"session__task__{name}" for name in TASK_PARENTS], time.time_ns()
        turn = Turn.objects.select_related("author", *related).get(pk=self.lease.turn_id)
        session, task = turn.session, turn.session.task
        task.repository.organization = task.organization
        # `in_database` copies this log context back to the follower's asyncio task.
        logs.note(task=task.pk, turn=turn.pk)
        if (sandbox := cloned_sandbox(task)) is None:
            raise SandboxLost("The sandbox is gone.")
        shell, keys = shell_of(sandbox), keys_of(session, turn.author)
        conversation = conversation_with(session, sandbox, shell, keys)
        expects_warm = turn.direct and not conversation.has_begun(turn.pk.hex)
        prompt = prompt_of(turn, shell.home, with_recap=not expects_warm)
        if expects_warm and not (
            conversation.is_warm_for(prompt, mode=turn.mode, model=turn.model)
            # A daemon that was started with other isolation, or by another home, must be replaced.
            and provider_named(sandbox.provider).is_current(sandbox.provider_id)
            and not needs_restart(task, sandbox)
        ):
            raise NeedsJob
        if sandbox.sealed_gateway_token and not task.repository.is_demo:
            self.grant = TurnGrant(turn, sandbox, keys, as_of)
        return turn, conversation, Checkpointer.of(task, shell, conversation), prompt

    async def _pass_on_controls(self, conversation: Conversation) -> None:
        passed: set[UUID] = set()
        while await self.nudged.wait():
            self.nudged.clear()
            try:
                controls = await in_database(store.read_controls, self.lease)
                if controls.stop:
                    await conversation.cancel()
                for request in controls.answers:
                    if request.pk not in passed:
                        await _pass_on(conversation, request)
                        passed.add(request.pk)
            except store.TurnLeaseLost:
                return
            except Exception as error:
                logger.warning("Turn %s will be told again: %r", self.lease.turn_id, error)

    async def _watch_files(self, turn: Turn) -> None:
        """Refresh the task's changes after each tool call, and regularly during a long one."""
        # Not on the database thread, which must never wait for a sandbox.
        refresh = database_sync_to_async(try_refresh_changes, thread_sensitive=False)
        await self.files_touched.wait()
        while True:
            await asyncio.sleep(REFRESH_DELAY_SECONDS)
            self.files_touched.clear()
            with suppress(Error):
                await refresh(turn.session.task)
            # Not `wait_for`, which can lose the cancellation that ends this loop.
            with suppress(TimeoutError):
                async with asyncio.timeout(REFRESH_INTERVAL_SECONDS):
                    await self.files_touched.wait()


async def _pass_on(conversation: Conversation, request: AgentRequest) -> None:
    name = request.details.request
    if request.kind == AgentRequest.Kind.PERMISSION:
        await conversation.answer(name, request.answer)
    elif request.blocking or request.answer is None:
        await conversation.reply(name, request.answer)
    else:
        await conversation.steer(name, answer_as_message(request))
