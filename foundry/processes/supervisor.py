"""Keeps processes running, each in a process group of its own."""

import logging
import os
import select
import signal
import subprocess
import time
from collections.abc import Callable
from contextlib import suppress
from typing import IO
from weakref import WeakSet

from foundry.processes import forking
from foundry.processes.stopping import StopRequest
from sandboxes.scripts import read_script

logger = logging.getLogger(__name__)

STOP_GRACE = 5
FIRST_PAUSE, LONGEST_PAUSE = 0.25, 30
STABLE_AFTER = 10
CHECK_EVERY = 10
# Counts failed checks and not seconds, so that suspending the machine restarts no process.
MOST_FAILED_CHECKS = 6

WARDEN = read_script(__file__, "warden")

# A warden acts when its input closes, so no fork of the supervisor may keep that open.
_warden_inputs: WeakSet[IO[bytes]] = WeakSet()
os.register_at_fork(after_in_child=lambda: [pipe.close() for pipe in _warden_inputs])


class Child:
    """One supervised process, and a shell (its warden) that ends it if the supervisor dies.

    The warden holds the file descriptor `lock` for as long as the process may be running.

    With `in_fork`, the first start runs that function in a fork. A restart always runs `command`:
    after an upgrade, a fork would load the new release's modules and templates into the old one.
    """

    process: subprocess.Popen[bytes] | forking.Fork | None = None

    def __init__(
        self,
        name: str,
        command: list[str],
        *,
        lock: int,
        responds: Callable[[], bool] = lambda: True,
        in_fork: Callable[[], object] | None = None,
    ) -> None:
        self.name, self.command, self.lock, self.responds = name, command, lock, responds
        self.in_fork = in_fork
        self.pause = FIRST_PAUSE
        self.start_at = self.started_at = self.checked_at = 0.0
        self.misses = 0

    @property
    def due_at(self) -> float:
        """When `check` has work to do, unless the process ends sooner."""
        return self.start_at if self.process is None else self.checked_at + CHECK_EVERY

    def check(self, now: float) -> None:
        """Start the process when its start is due. Schedule a restart if it has died or hangs."""
        if self.process is None:
            if now >= self.start_at:
                self.start(now)
        elif (code := self.process.poll()) is not None:
            how = f"was killed by signal {-code}" if code < 0 else f"exited with status {code}"
            self.restart(now, how)
        elif now >= self.checked_at + CHECK_EVERY:
            self.checked_at = now
            self.misses = 0 if self.responds() else self.misses + 1
            if self.misses >= MOST_FAILED_CHECKS:
                self.stop()
                self.restart(now, "stopped responding")

    def start(self, now: float) -> None:
        self.started_at, self.checked_at, self.misses = now, now, 0
        in_fork, self.in_fork = self.in_fork, None
        if in_fork and forking.is_safe():
            self.process = forking.Fork(in_fork)
        else:
            self.process = subprocess.Popen(
                self.command, stdin=subprocess.DEVNULL, start_new_session=True
            )
        self.warden = subprocess.Popen(
            ["/bin/sh", "-c", WARDEN, "warden", str(self.process.pid), str(STOP_GRACE)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[self.lock],
            start_new_session=True,
        )
        assert self.warden.stdin
        _warden_inputs.add(self.warden.stdin)

    def restart(self, now: float, how: str) -> None:
        self.kill()
        if now >= self.started_at + STABLE_AFTER:
            self.pause = FIRST_PAUSE
        logger.warning("The %s process %s. It starts again in %g s.", self.name, how, self.pause)
        self.start_at = now + self.pause
        self.pause = min(self.pause * 2, LONGEST_PAUSE)

    def stop(self) -> None:
        """Ask it to stop, and kill what is left after the grace period."""
        if self.process:
            self.process.terminate()
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(STOP_GRACE)
        self.kill()

    def kill(self) -> None:
        """End the whole group. Sandboxes run in their own sessions, so they keep running."""
        if self.process is None:
            return
        # macOS refuses with PermissionError when only zombies are left.
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
        self.process = None
        self.warden.kill()
        self.warden.communicate()


def keep_running(children: list[Child], stop: StopRequest) -> None:
    """Check the children until `stop`. Sleeps until a check is due or a signal arrives."""
    signals, wakeup = os.pipe()
    os.set_blocking(wakeup, False)
    # Python writes to `wakeup` only for signals that have a handler.
    handler = signal.signal(signal.SIGCHLD, lambda number, frame: None)
    earlier = signal.set_wakeup_fd(wakeup, warn_on_full_buffer=False)
    try:
        while not stop:
            for child in children:
                child.check(time.monotonic())
            pause = min(child.due_at for child in children) - time.monotonic()
            if select.select([signals], [], [], max(0, pause))[0]:
                os.read(signals, 4096)
    finally:
        signal.set_wakeup_fd(earlier)
        signal.signal(signal.SIGCHLD, handler)
        os.close(signals)
        os.close(wakeup)
