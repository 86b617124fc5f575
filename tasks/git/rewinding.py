"""Restores the files of a checkpoint, without undoing what other people have done since.

Restoring files from before a sync would look like a revert of all that the sync brought in, and a
merge would then remove that from the base. So the base's later changes are applied on top.
"""

import re
from collections.abc import Sequence

from sandboxes.scripts import read_script
from sandboxes.shell import Shell
from tasks.git.base_branch import UNKNOWN_BASE, Base
from tasks.git.checkpoints import write_tree
from tasks.git.commands import Git, object_id
from tasks.git.conflicts import unfinished
from tasks.git.diffs import RESTORE, differing_paths
from tasks.git.encoding import join_paths
from tasks.git.errors import listed
from tasks.git.ignored_files import in_the_way_of_tree
from tasks.git.merged_work import MergedWork

BASES_REF = "refs/foundry/bases"
BASE_AND_TREE = re.compile(rb"^(\w+) (\w+)$", re.M)

REWIND = read_script(__file__, "rewind")
BASES = read_script(__file__, "print_rewind_bases")

WITHOUT = read_script(__file__, "remove_from_tree")
CARRY_OVER = read_script(__file__, "apply_to_tree")


def rewind(shell: Shell, tree: str, base: Base = UNKNOWN_BASE) -> list[str]:
    """Makes the files equal `tree`, plus the changes that have come in from the base since.

    A merge is open afterwards only if it was open at the checkpoint. Ignored files and the branch
    do not change. Returns the paths that were not restored because ignored files are in the way.
    """
    git, tree = base.apply_to(Git(shell, "rewind the files")), object_id(tree)
    _require_no_rebase(git)
    is_open, was_open = git.resolve("MERGE_HEAD"), git.resolve(f"refs/foundry/merging/{tree}")
    if not git.count([was_open], without=[git.resolve("HEAD")]):
        was_open = ""
    tree = _with_current_base(git, tree, was_open)
    if is_open != was_open:
        git("reset", "--quiet")
        if was_open:
            _restore_tree(git, "HEAD")
            git.attempt("merge", "--no-commit", "--no-ff", "--allow-unrelated-histories", was_open)
    return _restore_tree(git, tree)


def restore_paths(shell: Shell, tree: str, paths: Sequence[str]) -> None:
    """Restores only these paths from `tree`. A path that `tree` lacks is removed."""
    git = Git(shell, "restore the file")
    if left := sorted(set(paths) & set(in_the_way_of_tree(git, object_id(tree)))):
        raise git.failure(f"Files that git ignores are in the way: {listed(left)}.")
    if differing := sorted(set(paths) & set(differing_paths(git, tree, write_tree(shell)))):
        git.script(RESTORE, tree, stdin=join_paths(differing))


def update_checkpoint_bases(shell: Shell, merged_work: MergedWork) -> None:
    """Adds the merged work to the recorded base of each checkpoint.

    A later rewind then undoes that work. It would otherwise keep the work as other people's.
    """
    git = Git(shell, "update the checkpoints")
    listing = git("for-each-ref", "--format=%(objectname) %(refname:lstrip=3)", BASES_REF)
    bases = {object_id(tree): object_id(base) for base, tree in BASE_AND_TREE.findall(listing)}
    old, merged = merged_work.fork or git.tree_of(""), merged_work.since
    moved = {base: git.script(CARRY_OVER, base, old, merged) for base in set(bases.values())}
    updates = "".join(
        f"update {BASES_REF}/{tree} {object_id(moved[base])}\n"
        for tree, base in bases.items()
        if moved[base]
    )
    if updates:
        git("update-ref", "--stdin", stdin=updates.encode())


def _require_no_rebase(git: Git) -> None:
    if unfinished(git) == "rebase":
        raise git.failure("A rebase is half done. Have it finished, or call it off, first.")


def _restore_tree(git: Git, tree: str) -> list[str]:
    if left := in_the_way_of_tree(git, tree):
        tree = object_id(git.script(WITHOUT, tree, stdin=join_paths(left)))
    git.script(REWIND, tree)
    return left


def _with_current_base(git: Git, tree: str, open_merge: str) -> str:
    then, _, now = git.script(BASES, tree, open_merge).strip().partition(b" ")
    old, new = object_id(then), object_id(now)
    if old == new:
        return tree
    if carried := git.script(CARRY_OVER, tree, old, new):
        return object_id(carried)
    ours, theirs = (set(differing_paths(git, old, side)) for side in (tree, new))
    raise git.failure(
        f"A later sync brought in other people's changes to {listed(sorted(ours & theirs))}, "
        "which that would undo. Revert single files, or ask the agent to take its work back."
    )
