"""Checkpoints and saves what a turn did, and ends it."""

from contextlib import suppress

from foundry.core.jobs import JobFailed, Run, enqueue, job
from sandboxes import acp
from sandboxes.actions import cause_of_loss, is_alive
from sandboxes.daemon import shell_of
from tasks import git
from tasks.models import Outcome, Session, Turn
from tasks.scheduling.turn_status import end_turn, warn_while_finishing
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
from tasks.workspace.snapshots import record_unsaved, save_or_enqueue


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
        name, base = f"{turn.pk}-after", base_of(task)
        tree = run.step("checkpoint", lambda: git.checkpoint(shell, name, base=base))
        refresh_changes(task, shell)
    except SANDBOX_ERRORS as error:
        raise JobFailed(str(error)) from error
    # The work is saved before the turn ends, so a turn that looks finished cannot be lost.
    run.step("save", lambda: save_or_enqueue(task, shell))
    keep_awake(task)
    end_turn(turn_id, turn.outcome, turn.error, tree=tree)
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
