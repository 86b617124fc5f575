"""Finds the ignored files that a checkout would overwrite.

Git treats them as expendable, but no commit, checkpoint or snapshot has a copy of someone's `.env`.
"""

from sandboxes.scripts import read_script
from tasks.git.commands import Git
from tasks.git.encoding import split_paths

IN_THE_WAY = read_script(__file__, "list_in_the_way")
IN_THE_WAY_OF_TREE = read_script(__file__, "list_in_the_way_of_tree")
IN_THE_WAY_OF_PUSH = read_script(__file__, "list_in_the_way_of_push")
IN_THE_WAY_OF_REBASE = read_script(__file__, "list_in_the_way_of_rebase")


def in_the_way_of_tree(git: Git, tree: str) -> list[str]:
    return split_paths(git.script(IN_THE_WAY_OF_TREE, tree))


def in_the_way_of_merge(git: Git, commit: str) -> list[str]:
    """The ignored files that merging `commit` would overwrite. All work must be committed."""
    paths = split_paths(git.script(IN_THE_WAY, commit))
    if paths and git.succeeds("merge-base", "HEAD", commit):
        # A merge does not bring back what only this side has removed.
        theirs = split_paths(
            git("diff", "-z", "--name-only", "--no-renames", f"HEAD...{commit}", "--")
        )
        return sorted(set(paths) & set(theirs))
    return paths


def in_the_way_of_rebase(git: Git, onto: str, since: str) -> list[str]:
    """The ignored files that a rebase would overwrite.

    A rebase checks out `onto` and then each commit, so it also writes files that HEAD lacks.
    """
    return split_paths(git.script(IN_THE_WAY_OF_REBASE, onto, since))


def in_the_way_of_push(git: Git, commit: str, *, checkout: str, branch: str, tip: str) -> list[str]:
    """The untracked files that a push would overwrite in a checkout on the server.

    `git` is the courier's.
    """
    return split_paths(git.script(IN_THE_WAY_OF_PUSH, commit, checkout, branch, tip))
