"""Commits whatever state the agent left to the task's branch, in the sandbox."""

from dataclasses import dataclass

from sandboxes.scripts import read_script
from sandboxes.shell import Shell
from tasks.git import submodules
from tasks.git.base_branch import Base, fork_point
from tasks.git.checkpoints import remove_cached_index
from tasks.git.commands import Author, Git, branch_name, commit_message
from tasks.git.conflicts import added_markers, unfinished
from tasks.git.encoding import decode, encode_path, join_paths, split_paths
from tasks.git.errors import Conflicted, listed
from tasks.git.ignored_files import in_the_way_of_merge

MOST_REBASE_STOPS = 100
# The message of a temporary commit, which holds the uncommitted work while an operation runs. The
# commit is undone afterwards, unless a push sends it under the push's own message.
TEMPORARY_MESSAGE = "Save work before syncing"

RECOVER_FROM_CRASH = read_script(__file__, "recover_from_crash")
COMMIT_STAGED = read_script(__file__, "commit_staged")
UNCOMMIT = read_script(__file__, "uncommit")

UNRESOLVED = read_script(__file__, "list_unresolved")
LEFT_BRANCHES = read_script(__file__, "list_unpushed_branches")
SET_AUTHOR = read_script(__file__, "set_author")


@dataclass(frozen=True)
class Committed:
    commit: str  # "" when there is neither a commit nor a file
    warnings: list[str]


def set_author(shell: Shell, author: Author) -> None:
    """Sets the author of the commits that the agent or a person in the terminal makes."""
    Git(shell, "set the author of commits").by(author).script(SET_AUTHOR)


def commit_work(git: Git, *, branch: str, message: str) -> Committed:
    """Commits all work to `branch`, after finishing any merge or rebase that is half done.

    An unresolved conflict raises `Conflicted`, and stays in the work tree for the agent.
    """
    branch = branch_name(branch)
    git.script(RECOVER_FROM_CRASH)
    warnings = _finish_operations(git)
    uncommit(git)
    warnings += _stage(git)
    commit_staged(git, message)
    warnings += _return_to_branch(git, branch)
    # The cached index is dropped because only the real one reflects `git add --renormalize`.
    remove_cached_index(git)
    return Committed(git.resolve("HEAD"), list(dict.fromkeys(warnings)))


def commit_staged(git: Git, message: str) -> None:
    git.script(COMMIT_STAGED, stdin=commit_message(message))


def uncommit(git: Git) -> None:
    """Undoes a temporary commit, so that its changes are uncommitted again."""
    git.script(UNCOMMIT, TEMPORARY_MESSAGE)


def left_out(git: Git, base: Base | str) -> list[str]:
    """`push_warnings`, for a caller that does not have the fork point."""
    return push_warnings(git, fork_point(Base.of(base).apply_to(git)))


def push_warnings(git: Git, fork: str) -> list[str]:
    """Warnings about work that a push leaves out, and about conflict markers that it includes."""
    warnings = []
    if names := split_paths(git.script(LEFT_BRANCHES)):
        warnings.append(f"Commits on other branches were not pushed: {listed(names)}.")
    if git.resolve("refs/stash"):
        warnings.append("Changes that the agent stashed were not pushed.")
    if paths := submodules.with_own_work(git):
        warnings.append(
            f"Work inside submodules or nested repositories was not pushed: {listed(paths)}."
        )
    if paths := added_markers(git, fork, "HEAD"):
        warnings.append(f"These files seem to hold conflict markers: {listed(paths)}.")
    return warnings


def merge_in(git: Git, commit: str, message: str) -> list[str]:
    """Merges `commit` into HEAD. On a conflict, leaves the merge open and returns the files."""
    # Git's own --no-overwrite-ignore works only for a fast-forward.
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
    """Runs a merge or a rebase. Returns the files that conflict, if a conflict stopped it."""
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
        return [f"Some files could not be committed. {git.error_text(result)}"]
    git.checked(result)
    return []


def _finish_operations(git: Git) -> list[str]:
    """Completes an unfinished merge, rebase or the like, if its conflicts are resolved."""
    warnings: list[str] = []
    for _ in range(MOST_REBASE_STOPS):
        operation = unfinished(git)
        # A file staged with its markers is not resolved. --resolve-undo lists such files too.
        suspects = join_paths(_conflicts(git, *(["--resolve-undo"] if operation else [])))
        if suspects and (paths := split_paths(git.script(UNRESOLVED, stdin=suspects))):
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
            + git.error_text(result)
        )


def _conflicted(git: Git, operation: str, paths: list[str]) -> Conflicted:
    state = f"A git {operation} is half done, with" if operation else "There are"
    return Conflicted(
        f"Could not {git.purpose}. {state} unresolved conflicts in {listed(paths)}. "
        "Ask the agent to resolve and stage them, then try again.",
        paths,
    )


def _return_to_branch(git: Git, branch: str) -> list[str]:
    """Moves work from another branch, or from a detached HEAD, onto the task's branch."""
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
    # The branch moves last, so an interruption leaves no commit unreachable.
    if own and (conflicts := merge_in(git, own, f"Merge {branch}")):
        raise _conflicted(git, "merge", conflicts)
    git("switch", "--quiet", "--force-create", branch)
    return [f"The agent worked on {place}. That work is now on {branch}."]
