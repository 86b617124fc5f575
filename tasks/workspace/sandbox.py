"""Looks up a task's sandbox, author and base, as the types of `sandboxes` and `tasks.git`."""

from foundry.core.errors import Conflict
from organizations.models import Network
from sandboxes.actions import has_disk, is_alive, is_outdated, start_sandbox
from sandboxes.daemon import DaemonShell, shell_of
from sandboxes.models import Sandbox
from sandboxes.shell import SandboxError
from tasks import git
from tasks.models import Task

# Errors whose message is written for users, and which a retry would not fix.
SANDBOX_ERRORS = (git.GitError, SandboxError)


class DiskLost(SandboxError):
    pass


def cloned_sandbox(task: Task) -> Sandbox | None:
    """The sandbox that holds the task's work tree, if there is one."""
    link = task.sandboxes.select_related("sandbox").filter(active=True, cloned=True).first()
    return link.sandbox if link else None


def running_sandbox(task: Task) -> Sandbox:
    """Return the task's sandbox, restarting it if it does not answer.

    A restart ends a frozen agent, so only the work tree's holder may call this.
    """
    sandbox = cloned_sandbox(task)
    if sandbox is None:
        raise Conflict("This task has no files yet, because its sandbox has not started.")
    if not is_alive(sandbox):
        if not has_disk(sandbox):
            raise DiskLost("The sandbox’s disk is gone.")
        start_sandbox(sandbox)
    return sandbox


def needs_restart(task: Task, sandbox: Sandbox) -> bool:
    """Whether the running sandbox must be started anew before a turn may begin in it."""
    return is_outdated(sandbox, own_network=task.repository.effective_network != Network.OPEN)


def live_shell(task: Task) -> DaemonShell | None:
    """Return a shell if the sandbox runs. Readers use this, because it never starts a sandbox."""
    sandbox = cloned_sandbox(task)
    return shell_of(sandbox) if sandbox and is_alive(sandbox) else None


def author_of(task: Task) -> git.Author:
    return git.Author(task.owner.display_name, task.owner.commit_address)


def base_of(task: Task) -> git.Base:
    return git.Base(task.base, task.base_commit, task.base_tip)


def sandbox_step(task: Task, step: str) -> str:
    """Return a job step's name that includes the sandbox.

    A retry in another sandbox then repeats the step, because its changes to the files are gone.
    """
    return f"{step} in {cloned_sandbox(task)}"
