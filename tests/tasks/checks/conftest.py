"""Checks in real sandboxes, run by real jobs. Tests play only the agent."""

from traceback import format_exc

import pytest

from foundry.core.jobs import RetryLater
from tasks.checks.actions import configure_check
from tasks.checks.process import CheckProcess
from tasks.checks.runs import request_check
from tasks.checks.selectors import standing_of
from tests.support.jobs import drain
from tests.support.tasks import fresh
from tests.tasks.workspace.conftest import origin, start  # noqa: F401

# Prints "held", and goes on once `RELEASE` has run.
HOLD = 'echo held; until rm "$HOME/go" 2>/dev/null; do sleep 0.02; done'
RELEASE = 'touch "$HOME/go"'


def configure(task, command=None, **settings):
    configure_check(task.repository, command=command, **settings, by=task.owner)


def checked(task, command=None):
    """Run the check to its end."""
    configure(task, command)
    run = request_check(task, by=task.owner)
    drain(ahead=5)
    return fresh(run)


def standing(task):
    return standing_of(fresh(task))


@pytest.fixture
def work(start):  # noqa: F811
    """Its first turn has changed app.py."""
    work = start(prestart=False)
    work.finish("echo four >>app.py")
    return work


@pytest.fixture
def once_held(monkeypatch):
    """`once_held(act)` calls `act` in the middle of the job, once a check has reached `HOLD`."""
    waiting, read = [], CheckProcess.read

    def read_and_act(process):
        if waiting and b"held" in process._last.output:
            try:
                waiting.pop(0)()
            except RetryLater:
                raise
            except Exception:
                # Or else the job would try again, and follow a check that nobody releases.
                pytest.fail(format_exc())
        return read(process)

    monkeypatch.setattr(CheckProcess, "read", read_and_act)
    yield waiting.append
    assert not waiting
