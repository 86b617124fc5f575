"""Turns a cached clone, in which a setup script has run, into the checkout of a new task.

The repository's code has run in that clone, so the courier only borrows its objects, as in a sync.
"""

import re
from collections.abc import Mapping, Sequence

from sandboxes.daemon import shell_of
from sandboxes.models import Sandbox
from sandboxes.scripts import read_script
from tasks.git import lfs
from tasks.git.base_branch import BASE_REF
from tasks.git.cloning import Cloned, choose_base, require_free_branch
from tasks.git.commands import Git, branch_name, object_id, revision_range
from tasks.git.connection import Origin, connect
from tasks.git.courier_repo import borrow
from tasks.git.errors import GitError, listed
from tasks.git.remotes import Remote

HEADS = "refs/remotes/origin/"

DIFFERING = read_script(__file__, "list_cache_differences")
CHECK_OUT = read_script(__file__, "check_out_cached_clone")


class CachedCloneOutdated(GitError):
    """The cached clone cannot be used. The message says why."""


def update_clone(
    sandbox: Sandbox,
    remote: Remote,
    *,
    base: str,
    branch: str,
    watched: Sequence[str],
    is_new: bool = False,
) -> Cloned:
    """Updates a cached clone, with the same result as `clone`.

    Raises `CachedCloneOutdated` if a submodule, or a file that matches `watched`, has changed.
    """
    task = Git(shell_of(sandbox), "update the clone")
    try:
        known = list_refs(task, HEADS, BASE_REF)
        old = known.pop(BASE_REF)
    except (GitError, KeyError):
        raise CachedCloneOutdated("The cached clone cannot be read.") from None
    known.pop(f"{HEADS}HEAD", None)
    warnings: list[str] = []
    with connect(sandbox, remote, "fetch from the repository") as origin:
        if not origin.heads:
            raise CachedCloneOutdated("The repository has become empty.")
        base = choose_base(origin, base)
        if is_new:
            require_free_branch(origin, branch, base=base)
        heads = {f"{HEADS}{name}": commit for name, commit in origin.heads.items()}
        wanted = origin.heads.get(branch) or origin.heads[base]
        if heads != known or wanted != old:
            origin, _ = borrow(origin, old, branch=branch, base=base)
            heads = _fetch_refs(origin, task, known)
            wanted = heads.get(f"{HEADS}{branch}") or heads[f"{HEADS}{base}"]
            patterns = [f":(glob)**/{name}" for name in watched]
            if differing := task.script(DIFFERING, old, wanted, *patterns):
                names = differing.decode(errors="replace").splitlines()
                raise CachedCloneOutdated(f"The cache was made with another {listed(names)}.")
            warnings = _fetch_lfs(origin, task, old, wanted)
    base_commit = heads[f"{HEADS}{base}"]
    try:
        task.script(CHECK_OUT, base, base_commit, branch_name(branch), wanted)
    except GitError as error:
        raise CachedCloneOutdated(str(error)) from error
    taken = heads.get(f"{HEADS}{branch}", "")
    return Cloned(base, base_commit, warnings, taken, base == origin.default_branch())


def list_refs(git: Git, *patterns: str) -> dict[str, str]:
    listing = git("for-each-ref", "--format=%(objectname) %(refname)", *patterns)
    found = re.findall(r"^(\w+) (.+)$", listing.decode(errors="surrogateescape"), re.M)
    return {name: object_id(commit) for commit, name in found}


def _fetch_refs(origin: Origin, task: Git, known: Mapping[str, str]) -> dict[str, str]:
    """Fetches the remote's branches and tags, copies them to the sandbox, and returns them."""
    git = origin.git
    # With refs for the commits that the task has, the remote does not send them again.
    git.attempt("update-ref", "--stdin", stdin=_updates(known))
    origin.transfer("fetch", "--quiet", "--prune", "--tags", "origin", f"+refs/heads/*:{HEADS}*")
    fetched = list_refs(git, HEADS, "refs/tags")
    fetched.pop(f"{HEADS}HEAD", None)
    pack = f"{git.shell.inbox}/catch-up.pack"
    revisions = revision_range(list(fetched.values()), list(known.values()))
    git.script('git pack-objects --quiet --revs --stdout >"$1"', pack, stdin=revisions)
    task.script('git index-pack --stdin <"$1"', f"{task.shell.inbox}/catch-up.pack")
    git.script('rm -f "$1"', pack)
    # Deletions run first, because a branch "a" may have been replaced by a branch "a/b".
    gone = "".join(f"delete {name}\n" for name in known.keys() - fetched.keys())
    task("update-ref", "--stdin", stdin=gone.encode(errors="surrogateescape"))
    task("update-ref", "--stdin", stdin=_updates(fetched))
    return fetched


def _updates(refs: Mapping[str, str]) -> bytes:
    lines = (f"update {name} {commit}\n" for name, commit in refs.items())
    return "".join(lines).encode(errors="surrogateescape")


def _fetch_lfs(origin: Origin, task: Git, old: str, new: str) -> list[str]:
    git = origin.git
    old_tree, new_tree = git("rev-parse", f"{old}^{{tree}}", f"{new}^{{tree}}").decode().split()
    if not (oids := lfs.objects_between(git, [new_tree], without=[old_tree])):
        return []
    warnings = lfs.download(origin, "lfs", "fetch", "origin", new)
    lfs.copy(git, oids, lfs.store_of("."), f"{git.shell.inbox}/catch-up")
    lfs.copy(task, oids, f"{task.shell.inbox}/catch-up", lfs.store_of("."))
    git.script('rm -rf "$1"', f"{git.shell.inbox}/catch-up")
    return warnings
