"""Handles files whose stored content disagrees with `.gitattributes`."""

from collections.abc import Sequence

from sandboxes.scripts import read_script
from sandboxes.shell import Shell
from tasks.git.commands import Git, revision_range
from tasks.git.encoding import split_paths
from tasks.git.errors import listed

KEEP_UNTOUCHED = read_script(__file__, "keep_untouched")
UNFILTERED = read_script(__file__, "list_unfiltered")


def keep_untouched(shell: Shell) -> None:
    """Stops git from reporting untouched files as changed. Call it after each checkout."""
    git = Git(shell, "read the attributes of the files")
    git.script(KEEP_UNTOUCHED)


def require_filters(git: Git, commit: str, *, without: Sequence[str]) -> None:
    """Refuses commits that skipped a filter such as git-crypt, because they may hold plaintext."""
    if paths := split_paths(git.script(UNFILTERED, stdin=revision_range([commit], without))):
        raise git.failure(
            f"These files are under a git filter that did not run in the sandbox, so they would "
            f"be sent as they are: {listed(paths)}. Install the filter in the repository’s setup "
            "script and have the files added again, or revert them. Where the agent has committed "
            "them, it must rewrite those commits too.",
            next_step="ask_agent",
        )
