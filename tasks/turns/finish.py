"""Ends a turn at its checkpoint, and then lists and saves what it changed.

The runner usually takes that checkpoint. The job `tasks.finish_turn` does if the runner could not.
"""

import logging
from contextlib import suppress

from django.db import transaction

from foundry.core.events import emit
from foundry.core.jobs import JobFailed, Run, enqueue, job
from sandboxes import acp
from sandboxes.actions import cause_of_loss, is_alive
from sandboxes.daemon import shell_of
from tasks import git
from tasks.core.grants import withdraw_personal_keys
from tasks.core.state import lock_turn, save_task
from tasks.models import Outcome, Session, Task, Turn
from tasks.scheduling.turn_status import close_turn, end_turn, warn_while_finishing
from tasks.turns.next_checkpoint import checkpoint_ahead
from tasks.workspace.capacity import slot_may_be_free
from tasks.workspace.changes import refresh_changes
from tasks.workspace.sandbox import (
    SANDBOX_ERRORS,
    base_of,
    cloned_sandbox,
    live_shell,
    running_sandbox,
)
from tasks.workspace.sleep import keep_awake
from tasks.workspace.snapshots import record_unsaved, try_to_save

logger = logging.getLogger(__name__)


def end_without_checkpoint(error: str, *, turn_id: str) -> None:
    """End the turn with the agent's own outcome, and warn that its checkpoint failed."""
    warn_while_finishing(turn_id, f"The files could not be checkpointed. {error}")
    turn = Turn.objects.select_related("session__task").get(pk=turn_id)
    record_unsaved(turn.session.task, error)
    enqueue("tasks.save_large_work", turn.session.task.key, task_id=turn.session.task_id)
    end_turn(turn_id, turn.outcome, turn.error)


@job("tasks.finish_turn", attempts=3, on_give_up=end_without_checkpoint)
def finish_turn(run: Run, *, turn_id: str) -> None:
    turn = Turn.objects.select_related("session__task").get(pk=turn_id)
    if turn.status != Turn.Status.FINISHING:
        return
    task = turn.session.task
    if turn.outcome == Outcome.INTERRUPTED:
        _explain_interruption(turn)
    try:
        shell = shell_of(running_sandbox(task))
        tree = git.checkpoint(shell, f"{turn.pk}-after", base=base_of(task))
    except SANDBOX_ERRORS as error:
        raise JobFailed(str(error)) from error
    with transaction.atomic():
        task, turn = lock_turn(turn_id)
        if turn.status == Turn.Status.FINISHING:
            end_at_checkpoint(task, turn, turn.outcome, turn.error, tree=tree)
            save_task(task)


def end_at_checkpoint(task: Task, turn: Turn, outcome: str, error: str, *, tree: str) -> None:
    """End a locked turn. The caller saves the task."""
    # Enqueued first, so that the next turn or operation, and any sleep, wait for the save.
    enqueue("tasks.save_turn", task.key, session_id=turn.session_id)
    keep_awake(task)
    turn.tree_after = tree
    close_turn(task, turn, outcome, error)


def on_save_failed(error: str, *, session_id: str) -> None:
    record_unsaved(Session.objects.get(pk=session_id).task, error)


@job("tasks.save_turn", slow=True, attempts=3, on_give_up=on_save_failed)
def save_turn(run: Run, *, session_id: str) -> None:
    """Refresh the list of changes, save a snapshot, and have the next checkpoint ready."""
    session = Session.objects.select_related("task__repository__environment").get(pk=session_id)
    task, present = session.task, ""
    try:
        # A restart ends no work, because no turn can begin before this job ends.
        shell = shell_of(sandbox := running_sandbox(task))
        withdraw_personal_keys(sandbox, session)
    except SANDBOX_ERRORS as error:
        raise JobFailed(str(error)) from error
    try:
        present = refresh_changes(task, shell).new
    except SANDBOX_ERRORS as error:
        logger.info("The changes of task %s were not refreshed: %s", task.pk, error)
    emit("turn.changes_read", task, present)
    task.refresh_from_db()
    try_to_save(task, shell)
    checkpoint_ahead(session, shell, present=present)
    slot_may_be_free()


def _explain_interruption(turn: Turn) -> None:
    """Record why the sandbox died. Call this before a restart, which erases the cause."""
    sandbox = cloned_sandbox(turn.session.task)
    with suppress(*SANDBOX_ERRORS):
        if sandbox and not is_alive(sandbox) and (cause := cause_of_loss(sandbox)):
            turn.error = cause
            turn.save(update_fields=["error"])


@job("tasks.end_agent")
def end_agent(run: Run, *, session_id: str) -> None:
    session = Session.objects.select_related("task").get(pk=session_id)
    if session.agent_state and (shell := live_shell(session.task)):
        with suppress(*SANDBOX_ERRORS):
            acp.end_agent(shell, session.agent_state)
