from collections.abc import Sequence

from foundry.core.text import one_line, shorten

NAMED = 10


class GitError(Exception):
    """Git could not do what was asked. The message is for people, and holds no credential."""


class Conflicted(GitError):
    """Files conflict, and somebody has to resolve them first."""

    def __init__(self, message: str, paths: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.paths = list(paths)


def listed(names: Sequence[str]) -> str:
    """Name a few things in a sentence."""
    shown = ", ".join(shorten(one_line(name), 200) for name in names[:NAMED])
    return shown if len(names) <= NAMED else f"{shown} and {len(names) - NAMED:,} more"
