"""Follows one turn: stores the agent's stream, and sends people's answers back to it."""

import asyncio
import logging
import time
from contextlib import suppress
from uuid import UUID

from channels.db import database_sync_to_async
from django.db import Error, InterfaceError, OperationalError

from foundry.core import logs
from foundry.core.errors import USER_ERRORS, explain
from sandboxes.acp import Conversation, Prompt
from sandboxes.daemon import shell_of
from sandboxes.shell import SandboxError, SandboxLost
from tasks.models import AgentRequest, Outcome, Turn
from tasks.turns.conversations import conversation_of
from tasks.turns.prompts import answer_as_message, prompt_of
from tasks.turns.runner import store
from tasks.turns.runner.checkpoints import TurnCheckpoints
from tasks.turns.runner.database import in_database
from tasks.turns.runner.group_commit import Committer
from tasks.turns.turn_checkpoints import Checkpointer
from tasks.workspace.changes import try_refresh_changes
from tasks.workspace.sandbox import cloned_sandbox

logger = logging.getLogger(__name__)

# The least number of seconds between a turn's commits. Events in between share a commit and a
# frame.
COMMIT_INTERVAL_SECONDS = 0.01
REFRESH_DELAY_SECONDS = 1.0
REFRESH_INTERVAL_SECONDS = 5.0


class Follower:
    def __init__(self, lease: store.Lease, committer: Committer) -> None:
        self.lease, self.committer = lease, committer
        self.nudged = asyncio.Event()
        self.files_touched = asyncio.Event()

    async def run(self) -> None:
        with suppress(store.TurnLeaseLost):
            try:
                await self._follow()
            except (store.TurnLeaseLost, OperationalError, InterfaceError):
                # The turn is intact, and a runner resumes it when its lease expires. Other database
                # errors are caused by the data and would recur, so they fail the turn below.
                raise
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
        checkpoints = TurnCheckpoints(self.lease, turn, conversation, checkpointer)
        if not await checkpoints.prepare():
            await in_database(store.give_back, self.lease)
            return
        if turn.stop_requested or self.lease.number > 1:
            self.nudged.set()
        async with conversation:
            helpers = [
                asyncio.create_task(self._pass_on_controls(conversation)),
                asyncio.create_task(self._watch_files(turn)),
            ]
            try:
                await self._store_stream(turn, conversation, checkpoints, prompt)
            finally:
                checkpoints.abandon()
                for helper in helpers:
                    helper.cancel()

    async def _store_stream(
        self, turn: Turn, conversation: Conversation, checkpoints: TurnCheckpoints, prompt: Prompt
    ) -> None:
        checkpoints.begin()
        batches = conversation.turn(turn.pk.hex, prompt, mode=turn.mode, model=turn.model)
        async for batch in batches:
            kinds = {event.kind for event in batch.happenings}
            if "tool_call" in kinds:
                checkpoints.may_reuse = False
                self.files_touched.set()
            if not kinds:
                await checkpoints.commit_start(batch.state)
            elif end := store.end_of(batch):
                tree = await checkpoints.take_after(end.outcome)
                await in_database(store.commit_batch, self.lease, batch, tree=tree)
            # A runner that takes over reads a skipped batch again, from the last stored cursor.
            elif not (turn.direct and store.changes_nothing(batch, turn.session)):
                next_commit = time.monotonic() + COMMIT_INTERVAL_SECONDS
                await self.committer.commit(self.lease, batch)
                await asyncio.sleep(next_commit - time.monotonic())

    def _open(self) -> tuple[Turn, Conversation, Checkpointer, Prompt]:
        related = [f"session__task__{name}" for name in ("organization", "owner", "repository")]
        turn = Turn.objects.select_related(*related).get(pk=self.lease.turn_id)
        session, task = turn.session, turn.session.task
        # `in_database` copies this log context back to the follower's asyncio task.
        logs.note(task=task.pk, turn=turn.pk)
        if (sandbox := cloned_sandbox(task)) is None:
            raise SandboxLost("The sandbox is gone.")
        shell = shell_of(sandbox)
        conversation = conversation_of(session, shell)
        prompt = prompt_of(turn, shell.home, with_recap=False)
        if not (turn.direct and conversation.is_warm_for(prompt, mode=turn.mode, model=turn.model)):
            prompt = prompt_of(turn, shell.home)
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
            with suppress(TimeoutError):
                await asyncio.wait_for(self.files_touched.wait(), REFRESH_INTERVAL_SECONDS)


async def _pass_on(conversation: Conversation, request: AgentRequest) -> None:
    name = request.details.request
    if request.kind == AgentRequest.Kind.PERMISSION:
        await conversation.answer(name, request.answer)
    elif request.blocking or request.answer is None:
        await conversation.reply(name, request.answer)
    else:
        await conversation.steer(name, answer_as_message(request))
