"""Checks whether a terminal can open, and enqueues the install or the wake that it still needs."""

from django.utils import timezone

from foundry.core.errors import Conflict
from foundry.core.models import Job
from sandboxes import tools
from sandboxes.actions import is_alive
from sandboxes.models import Sandbox
from sandboxes.shell import SandboxError
from tasks.models import Operation, Task
from tasks.terminal.actions import request_xterm
from tasks.workspace.sandbox import cloned_sandbox
from tasks.workspace.wake import can_be_woken, request_wake, wake_error

ARCHIVED = "This task is archived, and its sandbox is gone."
NOT_CLONED = "This task has no files yet. The terminal opens once its repository is cloned."
INSTALLING = "Installing the terminal (first use only)…"
WAKING = "Waking the sandbox…"


class NotReady(Exception):
    """The terminal cannot open yet. The message says what it waits for."""


class Asleep(Exception):
    """The sandbox went to sleep while the terminal was open. An open terminal does not wake it."""


class Readiness:
    """One attempt to reach a shell. It requests each job once, and reports that job's failure."""

    def __init__(self, task: Task, *, wakes: bool) -> None:
        self.task, self.wakes, self.began = task, wakes, timezone.now()
        self.install: Job | None = None

    def check(self) -> Sandbox:
        """Return the running sandbox.

        Otherwise raise `NotReady`, `Asleep`, a user error, or a possibly temporary `SandboxError`.
        """
        self.task.refresh_from_db(fields=["archived_at", "base"])
        if self.task.archived_at:
            raise Conflict(ARCHIVED)
        self._check_xterm()
        sandbox = cloned_sandbox(self.task)
        if sandbox and is_alive(sandbox):
            return sandbox
        if not can_be_woken(self.task):
            raise NotReady(NOT_CLONED)
        if not self.wakes and self._was_put_to_sleep():
            raise Asleep("The sandbox is asleep.")
        if failure := wake_error(self.task, since=self.began):
            raise SandboxError(failure)
        request_wake(self.task)
        raise NotReady(WAKING)

    def _was_put_to_sleep(self) -> bool:
        stopping = self.task.claims.filter(held=True, operation__kind=Operation.Kind.SLEEP)
        resting = (Sandbox.Status.FALLING_ASLEEP, Sandbox.Status.ASLEEP)
        asleep = self.task.sandboxes.filter(active=True, sandbox__status__in=resting)
        return stopping.exists() or asleep.exists()

    def _check_xterm(self) -> None:
        if tools.is_installed("xterm"):
            return
        self.install = self.install or request_xterm()
        self.install.refresh_from_db()
        if self.install.status == Job.Status.FAILED:
            raise tools.ToolError(self.install.error)
        if self.install.status == Job.Status.DONE and not tools.is_installed("xterm"):
            raise tools.ToolError(
                "A worker installed xterm.js where this web server cannot see it. "
                "Run foundry install_agents on the web server’s host."
            )
        raise NotReady(INSTALLING)
