"""Gives a reader a shell in the task's sandbox, or the reason why there is none yet."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

from django.utils import timezone

from sandboxes.models import Sandbox
from sandboxes.shell import SandboxLost, Shell
from tasks.models import Task
from tasks.workspace.sandbox import SANDBOX_ERRORS, live_shell
from tasks.workspace.sleep import keep_awake
from tasks.workspace.wake import can_be_woken, request_wake, wake_error

# For this long after a failed wake, readers get its error and no new wake is requested.
WAKE_RETRY_DELAY = timedelta(seconds=5)


class Unreadable(Exception):
    """The files cannot be read. The message is written for users.

    `state` is "starting", "asleep", "gone" or "failed".
    """

    def __init__(self, message: str, state: str) -> None:
        super().__init__(message)
        self.state = state


def is_asleep_or_archived(task: Task) -> bool:
    """Whether the task is asleep or archived, so that its stored diff is current."""
    asleep = task.sandboxes.filter(active=True, sandbox__status=Sandbox.Status.ASLEEP)
    return bool(task.archived_at) or asleep.exists()


@contextmanager
def reading(task: Task, *, wake: bool = True) -> Iterator[Shell]:
    """Yield a shell in the running sandbox. Otherwise request a wake and raise `Unreadable`.

    Pass `wake=False` for what a page loads automatically, so that a sleeping sandbox stays asleep.
    """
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
    if failure := wake_error(task, since=timezone.now() - WAKE_RETRY_DELAY):
        return Unreadable(failure, "failed")
    if not wake and is_asleep_or_archived(task):
        return Unreadable("This takes the sandbox, which is asleep.", "asleep")
    request_wake(task)
    return Unreadable("The sandbox is starting…", "starting")
