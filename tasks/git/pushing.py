"""Push and merge: the two ways in which a task's work reaches the remote."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from sandboxes.daemon import shell_of
from sandboxes.models import Sandbox
from sandboxes.shell import SandboxError
from tasks.git import submodules
from tasks.git.base import Base
from tasks.git.base_update import Record, move, note_landing, settle, take_fetched
from tasks.git.commands import Author, Git
from tasks.git.courier_commits import NO_RULES, Rules, new_commit
from tasks.git.courier_repo import Tips, borrow
from tasks.git.diffs import differing_paths
from tasks.git.errors import GitError, NothingToMerge, listed
from tasks.git.hooks import Hooks
from tasks.git.merge_check import merged_tree, require_shown, rewritten, what_is_shown
from tasks.git.merged_work import Landing, PastMerge, find_landing
from tasks.git.origin import Origin, connect
from tasks.git.outgoing import Announce, Outgoing, outgoing, run_hooks
from tasks.git.push_ref import send
from tasks.git.remotes import Remote
from tasks.git.three_way import replay

METHODS = ("merge", "squash", "rebase", "fast-forward")


@dataclass(frozen=True)
class Pushed:
    commit: str  # "" if a merge could not push the branch too
    warnings: list[str]
    is_new: bool = field(default=True, compare=False)  # whether the remote lacked it
    used_message: bool = field(default=True, compare=False)
    rewritten_tree: str = field(default="", compare=False)  # the files, if hooks changed any


@dataclass(frozen=True)
class Merged:
    commit: str  # the base's first commit with the work
    pushed: Pushed
    is_new: bool = field(default=True, compare=False)  # whether this call sent that commit
    landing: Landing | None = field(default=None, compare=False)


def push(
    sandbox: Sandbox,
    remote: Remote,
    *,
    branch: str,
    base: Base | str,
    author: Author,
    message: str,
    known: Sequence[str],
    announce: Announce = lambda commit: None,
    rules: Rules = NO_RULES,
    hooks: Hooks | None = None,
) -> Pushed:
    """Commit what is uncommitted, and push. Of the remote's commits only `known` are replaced.

    `announce` is told the commit just before the remote is.
    """
    base = Base.of(base)
    task = base.tell(Git(shell_of(sandbox), "push").by(author))
    with outgoing(task, branch=branch, base=base, message=message, rules=rules) as work:
        run_hooks(work, hooks)
        used_message = work.needs_message
        with connect(sandbox, remote, task.purpose, pushing=True) as origin:
            origin, tips = borrow(origin, work.commit, branch=branch, base=base.name)
            work.require_not_overtaken(origin, tips, known)
            commit = work.finish(origin, tips)
            work.send_branch(origin, tips, announce)
    return Pushed(commit, work.warnings, commit != tips.branch, used_message, work.rewritten_tree)


def merge(
    sandbox: Sandbox,
    remote: Remote,
    *,
    branch: str,
    base: Base | str,
    author: Author,
    message: str,
    known: Sequence[str],
    method: str = "merge",
    announce: Announce = lambda commit: None,
    rules: Rules = NO_RULES,
    hooks: Hooks | None = None,
    seen: str = "",
    allow_markers: bool = False,
    announce_merge: Announce = lambda commit: None,
    record: Record = lambda base, landing: None,
    past: PastMerge | None = None,
) -> Merged:
    """Change the base by exactly what Changes shows, and then push the branch. Or send nothing.

    `seen` is the tree that a person has reviewed, and then no other is merged. A sync must follow,
    for the task to go on from the merged base.
    """
    base = Base.of(base)
    task = base.tell(Git(shell_of(sandbox), "merge").by(author))
    if method not in METHODS:
        raise task.failure(f"The method must be one of {', '.join(METHODS)}.")
    shown = what_is_shown(task, seen)
    with outgoing(task, branch=branch, base=base, message=message, rules=rules) as work:
        require_shown(task, shown=shown, committed=(work.fork, work.commit))
        run_hooks(work, hooks, method=method)
        if seen and work.rewritten:
            cause = f"The commit hooks changed {listed(work.rewritten)}."
            raise task.failure(f"{cause} Look at Changes, then merge again.")
        with connect(sandbox, remote, task.purpose, pushing=True) as origin:
            origin, tips = borrow(origin, work.commit, branch=branch, base=base.name)
            origin = replace(origin, git=origin.git.by(author))
            if not tips.base and (base.tip or task.resolve(f"refs/remotes/origin/{base.name}")):
                raise task.failure(f"The branch {base.name} is no longer in the repository.")
            work.require_not_overtaken(origin, tips, known)
            git = origin.git
            landing = find_landing(
                git,
                fork=work.fork,
                work=work.commit,
                tip=tips.base,
                pushed=[*known, tips.branch],
                past=past,
            )
            if landing.is_whole:
                work.take_back()
                return Merged(landing.commit, Pushed(tips.branch, []), False, landing)
            _leave_out_landed(origin, tips, work, base.name, landing, record, is_seen=bool(seen))
            tree = merged_tree(
                git,
                fork=work.fork,
                work=work.commit,
                tip=tips.base,
                base=base.name,
                allow_markers=allow_markers,
            )
            used_message = method in ("merge", "squash") or work.needs_message
            work.finish(origin, tips)
            commit = _commit_for(git, work, tips.base, base.name, tree, method)
            announce(work.finished)
            announce_merge(commit)
            send(origin, commit, base.name)
            pushed = replace(_push_merged(origin, tips, work), used_message=used_message)
    covers = [*known, work.finished]
    landing = Landing(work.fork, work.finished, commit, is_whole=True, covers=covers)
    return Merged(commit, pushed, True, landing)


def _leave_out_landed(
    origin: Origin,
    tips: Tips,
    work: Outgoing,
    name: str,
    landing: Landing,
    record: Record,
    *,
    is_seen: bool,
) -> None:
    """See to it that the work starts from a commit of the base, and that there is any."""
    git, task = origin.git, work.task
    if git.tree_of(landing.since) == git.tree_of(work.commit):
        raise NothingToMerge(f"Nothing to merge: the task has no changes against {name}.")
    if landing.is_rewritten:
        raise rewritten(git, name)
    if landing.since == work.fork and git.is_ancestor(work.fork, tips.base):
        return
    base, before = Base(name, landing.since, tips.base), submodules.pinned(task)
    work.warnings += take_fetched(origin, task, tips, base=name, have=work.commit)
    note_landing(origin, task, landing, base, record)
    if landing.since != work.fork:
        part = f"{name} has some of what the task pushed, which Changes did not know."
        shown, rest = (differing_paths(git, old, work.commit) for old in (work.fork, landing.since))
        if is_seen or not set(rest) <= set(shown):
            raise task.failure(
                f"{part} Sync, look at the rest, then merge again.", next_step="sync"
            )
        work.warnings.append(f"{part} The rest was merged.")
    # Moving must not be a way round the check: the rest has to fit the base as it is shown.
    merged_tree(
        git, fork=landing.since, work=work.commit, tip=tips.base, base=name, allow_markers=True
    )
    if git.is_ancestor(landing.since, tips.base) and git.is_ancestor(landing.since, work.commit):
        work.fork = landing.since
        return
    work.warnings += move(origin, task, base, branch=work.branch, rebase=True).warnings
    work.warnings += settle(task, before)
    work.fork, work.commit = tips.base, task.resolve("HEAD")


def _commit_for(git: Git, work: Outgoing, tip: str, name: str, tree: str, method: str) -> str:
    """The commit that the base is to move to from `tip`."""
    if method == "squash":
        return new_commit(git, tree, [tip], work.message, work.rules)
    if not tip:
        return work.finished
    if method == "merge":
        return new_commit(git, tree, [tip, work.finished], work.message, work.rules)
    if method == "fast-forward":
        if git.is_ancestor(tip, work.finished):
            return work.finished
        cause = f"{name} has moved on, so it cannot be fast-forwarded. Sync, then merge again."
        raise git.failure(cause, next_step="rebase")
    if last := replay(git, work.finished, since=work.fork, onto=tip, tree=tree, rules=work.rules):
        return last
    raise git.failure(
        f"The task’s commits do not apply to {name} one by one. Squash them, or sync by rebase "
        "and then merge again.",
        next_step="rebase",
    )


def _push_merged(origin: Origin, tips: Tips, work: Outgoing) -> Pushed:
    """The base has the work, so whatever goes wrong now is only a warning."""
    try:
        work.send_branch(origin, tips, lambda commit: None)
    except (GitError, SandboxError) as error:
        cause = str(error).removeprefix("Could not merge. ")
        return Pushed("", [*work.warnings, f"The branch itself was not pushed. {cause}"])
    return Pushed(work.finished, work.warnings, rewritten_tree=work.rewritten_tree)
