"""Starts a sandbox's processes apart from Foundry's, and finds and ends them again.

An inherited environment variable identifies them. A stored pid would not do: it can be recycled,
and it does not lead to a process whose parent has exited.
"""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from sandboxes.shell import SandboxError

MARKER = "FOUNDRY_SANDBOX"
SECONDS_TO_END = 30
# This program starts the daemon and exits, so the daemon is not Foundry's child. It resets signals
# because workers ignore SIGINT, and a terminal that inherited that would have no Ctrl-C.
DETACH = """
import os, signal, sys
print(os.posix_spawn(
    sys.argv[1], sys.argv[1:], os.environ, file_actions=[(os.POSIX_SPAWN_DUP2, 2, 1)],
    setsigdef=signal.valid_signals() - {signal.SIGKILL, signal.SIGSTOP}, setsigmask=[],
))
"""


def start_detached(
    argv: list[str], env: dict[str, str], cwd: Path, log: Path, *, stdin: int = subprocess.DEVNULL
) -> int:
    with log.open("wb") as output:
        started = subprocess.run(
            [sys.executable, "-I", "-S", "-c", DETACH, *argv],
            env=env,
            cwd=cwd,
            stdin=stdin,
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
    for process in _with_descendants(root):
        with suppress(psutil.Error):
            for connection in process.net_connections("tcp4"):
                if connection.status == psutil.CONN_LISTEN:
                    return connection.laddr.port
    return None


def marked(mark: str) -> set[psutil.Process]:
    """Our own user's live processes that carry the mark, and their descendants."""
    found: set[psutil.Process] = set()
    for pid in _candidates(f"{MARKER}={mark}"):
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
    for pid in _candidates(f"{MARKER}="):
        with suppress(psutil.Error, OSError):
            process = psutil.Process(pid)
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


def _candidates(variable: str) -> Iterator[int]:
    """The processes whose environment may hold the text. Reading /proc is faster than psutil."""
    wanted = variable.encode()
    for pid in psutil.pids():
        if sys.platform != "linux" or wanted in _read_proc(f"{pid}/environ"):
            yield pid


def _with_descendants(root: psutil.Process) -> list[psutil.Process]:
    """Linux lists the children of a main thread, where psutil would read every process there is."""
    if not Path(f"/proc/{root.pid}/task/{root.pid}/children").exists():
        return [root, *root.children(recursive=True)]
    found = [root]
    for parent in found:
        for pid in _read_proc(f"{parent.pid}/task/{parent.pid}/children").split():
            with suppress(psutil.Error):
                found.append(psutil.Process(int(pid)))
    return found


def _read_proc(name: str) -> bytes:
    try:
        with open(f"/proc/{name}", "rb", buffering=0) as file:  # noqa: PTH123 - Path is slow
            return file.readall()
    except OSError:
        return b""
