import gc
import logging
import socket

import psutil
import pytest

from sandboxes.gateway import limits
from tests.gateway.rig import RigInThread, until


@pytest.fixture
def rig(tmp_path, monkeypatch, caplog):
    """A gateway with a grant for sandbox `a`. No test may leave a task, a file or a line of log."""
    monkeypatch.chdir(tmp_path)
    files = psutil.Process().num_fds()
    rig = RigInThread()
    monkeypatch.setattr(socket, "getaddrinfo", rig.network.getaddrinfo)
    rig.configure()
    yield rig
    try:
        rig.hang_up()
        until(lambda: not rig.tasks(), "the gateway's tasks to end")
    finally:
        rig.stop()
    # A server in another thread of this process closes its end a moment later.
    until(lambda: psutil.Process().num_fds() <= files, "every file to be closed")
    gc.collect()  # asyncio logs an exception that nobody took only when its task is freed.
    records = caplog.get_records("call") + caplog.records
    assert [each.getMessage() for each in records if each.levelno >= logging.WARNING] == []


@pytest.fixture
def lower(monkeypatch):
    """Set values in `limits` for this test."""

    def lower(**values):
        for name, value in values.items():
            monkeypatch.setattr(limits, name, value)

    return lower
