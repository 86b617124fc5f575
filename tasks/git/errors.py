"""The errors of git operations, and helpers that word their messages."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from foundry.core.text import one_line, shorten, storable, strip_ansi
from sandboxes.shell import SandboxError, SandboxLost

MOST_NAMES_LISTED = 10
LONGEST_OUTPUT = 3_000


class GitError(Exception):
    """A git operation failed. The message is for people, and holds no credential.

    `next_step` names the remedy that Foundry can offer, if any: see `Operation.NextStep`.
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
    """A commit hook or the server rejected the work. `output` is what it printed."""

    def __init__(self, reason: str, speaker: str, output: str, *, next_step: str = "") -> None:
        quoted = f" {speaker} said: {output}" if output else ""
        super().__init__(reason + quoted, next_step=next_step)
        self.reason, self.output = reason, output


class PushUnconfirmed(GitError):
    """A push was interrupted, so its commits may or may not have arrived."""


class ForeignCommits(GitError):
    """Someone else has pushed to the task's branch, so a sync must come first."""

    next_step = "sync"


class BranchMoved(GitError):
    """The remote branch is not at the commit that the caller expected."""


class NothingToMerge(GitError):
    pass


@contextmanager
def as_git_error(purpose: str) -> Iterator[None]:
    """Turns an error of a sandbox or a courier into a `GitError`. `SandboxLost` passes through."""
    try:
        yield
    except SandboxLost:
        raise
    except SandboxError as error:
        raise GitError(f"Could not {purpose}. {error}") from error


def readable_output(text: str) -> str:
    """A program's output as a terminal would show it, shortened for storage."""
    lines = (line.rstrip().rpartition("\r")[2] for line in strip_ansi(storable(text)).split("\n"))
    kept = re.sub(r"\n{3,}", "\n\n", "\n".join(lines)).strip("\n")
    if len(kept) <= LONGEST_OUTPUT:
        return kept
    # Tools name the problem either first or last.
    start, end = kept[: LONGEST_OUTPUT // 3], kept[-2 * LONGEST_OUTPUT // 3 :]
    return f"{start}\n[… {len(kept) - len(start) - len(end):,} characters left out …]\n{end}"


def listed(names: Sequence[str]) -> str:
    """Joins names for use in a sentence. Only the first few are shown, and the rest counted."""
    shown = ", ".join(shorten(one_line(name), 200) for name in names[:MOST_NAMES_LISTED])
    return (
        shown
        if len(names) <= MOST_NAMES_LISTED
        else f"{shown} and {len(names) - MOST_NAMES_LISTED:,} more"
    )
