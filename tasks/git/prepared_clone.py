"""A prewarmed sandbox's clone. While it is current, a task only has to rename its branch."""

from sandboxes.scripts import read_script
from sandboxes.shell import Shell
from tasks.git.cloning import Cloned
from tasks.git.commands import Git, branch_name
from tasks.git.connection import connect
from tasks.git.gitattributes import keep_untouched
from tasks.git.ref_names import clash_among
from tasks.git.remotes import Remote
from tasks.git.update_cached_clone import CHECK_OUT, HEADS, list_refs

# Marks a clone that `settle_clone` has finished.
SETTLED_REF = "refs/foundry/prepared"

RENAME = read_script(__file__, "rename_prepared_branch")


def settle_clone(shell: Shell, cloned: Cloned, branch: str) -> None:
    """Does ahead of time all that `update_clone` and `keep_untouched` would do for a task."""
    if commit := cloned.base_commit:
        git = Git(shell, "prepare the clone")
        git.script(CHECK_OUT, cloned.base, commit, branch_name(branch), commit)
        keep_untouched(shell)
        git("update-ref", SETTLED_REF, commit)


def confirm_clone(shell: Shell, remote: Remote, commit: str) -> str:
    """Asks the remote, and returns its default branch if that is still at `commit`.

    Returns "" if any branch has changed since the clone was made. It writes nothing to the clone.
    """
    known = list_refs(Git(shell, "read the clone"), HEADS, SETTLED_REF)
    known.pop(f"{HEADS}HEAD", None)
    if known.pop(SETTLED_REF, None) != commit:
        return ""
    with connect(None, remote, "reach the repository") as origin:
        if known != {f"{HEADS}{name}": tip for name, tip in origin.heads.items()}:
            return ""
        base = origin.default_branch()
        return base if origin.heads.get(base) == commit else ""


def rename_branch(shell: Shell, branch: str) -> None:
    """Names the checked-out branch. Raises `GitError` if that clashes with a remote branch."""
    git = Git(shell, "name the task’s branch")
    names = git.script(RENAME, branch_name(branch)).decode(errors="replace").splitlines()
    if clash := clash_among(branch, names):
        raise git.failure(clash)
