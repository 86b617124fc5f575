"""Keeps processes running, each in a process group of its own."""

import logging
import os
import signal
import subprocess
from collections.abc import Callable
from contextlib import suppress

from sandboxes.scripts import read_script

logger = logging.getLogger(__name__)

STOP_GRACE = 5
FIRST_PAUSE, LONGEST_PAUSE = 0.25, 30
STABLE_AFTER = 10
CHECK_EVERY = 10
# Counts failed checks and not seconds, so that suspending the machine restarts no process.
MOST_FAILED_CHECKS = 6

WARDEN = read_script(__file__, "warden")


class Child:
    """One supervised process, and a shell (its warden) that ends it if the supervisor dies.

    The warden holds the file descriptor `lock` for as long as the process may be running.
    """

    process: subprocess.Popen[bytes] | None = None

    def __init__(
        self,
        name: str,
        command: list[str],
        *,
        lock: int,
        responds: Callable[[], bool] = lambda: True,
    ) -> None:
        self.name, self.command, self.lock, self.responds = name, command, lock, responds
        self.pause = FIRST_PAUSE
        self.start_at = self.started_at = self.checked_at = 0.0
        self.misses = 0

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
