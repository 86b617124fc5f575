"""Short jobs in a task's sandbox."""

from contextlib import suppress

from foundry.core.errors import REFUSALS
from foundry.core.jobs import Run, job
from githubdata.client import GithubError
from sandboxes import acp
from tasks import git
from tasks.models import Session, Task
from tasks.workspace.base import advance_base, past_merge
from tasks.workspace.changes import glance_at_changes
from tasks.workspace.remotes import remote_of
from tasks.workspace.sandbox import FAULTS, author_of, base_of, cloned_sandbox, live_shell


@job("tasks.set_author")
def set_author(run: Run, *, task_id: str) -> None:
    """For commits made in a running turn or the terminal. Each new turn sets it again."""
    task = Task.objects.get(pk=task_id)
    if shell := live_shell(task):
        with suppress(*FAULTS):
            git.set_author(shell, author_of(task))


@job("tasks.check_base", slow=True, attempts=1)
def check_base(run: Run, *, task_id: str) -> None:
    """The agent has fetched the base by itself. Only the remote can confirm what it took in."""
    task = Task.objects.get(pk=task_id)
    with suppress(GithubError, *FAULTS, *REFUSALS):
        shell, base = live_shell(task), base_of(task)
        if shell and (sandbox := cloned_sandbox(task)) and git.claims_later_base(shell, base):
            landing = git.look_at_base(
                sandbox,
                remote_of(task, write=False),
                branch=task.branch,
                base=base,
                author=author_of(task),
                known=task.known_commits,
                past=past_merge(task),
            )
            if landing.since != landing.fork and not (landing.commit or landing.is_rewritten):
                advance_base(task, landing.since)
                glance_at_changes(task)


@job("tasks.end_agent")
def end_agent(run: Run, *, session_id: str) -> None:
    session = Session.objects.select_related("task").get(pk=session_id)
    if session.agent_state and (shell := live_shell(session.task)):
        with suppress(*FAULTS):
            acp.end_agent(shell, session.agent_state)
