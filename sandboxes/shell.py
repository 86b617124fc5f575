"""The two places where commands run: a task's sandbox, and a throwaway courier beside it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

OUTPUT_LIMIT = 32 * 1024 * 1024


class SandboxError(Exception):
    """The sandbox could not do what was asked. The message is shown to users."""


class SandboxLost(SandboxError):
    """The sandbox does not answer: it is frozen, killed or gone."""


class CommandTimeout(SandboxError):
    """The command ran out of time, and it and its children were ended."""


@dataclass(frozen=True)
class Result:
    code: int
    stdout: bytes
    stderr: str
    truncated: bool = False


class Shell(Protocol):
    """Runs commands. Paths are as those commands see them."""

    @property
    def workspace(self) -> str:
        """The task's work tree, and where commands start unless told otherwise."""

    @property
    def inbox(self) -> str:
        """Where a courier leaves files for the sandbox, which can only read them."""

    @property
    def scratch(self) -> str:
        """A writable folder outside the work tree. A courier's is private and temporary."""

    def run(
        self,
        argv: Sequence[str],
        *,
        cwd: str | None = None,
        env: Mapping[str, str] | None = None,
        stdin: bytes = b"",
        timeout: float = 60,
        limit: int = OUTPUT_LIMIT,
    ) -> Result:
        """Run a command to its end. Output is exact bytes, cut at `limit`."""

    def write_file(self, path: str, content: bytes) -> None:
        """Write a file that only its owner can read, making its folders."""

    def read_file(self, path: str) -> Iterator[bytes]:
        """Stream a file of any size."""
