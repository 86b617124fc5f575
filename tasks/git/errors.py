import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from foundry.core.text import one_line, shorten, storable, strip_ansi
from sandboxes.shell import SandboxError, SandboxLost

NAMED = 10
LONGEST_OUTPUT = 3_000


class GitError(Exception):
    """Git could not do what was asked. The message is for people, and holds no credential.

    `next_step` names what would help, if Foundry can offer it: see `Operation.NextStep`.
    """

    next_step = ""

    def __init__(self, message: str = "", *, next_step: str = "") -> None:
        super().__init__(message)
        self.next_step = next_step or self.next_step


class Conflicted(GitError):
    """Files conflict, and somebody has to resolve them first."""

    next_step = "ask_agent"

    def __init__(self, message: str, paths: Sequence[str] = (), *, next_step: str = "") -> None:
        super().__init__(message, next_step=next_step)
        self.paths = list(paths)


class Refused(GitError):
    """A commit hook or the server said no. `output` is its own words, line by line."""

    def __init__(self, reason: str, speaker: str, output: str, *, next_step: str = "") -> None:
        quoted = f" {speaker} said: {output}" if output else ""
        super().__init__(reason + quoted, next_step=next_step)
        self.reason, self.output = reason, output


class Unconfirmed(GitError):
    """A push broke off, so its commits may or may not have arrived."""


class BranchMoved(GitError):
    """The remote branch is not at the commit that the caller expected."""


class NothingToMerge(GitError):
    pass


@contextmanager
def attempting(purpose: str) -> Iterator[None]:
    """Report a sandbox's or a courier's trouble as a failure of what git was to do."""
    try:
        yield
    except SandboxLost:
        raise
    except SandboxError as error:
        raise GitError(f"Could not {purpose}. {error}") from error


class Overtaken(GitError):
    """Someone else has pushed to the branch, and a sync must take their commits in first."""

    next_step = "sync"


def readable_output(text: str) -> str:
    """A program's output as a terminal would leave it, short enough to store."""
    lines = (line.rstrip().rpartition("\r")[2] for line in strip_ansi(storable(text)).split("\n"))
    kept = re.sub(r"\n{3,}", "\n\n", "\n".join(lines)).strip("\n")
    if len(kept) <= LONGEST_OUTPUT:
        return kept
    # Tools name the problem either first or last.
    start, end = kept[: LONGEST_OUTPUT // 3], kept[-2 * LONGEST_OUTPUT // 3 :]
    return f"{start}\n[… {len(kept) - len(start) - len(end):,} characters left out …]\n{end}"


def listed(names: Sequence[str]) -> str:
    """Name a few things in a sentence."""
    shown = ", ".join(shorten(one_line(name), 200) for name in names[:NAMED])
    return shown if len(names) <= NAMED else f"{shown} and {len(names) - NAMED:,} more"
