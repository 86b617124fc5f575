"""Which checkpoints a sandbox has."""

from sandboxes.shell import Shell
from tasks.git.commands import Git, object_id


def kept_trees(shell: Shell) -> set[str]:
    """By their refs: a tree that merely exists may lack its files, or the note of its base."""
    git = Git(shell, "list the checkpoints")
    listing = git("for-each-ref", "--format=%(objectname)", "refs/foundry/checkpoints")
    return set(map(object_id, listing.split()))
