"""Work on its way out: committed, checked by hooks, finished, and taken back if refused."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from tasks.git import lfs
from tasks.git.attributes import require_filters
from tasks.git.base import Base, fork_point
from tasks.git.commands import Git, object_id
from tasks.git.committing import TEMPORARY, commit_staged, commit_work, left_out, uncommit
from tasks.git.courier_commits import Rules, finish_commits, has_temporary
from tasks.git.courier_repo import Tips, hand_over, is_part_of
from tasks.git.diffs import differing_paths
from tasks.git.errors import GitError, Overtaken, Unconfirmed, listed
from tasks.git.history import commits_between
from tasks.git.hooks import NONE_FOUND, HookRun, Hooks
from tasks.git.origin import Origin
from tasks.git.push_ref import send

Announce = Callable[[str], None]


@dataclass
class Outgoing:
    task: Git
    branch: str
    message: str
    rules: Rules
    commit: str  # with all of the work; what was uncommitted is in a temporary commit
    fork: str
    on_remote: list[str]  # commits that the sandbox has seen on the remote, on any branch
    warnings: list[str]
    rewritten: list[str] = field(default_factory=list)  # the files that hooks have changed
    rewritten_tree: str = ""
    finished: str = ""  # `commit`, with its message, trailers and signature

    @property
    def needs_message(self) -> bool:
        return has_temporary(self.task, self.commit, without=[self.fork, *self.on_remote])

    def check_files(self, run: HookRun, *, whole: bool) -> None:
        """Show the hooks what is not pushed yet or, if `whole`, all of the task's changes."""
        task, pushed = self.task, self.task.resolve(f"refs/remotes/origin/{self.branch}")
        builds_on_it = task.is_ancestor(self.fork, pushed) and task.is_ancestor(pushed, self.commit)
        since = pushed if pushed and builds_on_it and not whole else self.fork
        if not differing_paths(task, since, self.commit):
            return
        run.check_files(since)
        uncommit(task)
        commit_staged(task, TEMPORARY)
        before, self.commit = self.commit, task.resolve("HEAD")
        self.rewritten = differing_paths(task, before, self.commit)
        if self.rewritten:
            self.rewritten_tree = task.tree_of(self.commit)
            self.warnings.append(f"The commit hooks changed {listed(self.rewritten)}.")

    def check_messages(self, run: HookRun, *, of_commits: bool, own: bool) -> None:
        """`of_commits`: those that the agent made. `own`: ours, even with nothing to commit."""
        without = [self.fork, *self.on_remote]
        for commit in (
            commits_between(self.task, self.commit, without=without) if of_commits else []
        ):
            if len(commit.parents) < 2 and commit.message.strip() != TEMPORARY:
                run.check_message(self.rules.apply_to(commit.message), of_commit=commit.sha)
        if own or self.needs_message:
            self.message = run.check_message(self.rules.apply_to(self.message))

    def require_not_overtaken(self, origin: Origin, tips: Tips, known: Sequence[str]) -> None:
        if tips.branch and not is_part_of(origin.git, tips.branch, [self.commit, *known]):
            raise Overtaken(
                f"Could not {self.task.purpose}. Someone else has pushed to {self.branch}. "
                "Sync to take their commits in, then try again."
            )

    def finish(self, origin: Origin, tips: Tips) -> str:
        """Make the commits that will be sent, and put the task's branch on them."""
        without = [self.fork, tips.base, tips.branch, *origin.heads.values(), *self.on_remote]
        self.finished = finish_commits(
            origin.git, self.commit, without=without, message=self.message, rules=self.rules
        )
        if self.finished != self.commit:
            hand_over(origin, self.task, [self.finished], have=[self.commit])
            self.task("update-ref", f"refs/heads/{self.branch}", self.finished, self.commit)
        self.warnings += lfs.upload(origin, self.finished, without=[tips.base, tips.branch])
        return self.finished

    def send_branch(self, origin: Origin, tips: Tips, announce: Announce) -> None:
        if tips.branch != self.finished:
            announce(self.finished)
            send(origin, self.finished, self.branch, replacing=tips.branch)
        # This only informs the agent's `git status`, so it must not fail a push that has happened.
        self.task.attempt("update-ref", f"refs/remotes/origin/{self.branch}", self.finished)

    def take_back(self) -> None:
        """So that the next try can have another message, and is checked and signed afresh."""
        if self.finished:
            self.task("update-ref", f"refs/heads/{self.branch}", self.commit, self.finished)
        uncommit(self.task)


@contextmanager
def outgoing(
    task: Git, *, branch: str, base: Base, message: str, rules: Rules
) -> Iterator[Outgoing]:
    committed = commit_work(task, branch=branch, message=TEMPORARY)
    if not committed.commit:
        raise task.failure("The repository is empty, and the task has not made a file yet.")
    on_remote = [object_id(line) for line in task("rev-parse", "--remotes").split()]
    warnings = committed.warnings + left_out(task, base)
    work = Outgoing(
        task, branch, message, rules, committed.commit, fork_point(task), on_remote, warnings
    )
    try:
        require_filters(task, work.commit, without=[work.fork, *on_remote])
        yield work
    except Unconfirmed:
        raise
    except GitError:
        with suppress(GitError):
            work.take_back()
        raise


def run_hooks(work: Outgoing, hooks: Hooks | None, *, method: str = "") -> None:
    """For a push, or for a merge by `method`."""
    if hooks is None:
        return
    run = HookRun(work.task, hooks)
    work.check_files(run, whole=bool(method))
    work.check_messages(run, of_commits=method != "squash", own=method in ("merge", "squash"))
    if run.was_tried and not run.found:
        work.warnings.append(NONE_FOUND)
