"""Repositories inside the work tree: submodules, and ones that the agent made or cloned."""

import re
from collections.abc import Callable
from dataclasses import replace

from sandboxes.scripts import read_script
from tasks.git.commands import TRANSFER_TIMEOUT_SECONDS, Git
from tasks.git.connection import Origin
from tasks.git.encoding import decode_path, join_paths, split_paths
from tasks.git.errors import listed
from tasks.git.remotes import Remote, diagnosis, signed_in

# Takes the submodules' URLs. Returns a remote whose token covers them too, or None.
WidenToken = Callable[[list[str]], Remote | None]

MOST_LEVELS = 5
MOST_ADDRESSES = 200

GITLINK = re.compile(rb"160000 (\w+) 0\t([^\0]+)")

LIST_GITLINKS = read_script(__file__, "list_gitlinks")
USE_LOCAL_COPIES = read_script(__file__, "use_local_submodules")
ADDRESSES = read_script(__file__, "list_submodule_urls")

# A pinned commit may be on no branch. This ref keeps it from counting as the agent's work.
MARK_AS_FETCHED = "git update-ref refs/remotes/pinned/HEAD HEAD"

CHANGED = read_script(__file__, "list_changed_submodules")
FOLLOW = read_script(__file__, "update_submodules")


def pinned(git: Git) -> dict[str, bytes]:
    """Each submodule's path, with the commit that the index records for it."""
    entries = git.script(LIST_GITLINKS)
    return {decode_path(path): commit for commit, path in GITLINK.findall(entries)}


def nested(git: Git) -> list[str]:
    """Untracked folders that are repositories of their own."""
    untracked = split_paths(git("ls-files", "-z", "--others", "--exclude-standard"))
    return [path.removesuffix("/") for path in untracked if path.endswith("/")]


def with_own_work(git: Git) -> list[str]:
    """The inner repositories that hold work which no commit of the outer one can carry."""
    paths = join_paths(list(pinned(git)))
    return nested(git) + (split_paths(git.script(CHANGED, stdin=paths)) if paths else [])


def clone_with_access(
    origin: Origin, paths: list[str], widen: WidenToken
) -> tuple[Origin, list[str]]:
    """Runs `clone_all`, and retries with a wider token for each level of submodules that fails."""
    warnings = clone_all(origin, paths)
    asked: list[str] = []
    for _ in range(MOST_LEVELS):
        if not warnings:
            break
        lines = origin.git.script(ADDRESSES).decode(errors="replace").splitlines()
        urls = sorted({line.rpartition(" ")[2] for line in lines})[:MOST_ADDRESSES]
        if urls == asked or (remote := widen(asked := urls)) is None:
            break
        git = signed_in(origin.git.shell, remote, origin.git.purpose)
        origin = replace(origin, remote=remote, git=replace(git, cwd=origin.git.cwd))
        warnings = clone_all(origin, paths)
    return origin, warnings


def clone_all(origin: Origin, paths: list[str]) -> list[str]:
    """Clones each submodule of a new clone. Returns a warning for each that stays empty."""
    local = origin.remote.kind == "path"
    protocols = "http:https:ssh:file" if local else "http:https:ssh"
    git = replace(origin.git, env={**origin.git.env, "GIT_ALLOW_PROTOCOL": protocols})
    if local:
        git.script(USE_LOCAL_COPIES, origin.url)
    warnings = []
    update = ["git", "--literal-pathspecs", "submodule", "update", "--init", "--recursive", "--"]
    for path in paths:
        result = git.run(
            ["xargs", "-0", *update], stdin=join_paths([path]), timeout=TRANSFER_TIMEOUT_SECONDS
        )
        if result.code:
            warnings.append(
                f"The submodule {listed([path])} could not be cloned. {diagnosis(git, result)}"
            )
    git.attempt("submodule", "foreach", "--recursive", MARK_AS_FETCHED)
    return warnings


def check_out_pinned(git: Git, moved: list[str]) -> list[str]:
    """Checks out the submodules' new commits in the sandbox. Returns warnings."""
    if not moved:
        return []
    git = replace(
        git, env={**git.env, "GIT_SSH_COMMAND": "ssh -oBatchMode=yes -oConnectTimeout=15"}
    )
    if behind := split_paths(git.script(FOLLOW, MARK_AS_FETCHED, stdin=join_paths(moved))):
        return [
            f"The submodules {listed(behind)} moved to commits that the sandbox cannot fetch. "
            "The branch records the new commits, but their folders are as they were."
        ]
    return []
