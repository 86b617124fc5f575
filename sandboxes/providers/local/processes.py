"""Starts a sandbox's processes apart from Foundry's, and finds and ends them again.

They are known by a variable that they inherit, not by a stored pid: a pid can be recycled, and it
does not lead to a process whose parent has gone.
"""

import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

from sandboxes.shell import SandboxError

MARKER = "FOUNDRY_SANDBOX"
SECONDS_TO_END = 30
# The go-between exits at once, which makes the daemon nobody's child. Signals are reset because
# workers ignore SIGINT, and a terminal that inherited that would have no Ctrl-C.
DETACH = """
import os, signal, sys
print(os.posix_spawn(
    sys.argv[1], sys.argv[1:], os.environ, file_actions=[(os.POSIX_SPAWN_DUP2, 2, 1)],
    setsigdef=signal.valid_signals() - {signal.SIGKILL, signal.SIGSTOP}, setsigmask=[],
))
"""


def start_detached(argv: list[str], env: dict[str, str], cwd: Path, log: Path) -> int:
    with log.open("wb") as output:
        started = subprocess.run(
            [sys.executable, "-I", "-S", "-c", DETACH, *argv],
            env=env,
            cwd=cwd,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=output,
            start_new_session=True,
        )
    if started.returncode:
        raise psutil.NoSuchProcess(0)
    return int(started.stdout)


def listening_port(pid: int) -> int | None:
    """The port of a process or of a descendant. Raises `NoSuchProcess` if it has ended."""
    root = psutil.Process(pid)
    if root.status() == psutil.STATUS_ZOMBIE:
        raise psutil.NoSuchProcess(pid)
    for process in [root, *root.children(recursive=True)]:
        with suppress(psutil.Error):
            for connection in process.net_connections("tcp4"):
                if connection.status == psutil.CONN_LISTEN:
                    return connection.laddr.port
    return None


def marked(mark: str) -> set[psutil.Process]:
    """Our own user's live processes that carry the mark, and their descendants."""
    found: set[psutil.Process] = set()
    for pid in psutil.pids():
        with suppress(psutil.Error, OSError):
            process = psutil.Process(pid)
            if process in found or process.uids().real != os.getuid():
                continue
            if process.environ().get(MARKER) == mark:
                found |= {process, *process.children(recursive=True)}
    return set(filter(is_live, found))


def live_marks() -> set[str]:
    """The marks that our own user's processes carry."""
    marks = set()
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if process.uids().real == os.getuid():
                marks.add(process.environ().get(MARKER, ""))
    return marks


def end_marked(mark: str) -> None:
    deadline = time.monotonic() + SECONDS_TO_END
    remaining: set[psutil.Process] = set()
    while remaining := marked(mark) | set(filter(is_live, remaining)):
        if time.monotonic() > deadline:
            raise SandboxError(f"{len(remaining)} of the sandbox's processes cannot be ended.")
        for process in remaining:
            # psutil checks that the pid still belongs to the process that was found.
            with suppress(psutil.Error):
                process.kill()
        time.sleep(0.01)


def is_live(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False
