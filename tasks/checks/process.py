"""Starts, reads and ends a check's command in a sandbox, where it outlives the worker."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from foundry.core.text import hold_back_ansi, storable, strip_ansi
from sandboxes.daemon import DaemonShell
from sandboxes.masking import Mask
from sandboxes.scripts import read_script
from sandboxes.shell import SandboxError
from sandboxes.wrapped import brief
from tasks.git.encoding import split_paths

TIMEOUT_MINUTES = 30
LARGEST_OUTPUT = 16 * 1024 * 1024
KEPT_BYTES = 200_000
# No secret is longer than all variables together.
LONGEST_SECRET = 64 * 1024
# Test runners take CI for "run once, and ask nothing". Python would hold its output back.
UNATTENDED = {"CI": "true", "PYTHONUNBUFFERED": "1"}
RUNNING, TIMEOUT, GONE = "running", "timeout", "gone"
REPORT = re.compile(rb"(running|timeout|gone|[0-9]{1,3}) ([0-9]{1,12})\n")

START = read_script(__file__, "start_check")
READ = read_script(__file__, "read_check")
CLEAR = read_script(__file__, "clear_checks")
LIST_TOUCHED = read_script(__file__, "list_touched")


@dataclass(frozen=True)
class Report:
    state: str  # an exit code, or one of the three words above
    size: int
    output: bytes  # its end

    def log(self, mask: Mask) -> str:
        """Return the output as a terminal would leave it, with secrets masked."""
        text = self.output.decode(errors="ignore" if self.state == RUNNING else "replace")
        text = strip_ansi(hold_back_ansi(storable(text))[0])
        # The output may end in the middle of a secret, unless the command came to its own end.
        is_whole = self.state.isdecimal() and self.size < LARGEST_OUTPUT
        text = mask(text) if is_whole else mask.split(text)[0]
        if self.size > KEPT_BYTES:
            # It may begin in the middle of one too.
            first_break = re.search(r"[\r\n]", text[:LONGEST_SECRET])
            text = "…\n" + text[first_break.end() if first_break else LONGEST_SECRET :]
        return "\n".join(line.rstrip("\r").rpartition("\r")[2] for line in text.split("\n"))


class CheckProcess:
    def __init__(self, shell: DaemonShell, name: str) -> None:
        self.shell, self._root = shell, f"{shell.layout.tmp}/foundry-check"
        self._folder, self._last = f"{self._root}/{name}", Report(RUNNING, 0, b"")

    def prepare(self, command: str) -> None:
        """End any earlier check, and store the command. `touched` counts from here."""
        self.clear()
        self.shell.write_file(f"{self._folder}/command", f"{command}\n".encode())

    def start(self, variables: Mapping[str, str]) -> None:
        limits = str(round(TIMEOUT_MINUTES * 60)), str(LARGEST_OUTPUT // 1024)
        argv = _bash(START, self._folder, *limits)
        if (result := self.shell.run(argv, env={**UNATTENDED, **variables})).code:
            raise SandboxError(f"The check could not be started: {brief(result.stderr)}")

    def read(self) -> Report:
        argv = _bash(READ, self._folder, str(self._last.size), str(KEPT_BYTES))
        answer = self.shell.run(argv, cwd="/", limit=KEPT_BYTES + 100).stdout
        if not (head := REPORT.match(answer)):
            raise SandboxError("The sandbox’s report on the check makes no sense.")
        size = int(head[2])
        output = self._last.output if size == self._last.size else answer[head.end() :]
        self._last = Report(head[1].decode(), size, output)
        return self._last

    def touched(self) -> list[str]:
        """The files that were written since `prepare`, even if they are as they were again."""
        return split_paths(self.shell.run(_bash(LIST_TOUCHED, f"{self._folder}/command")).stdout)

    def clear(self) -> None:
        self.shell.run(_bash(CLEAR, self._root), cwd="/")


def _bash(source: str, *arguments: str) -> list[str]:
    return ["bash", "--norc", "-c", source, "check", *arguments]
