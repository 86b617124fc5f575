"""Reaches the task's files for a reader, who is told why when that cannot be done at once."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

from django.utils import timezone

from sandboxes.models import Sandbox
from sandboxes.shell import SandboxLost, Shell
from tasks.models import Task
from tasks.workspace.sandbox import SANDBOX_ERRORS, live_shell
from tasks.workspace.sleep import keep_awake
from tasks.workspace.wake import can_be_woken, failure_to_wake, request_wake

# For this long after waking has failed, readers are told why instead of trying again.
RESPITE = timedelta(seconds=5)


class Unreadable(Exception):
    """The message is for people. `state` is "starting", "asleep", "gone" or "failed"."""

    def __init__(self, message: str, state: str) -> None:
        super().__init__(message)
        self.state = state


def is_at_rest(task: Task) -> bool:
    """Whether its last diff has been kept, and nothing has run since."""
    asleep = task.sandboxes.filter(active=True, sandbox__status=Sandbox.Status.ASLEEP)
    return bool(task.archived_at) or asleep.exists()


@contextmanager
def reading(task: Task, *, wake: bool = True) -> Iterator[Shell]:
    """What a page loads unasked leaves a sleeping sandbox alone."""
    if task.archived_at:
        raise Unreadable("This task is archived, so its files can no longer be read.", "gone")
    try:
        if (shell := live_shell(task)) is None:
            raise SandboxLost
        keep_awake(task)
        yield shell
    except SandboxLost as error:
        raise _bring_back(task, wake) from error
    except SANDBOX_ERRORS as error:
        raise Unreadable(str(error), "failed") from error


def _bring_back(task: Task, wake: bool) -> Unreadable:
    if not can_be_woken(task):
        return Unreadable("This task has no sandbox. A message starts one.", "gone")
    if failure := failure_to_wake(task, since=timezone.now() - RESPITE):
        return Unreadable(failure, "failed")
    if not wake and is_at_rest(task):
        return Unreadable("This takes the sandbox, which is asleep.", "asleep")
    request_wake(task)
    return Unreadable("The sandbox is starting…", "starting")
