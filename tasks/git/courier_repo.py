"""A courier's own repository, which borrows the task's objects and nothing else of its .git."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from tasks.git.commands import Git, object_id, revision_range
from tasks.git.origin import Origin

CONFIG = (
    # By default git lists an alternate's refs by running in its repository, under its settings.
    ("core.alternateRefsCommand", "true"),
    ("fetch.recurseSubmodules", "false"),
    # Indexes that the sandbox wrote could lie about history.
    ("core.commitGraph", "false"),
    ("core.multiPackIndex", "false"),
    ("pack.useBitmaps", "false"),
    # A merge checks out nothing but the attributes that steer it, and no link.
    ("core.sparseCheckout", "true"),
    ("core.symlinks", "false"),
)

BORROW = """
folder=$1 task=$2/.git format=$3 url=$4 commit=$5
if [ -L "$task" ] || [ ! -d "$task" ] || [ -L "$task/lfs" ] ||
    [ -e "$task/objects/info/alternates" ] ||
    [ -n "$(find "$task/objects" "$task/lfs/objects" ! -type f ! -type d 2>/dev/null)" ]
then
    echo elsewhere
    exit
fi
git init --quiet --template= --object-format="$format" "$folder"
cd "$folder"
printf '%s\\n' "$task/objects" >.git/objects/info/alternates
if [ -f "$task/shallow" ]; then grep -Ex '[0-9a-f]{40,64}' "$task/shallow" >.git/shallow || true; fi
git config remote.origin.url "$url"
[ -z "$commit" ] || git update-ref refs/heads/task "$commit"
"""

# Git walks history without checking that commits match their ids, unless each is named.
VERIFY = """
git rev-list --ignore-missing --stdin |
    git rev-list --quiet --no-walk --verify-objects --filter=tree:0 --stdin
"""

PACK = 'rm -f "$1"; git pack-objects --quiet --revs --stdout >"$1"'


@dataclass(frozen=True)
class Tips:
    """The remote's commits for a task's base and branch; "" where there is no such branch."""

    base: str = ""
    branch: str = ""


def borrow(origin: Origin, commit: str, *, branch: str, base: str) -> tuple[Origin, Tips]:
    """Make the repository, holding the task's `commit` and the remote's base and branch."""
    git = origin.git
    folder = f"{git.shell.scratch}/repository"
    any_id = commit or next(iter(origin.heads.values()), "")
    algorithm = "sha256" if len(any_id) == 64 else "sha1"
    commit = commit and object_id(commit)
    if git.script(BORROW, folder, git.shell.workspace, algorithm, origin.url, commit):
        raise git.failure(
            "The task's .git folder points outside itself, through a symbolic link or an "
            "alternates file. Ask the agent to make it a self-contained repository."
        )
    git = replace(git, cwd=folder, config=[*git.config, *CONFIG])
    origin = replace(origin, git=git)

    names = {"base": base, "branch": branch}
    refspecs = {
        role: f"+refs/heads/{name}:refs/fetched/{role}"
        for role, name in names.items()
        if name in origin.heads
    }
    if origin.remote.branch_ref:
        refspecs["branch"] = f"+{origin.remote.branch_ref}:refs/fetched/branch"
    if refspecs:
        origin.talk("fetch", "--quiet", "--no-tags", "origin", *refspecs.values())
    tips = Tips(**{role: git.resolve(f"refs/fetched/{role}") for role in refspecs})
    if tips.base:
        # Git LFS reads .lfsconfig from HEAD. It is the remote's that counts, not the agent's.
        git("update-ref", "--no-deref", "HEAD", tips.base)
    return origin, tips


def is_part_of(git: Git, commit: str, histories: Sequence[str]) -> bool:
    """Whether `commit` leads to any of `histories`, without taking borrowed objects on trust."""
    if commit in histories:
        return True
    if git.count([commit], without=histories):
        return False
    git.script(VERIFY, stdin=revision_range(histories, []))
    return True


def hand_over(origin: Origin, task: Git, commits: Sequence[str], *, have: Sequence[str]) -> None:
    """Copy commits that the courier has fetched or made into the task's repository."""
    git = origin.git
    if not git.count(commits, without=have):
        return
    pack = "commits.pack"
    revisions = revision_range(commits, have)
    git.script(PACK, f"{git.shell.inbox}/{pack}", stdin=revisions)
    task.script('git index-pack --stdin <"$1"', f"{task.shell.inbox}/{pack}")
    git.script('rm -f "$1"', f"{git.shell.inbox}/{pack}")
