"""Runs many commands under one bubblewrap, whose mounts cost more than most git commands do."""

import os
import selectors
import shlex
import subprocess
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress

from sandboxes.scripts import read_script

LOOP = read_script(__file__, "command_loop")
READ_SIZE = 64 * 1024


class CommandLoop:
    """A confined bash that starts with the first command, and again if it has ended.

    Commands must print no NUL, which marks the end of their output.
    """

    def __init__(self, confinement: Sequence[str], env: Mapping[str, str]) -> None:
        self._argv = [*confinement, "bash", "--norc", "-c", LOOP]
        self._env = env
        self._process: subprocess.Popen[bytes] | None = None

    def run(self, argv: Sequence[str], env: Mapping[str, str], seconds: int) -> tuple[bytes, bytes]:
        """Return the command's output and errors, or raise `subprocess.TimeoutExpired`."""
        variables = " ".join(f"{name}={shlex.quote(value)}" for name, value in env.items())
        script = os.fsencode(f"{variables} exec {shlex.join(argv)}")
        try:
            stdout, stderr = _exchange(self._started(), b"%d\n%b" % (len(script), script), seconds)
        except BaseException:
            # The command may still be running, and its output would be taken for the next one's.
            self.close()
            raise
        if not stdout.endswith(b"\0"):
            self.close()
        return stdout.removesuffix(b"\0"), stderr

    def close(self) -> None:
        """End bubblewrap, and with it every process that the commands have left."""
        if process := self._process:
            self._process = None
            with process:
                process.kill()

    def _started(self) -> subprocess.Popen[bytes]:
        if self._process and self._process.poll() is None:
            return self._process
        self.close()
        self._process = subprocess.Popen(
            self._argv,
            env=self._env,
            cwd="/",
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            # With no terminal, neither git nor ssh can stop to ask for a password.
            start_new_session=True,
        )
        return self._process


def _exchange(
    process: subprocess.Popen[bytes], request: bytes, seconds: int
) -> tuple[bytes, bytes]:
    """Send the request, and read both streams until a NUL arrives or both have closed."""
    assert process.stdin
    assert process.stdout
    assert process.stderr
    deadline = time.monotonic() + seconds
    # If bubblewrap could not start, its errors say why.
    with suppress(BrokenPipeError):
        while request:
            request = request[process.stdin.write(request) :]
    stdout, stderr = bytearray(), bytearray()
    with selectors.PollSelector() as selector:
        selector.register(process.stdout, selectors.EVENT_READ, stdout)
        selector.register(process.stderr, selectors.EVENT_READ, stderr)
        while selector.get_map() and not stdout.endswith(b"\0"):
            if (remaining := deadline - time.monotonic()) <= 0:
                raise subprocess.TimeoutExpired("bash", seconds)
            for key, _ in selector.select(remaining):
                if chunk := os.read(key.fd, READ_SIZE):
                    key.data.extend(chunk)
                else:
                    selector.unregister(key.fd)
    return bytes(stdout), bytes(stderr)
