"""Has a work tree follow its repository to a new address."""

from contextlib import suppress

from sandboxes.shell import Shell
from tasks.git.commands import Git
from tasks.git.errors import GitError
from tasks.models import Task


def follow_repository(task: Task, shell: Shell) -> None:
    """For the agent's own `git fetch`. Couriers never take an address from the work tree."""
    if task.repository.moved_at:
        with suppress(GitError):
            git = Git(shell, "set the repository’s new address")
            git("remote", "set-url", "--", "origin", task.repository.url)
