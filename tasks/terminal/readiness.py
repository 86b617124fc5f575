"""What stands between a person and their shell. Whatever is slow to mend is left to a job."""

from django.utils import timezone

from foundry.core.errors import Conflict
from foundry.core.models import Job
from sandboxes import tools
from sandboxes.actions import is_alive
from sandboxes.models import Sandbox
from sandboxes.shell import SandboxError
from tasks.actions.changes import request_wake
from tasks.actions.terminals import request_xterm
from tasks.models import Task
from tasks.workspace import cloned_sandbox

ARCHIVED = "This task is archived, and its sandbox is gone."
NOT_CLONED = "This task has no files yet. The terminal opens once its repository is cloned."
INSTALLING = "Installing the terminal (first use only)…"
WAKING = "Waking the sandbox…"


class NotYet(Exception):
    """The message says what is waited for."""


class Readiness:
    """One attempt to reach a shell. It asks for each job once, and reports that job's failure."""

    def __init__(self, task: Task) -> None:
        self.task, self.began = task, timezone.now()
        self.install: Job | None = None

    def check(self) -> Sandbox:
        """Raises `NotYet`, a refusal, or a `SandboxError` after which one may try again."""
        self.task.refresh_from_db(fields=["archived_at", "base"])
        if self.task.archived_at:
            raise Conflict(ARCHIVED)
        self._check_xterm()
        sandbox = cloned_sandbox(self.task)
        if sandbox is None or sandbox.status == Sandbox.Status.DESTROYED:
            raise NotYet(NOT_CLONED)
        if is_alive(sandbox):
            return sandbox
        wakes = Job.objects.filter(key=self.task.key, name="tasks.wake")
        if failed := wakes.filter(status=Job.Status.FAILED, finished_at__gt=self.began).first():
            raise SandboxError(sandbox.error or failed.error)
        request_wake(self.task)
        raise NotYet(WAKING)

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
        raise NotYet(INSTALLING)
