"""Takes the next turn's checkpoint ahead of time: after a turn, and while a person types."""

import logging
from datetime import timedelta

from django.db import transaction
from django.utils import timezone

from foundry.core.errors import USER_ERRORS
from foundry.core.jobs import Run, enqueue, job
from foundry.core.models import Job
from sandboxes.daemon import DaemonShell
from sandboxes.models import Sandbox
from tasks.git.checkpoints import drop_unused_checkpoints
from tasks.models import Session, TaskSandbox, Turn
from tasks.turns.conversations import conversation_of
from tasks.turns.turn_checkpoints import Checkpointer
from tasks.workspace.sandbox import SANDBOX_ERRORS, live_shell

logger = logging.getLogger(__name__)

NAME = "next"
TYPING_INTERVAL = timedelta(seconds=10)


def checkpoint_ahead(session: Session, shell: DaemonShell, *, present: str = "") -> None:
    """Have a checkpoint ready. A failure is only logged, because the next turn can take its own.

    `present` is the work tree as a scan just found it. It shows a write that inotify does not
    report, such as one through a memory map.
    """
    if session.task.repository.is_demo:
        return  # Its conversation starts the scripted model, which only a runner may serve.
    try:
        checkpointer = Checkpointer.of(session.task, shell, conversation_of(session, shell))
        if (tree := checkpointer.reusable()) is None or (tree and present in ("", tree)):
            return
        turns = Turn.objects.filter(session__task=session.task_id)
        drop_unused_checkpoints(shell, NAME, used=set(turns.values_list("tree_before", flat=True)))
        checkpointer.take_ahead(NAME)
    except (*SANDBOX_ERRORS, *USER_ERRORS) as error:
        logger.info("Task %s has no checkpoint ready: %s", session.task_id, error)


@transaction.atomic
def note_typing(session: Session) -> None:
    """Checkpoint what changed since the last turn, such as an edit in the terminal."""
    # The key is not the task's, so that the message does not wait behind this job.
    key = f"typing:{session.task_id}"
    recent = Job.objects.filter(key=key, created_at__gt=timezone.now() - TYPING_INTERVAL)
    if session.agent_state and _is_idle(session) and not recent.exists():
        enqueue("tasks.checkpoint_ahead", key, session_id=session.pk)


@job("tasks.checkpoint_ahead", attempts=1)
def checkpoint_while_typing(run: Run, *, session_id: str) -> None:
    session = Session.objects.select_related("task").filter(pk=session_id).first()
    if session and _is_idle(session) and (shell := live_shell(session.task)):
        checkpoint_ahead(session, shell)


def _is_idle(session: Session) -> bool:
    running = TaskSandbox.objects.filter(
        task=session.task_id, active=True, sandbox__status=Sandbox.Status.RUNNING
    )
    return running.exclude(task__claims__held=True).exists()
