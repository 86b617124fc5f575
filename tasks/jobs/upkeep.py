"""Short jobs in a task's sandbox."""

from contextlib import suppress

from foundry.core.jobs import Run, job
from sandboxes import acp
from tasks import git
from tasks.models import Session, Task
from tasks.workspace import FAULTS, author_of, live_shell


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
