from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from foundry.core.text import one_line, shorten
from sandboxes.shell import SandboxError, SandboxLost

NAMED = 10


class GitError(Exception):
    """Git could not do what was asked. The message is for people, and holds no credential."""


class Conflicted(GitError):
    """Files conflict, and somebody has to resolve them first."""

    def __init__(self, message: str, paths: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.paths = list(paths)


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


def listed(names: Sequence[str]) -> str:
    """Name a few things in a sentence."""
    shown = ", ".join(shorten(one_line(name), 200) for name in names[:NAMED])
    return shown if len(names) <= NAMED else f"{shown} and {len(names) - NAMED:,} more"
