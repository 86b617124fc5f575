"""Turns whatever state the agent left into one commit on the task's branch, in the sandbox."""

from dataclasses import dataclass

from tasks.git import submodules
from tasks.git.base import Base, fork_point
from tasks.git.checkpoints import forget_kept_index
from tasks.git.commands import CLEAR_STALE_LOCKS, Git, branch_name, commit_message
from tasks.git.encoding import decode, encode_path, join_paths, split_paths
from tasks.git.errors import Conflicted, listed
from tasks.git.hooks import RETURN_FROM_HOOKS
from tasks.git.ignored import in_the_way_of_merge
from tasks.git.markers import added_markers
from tasks.git.unfinished import unfinished

STOPS_LIMIT = 100
# The message of a temporary commit, which holds what was uncommitted while an operation runs.
# It is undone afterwards, or else given the message of the push that takes it.
TEMPORARY = "Save work before syncing"

# Undoes an unpushed temporary commit at the tip, and a merge that was needed for its sake alone.
UNCOMMIT = """
is_temporary() {
    [ "$(git log -1 --format=%B "$1" --)" = "$message" ] &&
        [ "$(git rev-list -1 "$1" --not --remotes --)" ]
}
message=$1
read -r tip first second < <(git rev-list -1 --parents HEAD -- 2>/dev/null) || exit 0
if [ -z "$second" ] && is_temporary "$tip"; then
    if [ "$first" ]; then git update-ref HEAD "$first"; else git update-ref -d HEAD; fi
elif [ "$second" ] && is_temporary "$first" && git merge-base --is-ancestor "$first^" "$second" &&
    [ "$(git rev-list -1 "$tip" --not --remotes --)" ]
then
    git update-ref HEAD "$second"
fi 2>/dev/null
"""

HAS_MARKERS = """
has_markers() { [ -f "./$1" ] && grep -Eqs '^(<{7,}|>{7,}) ' "./$1"; }
"""

# Removing the markers resolves a conflict. Where git could write none (a deletion, a binary file,
# a link), the file must be changed or staged, or one side would be dropped unseen.
UNRESOLVED = """
is_untouched() {
    ours=$(git rev-parse --quiet --verify ":2:$1") || true
    theirs=$(git rev-parse --quiet --verify ":3:$1") || true
    [[ $ours$theirs && ( -e ./$1 || -L ./$1 ) ]] || return 1
    [[ -f ./$1 && ! -L ./$1 ]] || return 0
    if [[ $ours && $theirs && $(git diff --numstat "$ours" "$theirs" --) != -* ]]; then
        [[ $(git check-attr merge -- "$1") =~ (unset|binary)$ ]] || return 1
    fi
    [[ "$ours $theirs" == *$(git hash-object -- "$1")* ]]
}
while IFS= read -rd '' path; do
    if has_markers "$path" || is_untouched "$path"; then printf '%s\\0' "$path"; fi
done
"""

LEFT_BRANCHES = """
git for-each-ref --no-merged=HEAD --format='%(refname:lstrip=2)' refs/heads | while read -r name; do
    [ -z "$(git rev-list -1 "refs/heads/$name" --not HEAD --remotes --)" ] || printf '%s\\0' "$name"
done
"""


@dataclass(frozen=True)
class Committed:
    commit: str  # "" when there is neither a commit nor a file
    warnings: list[str]


def commit_work(git: Git, *, branch: str, message: str) -> Committed:
    """Raises `Conflicted`, leaving the work tree for the agent, rather than commit a conflict."""
    branch = branch_name(branch)
    git.script(CLEAR_STALE_LOCKS + RETURN_FROM_HOOKS)
    warnings = _finish_operations(git)
    uncommit(git)
    warnings += _stage(git)
    commit_staged(git, message)
    warnings += _return_to(git, branch)
    # The real index is complete now, and knows what the files cannot show: `add --renormalize`.
    forget_kept_index(git)
    return Committed(git.resolve("HEAD"), list(dict.fromkeys(warnings)))


def commit_staged(git: Git, message: str) -> None:
    if not git.succeeds("diff", "--cached", "--quiet", "--ignore-submodules=none"):
        git("commit", "--quiet", "--cleanup=whitespace", "--file=-", stdin=commit_message(message))


def uncommit(git: Git) -> None:
    """Leave the files of a temporary commit uncommitted again."""
    git.script(UNCOMMIT, TEMPORARY)


def left_out(git: Git, base: Base | str) -> list[str]:
    """Warnings about work that the branch does not carry, or should not."""
    warnings = []
    if names := split_paths(git.script(LEFT_BRANCHES)):
        warnings.append(f"Commits on other branches were not pushed: {listed(names)}.")
    if git.resolve("refs/stash"):
        warnings.append("Changes that the agent stashed were not pushed.")
    if paths := submodules.with_own_work(git):
        warnings.append(
            f"Work inside submodules or nested repositories was not pushed: {listed(paths)}."
        )
    if paths := added_markers(git, fork_point(Base.of(base).tell(git)), "HEAD"):
        warnings.append(f"These files seem to hold conflict markers: {listed(paths)}.")
    return warnings


def merge_in(git: Git, commit: str, message: str) -> list[str]:
    """Merge `commit` into HEAD. Return the files that conflict, leaving the merge open if any."""
    # Git's own --no-overwrite-ignore holds only for a fast-forward.
    refuse_overwriting(git, in_the_way_of_merge(git, commit))
    options = ["--quiet", "--ff", "--commit", "--no-squash", "--allow-unrelated-histories"]
    return until_conflict(git, "merge", *options, "-m", message, commit)


def refuse_overwriting(git: Git, ignored: list[str]) -> None:
    if ignored:
        raise git.failure(
            f"The incoming commits would overwrite files that git ignores here: {listed(ignored)}. "
            "Ask the agent to move them away, then try again."
        )


def until_conflict(git: Git, *command: str) -> list[str]:
    """Run a merge or a rebase. Return the files that conflict, if that is what stopped it."""
    result = git.attempt(*command)
    conflicts = _conflicts(git) if result.code else []
    if not conflicts:
        git.checked(result)
    return conflicts


def _conflicts(git: Git, *options: str) -> list[str]:
    entries = split_paths(git("ls-files", "-z", "--unmerged", *options))
    return list(dict.fromkeys(entry.partition("\t")[2] for entry in entries))


def _stage(git: Git) -> list[str]:
    # Git would record a nested repository as a link to a commit that nobody else has.
    nested = [b":(exclude,literal)" + encode_path(path) for path in submodules.nested(git)]
    options = ["--all", "--ignore-errors", "--pathspec-from-file=-", "--pathspec-file-nul"]
    result = git.attempt("add", "--sparse", *options, stdin=b"\0".join([b".", *nested]))
    if result.code == 1:
        return [f"Some files could not be committed. {git.said(result)}"]
    git.checked(result)
    return []


def _finish_operations(git: Git) -> list[str]:
    """Carry a half-done merge, rebase or the like to its end, if its conflicts are resolved."""
    warnings: list[str] = []
    for _ in range(STOPS_LIMIT):
        operation = unfinished(git)
        # Staging a file with its markers does not resolve it; git remembers that it conflicted.
        suspects = join_paths(_conflicts(git, *(["--resolve-undo"] if operation else [])))
        if suspects and (
            paths := split_paths(git.script(HAS_MARKERS + UNRESOLVED, stdin=suspects))
        ):
            raise _conflicted(git, operation, paths)
        if not operation:
            return warnings
        warnings += _stage(git)
        _continue(git, operation)
        if operation != "merge":
            warnings.append(f"The agent left a git {operation} half done, and it was completed.")
    raise git.failure("A rebase is half done and keeps stopping. Ask the agent to finish it.")


def _continue(git: Git, operation: str) -> None:
    result = git.attempt(operation, "--continue")
    if result.code and (conflicts := _conflicts(git)):
        raise _conflicted(git, operation, conflicts)
    if result.code:
        raise git.failure(
            f"A git {operation} is half done. Ask the agent to finish or abort it. "
            + git.said(result)
        )


def _conflicted(git: Git, operation: str, paths: list[str]) -> Conflicted:
    state = f"A git {operation} is half done, with" if operation else "There are"
    return Conflicted(
        f"Could not {git.purpose}. {state} unresolved conflicts in {listed(paths)}. "
        "Ask the agent to resolve and stage them, then try again.",
        paths,
    )


def _return_to(git: Git, branch: str) -> list[str]:
    """Bring the work of another branch, or of a detached HEAD, onto the task's own."""
    current = decode(git("branch", "--show-current")).strip()
    if current == branch:
        return []
    head, own = git.resolve("HEAD"), git.resolve(f"refs/heads/{branch}")
    place = f"the branch {listed([current])}" if current else "a detached HEAD"
    if own and not (head and git("rev-list", "-1", head, "--not", own, "--remotes", "--")):
        git("switch", "--quiet", branch)
        return [f"The agent was on {place}, which held no new work. It is back on {branch}."]
    if not head:
        git("symbolic-ref", "HEAD", f"refs/heads/{branch}")
        return []
    # The branch moves last, so that no commit is out of reach if this is interrupted.
    if own and (conflicts := merge_in(git, own, f"Merge {branch}")):
        raise _conflicted(git, "merge", conflicts)
    git("switch", "--quiet", "--force-create", branch)
    return [f"The agent worked on {place}. That work is now on {branch}."]
