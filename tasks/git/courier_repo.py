"""A courier's own repository. It borrows the task's objects, and not its refs or settings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from sandboxes.scripts import read_script
from tasks.git.commands import Git, object_id, revision_range
from tasks.git.connection import Origin

CONFIG = (
    # By default git lists an alternate's refs by running there, under the agent's settings.
    ("core.alternateRefsCommand", "true"),
    ("fetch.recurseSubmodules", "false"),
    # Indexes that the sandbox wrote could lie about history.
    ("core.commitGraph", "false"),
    ("core.multiPackIndex", "false"),
    ("pack.useBitmaps", "false"),
    # A merge checks out only the .gitattributes files that control it, and creates no link.
    ("core.sparseCheckout", "true"),
    ("core.symlinks", "false"),
)

BORROW = read_script(__file__, "create_courier_repo")
USE_FETCHED_TIPS = read_script(__file__, "use_fetched_tips")
VERIFY = read_script(__file__, "verify_commits")

PACK = read_script(__file__, "write_pack")


@dataclass(frozen=True)
class Tips:
    """The remote's commits for a task's base and branch; "" where there is no such branch."""

    base: str = ""
    branch: str = ""


def borrow(origin: Origin, commit: str, *, branch: str, base: str) -> tuple[Origin, Tips]:
    """Creates the courier's repository with the task's `commit`, and fetches base and branch."""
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
        origin.transfer("fetch", "--quiet", "--no-tags", "origin", *refspecs.values())
    tips = git.script(USE_FETCHED_TIPS).split(b",")
    return origin, Tips(*(object_id(tip) if tip else "" for tip in tips))


def is_part_of(git: Git, commit: str, histories: Sequence[str]) -> bool:
    """Whether `commit` is reachable from any of `histories`.

    The commits are verified against their ids, because the sandbox could have forged them.
    """
    if commit in histories:
        return True
    if git.count([commit], without=histories):
        return False
    git.script(VERIFY, stdin=revision_range(histories, []))
    return True


def copy_to_sandbox(
    origin: Origin, task: Git, commits: Sequence[str], *, have: Sequence[str]
) -> None:
    """Copies commits that the courier has fetched or made into the task's repository."""
    git = origin.git
    if not git.count(commits, without=have):
        return
    pack = "commits.pack"
    revisions = revision_range(commits, have)
    git.script(PACK, f"{git.shell.inbox}/{pack}", stdin=revisions)
    task.script('git index-pack --stdin <"$1"', f"{task.shell.inbox}/{pack}")
    git.script('rm -f "$1"', f"{git.shell.inbox}/{pack}")
