"""A task's sandbox, author and base, in the terms of `sandboxes` and `tasks.git`."""

from foundry.core.errors import Conflict
from sandboxes.actions import has_disk, is_alive, start_sandbox
from sandboxes.daemon import DaemonShell, shell_of
from sandboxes.models import Sandbox
from sandboxes.shell import SandboxError
from tasks import git
from tasks.models import Task

# Failures whose message is meant for people, and which trying again would not mend.
SANDBOX_ERRORS = (git.GitError, SandboxError)


class DiskLost(SandboxError):
    pass


def cloned_sandbox(task: Task) -> Sandbox | None:
    """The sandbox that holds the task's work tree, if there is one."""
    link = task.sandboxes.select_related("sandbox").filter(active=True, cloned=True).first()
    return link.sandbox if link else None


def running_sandbox(task: Task) -> Sandbox:
    """Starts it again if need be. That ends a frozen agent, so it is for the work tree's holder."""
    sandbox = cloned_sandbox(task)
    if sandbox is None:
        raise Conflict("This task has no files yet, because its sandbox has not started.")
    if not is_alive(sandbox):
        if not has_disk(sandbox):
            raise DiskLost("The sandbox’s disk is gone.")
        start_sandbox(sandbox)
    return sandbox


def live_shell(task: Task) -> DaemonShell | None:
    """For readers, who never wait for a sandbox to start."""
    sandbox = cloned_sandbox(task)
    return shell_of(sandbox) if sandbox and is_alive(sandbox) else None


def author_of(task: Task) -> git.Author:
    return git.Author(task.owner.display_name, task.owner.commit_address)


def base_of(task: Task) -> git.Base:
    return git.Base(task.base, task.base_commit, task.base_tip)


def sandbox_step(task: Task, step: str) -> str:
    """A step's name. What it did to the files is gone if a retry finds them in another sandbox."""
    return f"{step} in {cloned_sandbox(task)}"
