"""Short jobs in a task's sandbox."""

from contextlib import suppress

from foundry.core.jobs import JobFailed, Run, job
from sandboxes import acp
from sandboxes.daemon import shell_of
from tasks import git
from tasks.actions.changes import glance_at_changes, refresh_changes
from tasks.actions.state import publish_topic
from tasks.actions.turns import end_turn, report_finish
from tasks.models import Session, Task, Turn
from tasks.workspace import FAULTS, author_of, cloned_sandbox, live_shell, running_sandbox


def end_unchecked(error: str, *, turn_id: str) -> None:
    """What the agent did stands, also when its result could not be checkpointed."""
    report_finish(turn_id, f"The files could not be checkpointed. {error}")
    turn = Turn.objects.get(pk=turn_id)
    end_turn(turn_id, turn.outcome, turn.error)


@job("tasks.finish_turn", attempts=3, on_give_up=end_unchecked)
def finish_turn(run: Run, *, turn_id: str) -> None:
    turn = Turn.objects.select_related("session__task").get(pk=turn_id)
    if turn.status != Turn.Status.FINISHING:
        return
    task = turn.session.task
    try:
        shell = shell_of(running_sandbox(task))
        tree = run.step("checkpoint", lambda: git.checkpoint(shell, f"{turn.pk}-after"))
        refresh_changes(task, shell)
    except FAULTS as error:
        raise JobFailed(str(error)) from error
    end_turn(turn_id, turn.outcome, turn.error, tree=tree)


@job("tasks.wake", attempts=1)
def wake(run: Run, *, task_id: str) -> None:
    task = Task.objects.get(pk=task_id)
    # A running turn notices a lost sandbox by itself, and a slow one must not be cut short.
    running = task.claims.filter(turn__status=Turn.Status.RUNNING).exists()
    if cloned_sandbox(task) and not running:
        running_sandbox(task)
        glance_at_changes(task)
        publish_topic(task, f"changes:{task.pk}")


@job("tasks.set_author")
def set_author(run: Run, *, task_id: str) -> None:
    """For commits made in a running turn or the terminal. Each new turn sets it again."""
    task = Task.objects.get(pk=task_id)
    if shell := live_shell(task):
        with suppress(*FAULTS):
            git.set_author(shell, author_of(task))


@job("tasks.end_agent")
def end_agent(run: Run, *, session_id: str) -> None:
    session = Session.objects.select_related("task").get(pk=session_id)
    if session.agent_state and (shell := live_shell(session.task)):
        with suppress(*FAULTS):
            acp.end_agent(shell, session.agent_state)
