"""Reaches the task's files for a reader, who is told why when that cannot be done at once."""

from collections.abc import Iterator
from contextlib import contextmanager

from sandboxes.shell import SandboxLost, Shell
from tasks.actions.changes import request_wake
from tasks.models import Task
from tasks.workspace import FAULTS, cloned_sandbox, live_shell


class Unreadable(Exception):
    """The message is for people. `state` is "starting", "gone" or "failed"."""

    def __init__(self, message: str, state: str) -> None:
        super().__init__(message)
        self.state = state


@contextmanager
def reading(task: Task) -> Iterator[Shell]:
    if task.archived_at:
        raise Unreadable("This task is archived, so its files can no longer be read.", "gone")
    try:
        if (shell := live_shell(task)) is None:
            raise SandboxLost
        yield shell
    except SandboxLost as error:
        if cloned_sandbox(task) is None:
            raise Unreadable("This task has no sandbox. A message starts one.", "gone") from error
        request_wake(task)
        raise Unreadable("The sandbox is starting…", "starting") from error
    except FAULTS as error:
        raise Unreadable(str(error), "failed") from error
