"""Makes a task's first clone. This is the only time that a courier writes to the work tree."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from sandboxes.models import Sandbox
from sandboxes.scripts import read_script
from tasks.git import lfs, submodules
from tasks.git.commands import branch_name, object_id
from tasks.git.connection import Origin, connect
from tasks.git.errors import GitError, listed
from tasks.git.ref_names import clash_among
from tasks.git.remotes import Remote

CHECK_OUT = read_script(__file__, "check_out_clone")
SET_UP_LFS = read_script(__file__, "set_up_lfs")


@dataclass(frozen=True)
class Cloned:
    base: str
    base_commit: str  # "" in an empty repository
    warnings: list[str]
    taken: str = ""  # the branch's commit, if the remote already had the branch
    is_default: bool = False  # whether the base is the repository's default branch


def clone(
    sandbox: Sandbox,
    remote: Remote,
    *,
    base: str,
    branch: str,
    progress: Callable[[str], None],
    widen: submodules.WidenToken = lambda urls: None,
    is_new: bool = False,
) -> Cloned:
    """Clones into the work tree, replacing its contents. No agent may have run there yet.

    `widen` receives the submodules' URLs, and may return a remote whose token covers them. `is_new`
    says that the branch must not exist yet, so a clashing name on the remote is an error.
    """
    branch = branch_name(branch)
    progress("Connecting to the repository")
    with connect(sandbox, remote, "clone the repository", cloning=True) as origin:
        base = choose_base(origin, base)
        if is_new:
            require_free_branch(origin, branch, base=base)
        is_default = bool(origin.heads) and base == origin.default_branch()

        progress("Cloning the repository")
        workspace = origin.git.shell.workspace
        origin.git.script('find "$1" -mindepth 1 -delete', workspace)
        options = ["--quiet", "--no-local", "--no-checkout"]
        options += ["--branch", base] if origin.heads else []
        origin.transfer("clone", *options, "--", origin.url, workspace)

        git = replace(origin.git, cwd=workspace)
        origin = replace(origin, git=git)
        if remote.branch_ref:
            refspec = f"+{remote.branch_ref}:refs/remotes/origin/{branch}"
            origin.transfer("fetch", "--quiet", "--no-tags", "origin", refspec)
        commits = git.script(CHECK_OUT, base, branch).split(b",")
        base_commit, taken = (object_id(commit) if commit else "" for commit in commits)

        warnings: list[str] = []
        if inner := submodules.pinned(git):
            progress("Cloning submodules")
            origin, warnings = submodules.clone_with_access(origin, list(inner), widen)
        if git.script(SET_UP_LFS):
            progress("Downloading Git LFS files")
            warnings += lfs.download(origin, "lfs", "pull")
            if inner:
                warnings += lfs.download(
                    origin, "submodule", "foreach", "--recursive", "git lfs pull"
                )
        return Cloned(base, base_commit, list(dict.fromkeys(warnings)), taken, is_default)


def choose_base(origin: Origin, name: str) -> str:
    """The remote branch that `name` means, or the default branch if `name` is empty."""
    name = branch_name(name) if name else origin.default_branch()
    if name in origin.heads or not origin.heads:
        return name
    # People copy names such as origin/main from their own checkouts.
    if (meant := name.removeprefix("origin/")) in origin.heads:
        return meant
    raise origin.git.failure(
        f"It has no branch “{name}”. Choose one of: {listed(sorted(origin.heads))}."
    )


def require_free_branch(origin: Origin, branch: str, *, base: str) -> None:
    """Refuses a new branch whose name clashes with a branch of the remote.

    The task would otherwise take over somebody's branch, or could never push.
    """
    if clash := clash_among(branch, [*origin.heads, base]):
        raise GitError(
            f"{clash} A task keeps its branch’s name, so start a new task with another, or rename "
            "that branch and retry."
        )
