"""The first clone: the one time that a courier writes to a task's work tree."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from sandboxes.models import Sandbox
from tasks.git import lfs, submodules
from tasks.git.base import BASE_REF
from tasks.git.commands import branch_name, object_id
from tasks.git.errors import GitError, listed
from tasks.git.origin import Origin, connect
from tasks.git.ref_names import clash_among
from tasks.git.remotes import Remote

# Prints the commit of the base and that of the branch, where the remote has them.
CHECK_OUT = f"""
base=$1 branch=$2
remote_commit() {{
    git rev-parse --quiet --verify "refs/remotes/origin/$1^{{commit}}" || [ $? = 1 ]
}}
base_commit=$(remote_commit "$base")
taken=$(remote_commit "$branch")
git config foundry.base "$base"
if [ "$base_commit" ]; then
    git update-ref {BASE_REF} "$base_commit"
    git checkout --quiet --force -B "$branch" "${{taken:-$base_commit}}" -- >&2
else
    git symbolic-ref HEAD "refs/heads/$branch"
fi
printf %s "$base_commit,$taken"
"""

# Prints something if the repository uses LFS. The sandbox has no credential, so there a missing
# object must not stop a checkout.
SET_UP_LFS = """
if git grep --quiet --recurse-submodules filter=lfs -- '*.gitattributes'; then echo used; fi
exec >&2
command -v git-lfs >/dev/null || exit 0
set_up='git lfs install --local --skip-repo && git config lfs.skipDownloadErrors true'
eval "$set_up"
[ ! -e .gitmodules ] || git submodule foreach --recursive "$set_up" || true
"""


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
    widen: submodules.Widen = lambda urls: None,
    is_new: bool = False,
) -> Cloned:
    """Replace whatever is in the work tree. Only for one in which no agent has run yet.

    `widen` is given the submodules' addresses, and may return a remote whose token covers them.
    With `is_new` the branch is yet to be made, so it is refused if the remote has one in its way.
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
        origin.talk("clone", *options, "--", origin.url, workspace)

        git = replace(origin.git, cwd=workspace)
        origin = replace(origin, git=git)
        if remote.branch_ref:
            refspec = f"+{remote.branch_ref}:refs/remotes/origin/{branch}"
            origin.talk("fetch", "--quiet", "--no-tags", "origin", refspec)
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
    """Or else a new task would take somebody's branch for its own, or could never push."""
    if clash := clash_among(branch, [*origin.heads, base]):
        raise GitError(
            f"{clash} A task keeps its branch’s name, so start a new task with another, or rename "
            "that branch and retry."
        )
