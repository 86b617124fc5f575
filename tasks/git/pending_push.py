"""Prepares a task's work for a push: commits it, runs the hooks and applies the commit rules."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from tasks.git import lfs
from tasks.git.base_branch import fork_point
from tasks.git.commands import Git, object_id
from tasks.git.commit_hooks import NO_HOOKS_FOUND, HookRun, Hooks
from tasks.git.committing import (
    TEMPORARY_MESSAGE,
    commit_staged,
    commit_work,
    push_warnings,
    uncommit,
)
from tasks.git.connection import Origin
from tasks.git.courier_commits import Rules, finish_commits, has_temporary
from tasks.git.courier_repo import Tips, copy_to_sandbox, is_part_of
from tasks.git.diffs import differing_paths
from tasks.git.errors import ForeignCommits, GitError, PushUnconfirmed, listed
from tasks.git.gitattributes import require_filters
from tasks.git.history import commits_between
from tasks.git.push_ref import send

# Records a commit before it is pushed, so a retry after a crash recognizes its own push.
BeforePush = Callable[[str], None]


@dataclass
class PendingPush:
    """A task's work while a push or a merge is under way."""

    task: Git
    branch: str
    message: str
    rules: Rules
    commit: str  # holds all of the work; what was uncommitted is in a temporary commit
    fork: str
    on_remote: list[str]  # commits that the sandbox has seen on the remote, on any branch
    warnings: list[str]
    rewritten: list[str] = field(default_factory=list)  # the files that hooks have changed
    rewritten_tree: str = ""
    finished: str = ""  # `commit` with its final message, trailers and signature

    @property
    def needs_message(self) -> bool:
        return has_temporary(self.task, self.commit, without=[self.fork, *self.on_remote])

    def check_files(self, run: HookRun, *, whole: bool) -> None:
        """Runs `pre-commit` on the unpushed changes or, if `whole`, on all the task's changes."""
        task, pushed = self.task, self.task.resolve(f"refs/remotes/origin/{self.branch}")
        builds_on_it = task.is_ancestor(self.fork, pushed) and task.is_ancestor(pushed, self.commit)
        since = pushed if pushed and builds_on_it and not whole else self.fork
        if not differing_paths(task, since, self.commit):
            return
        run.check_files(since)
        uncommit(task)
        commit_staged(task, TEMPORARY_MESSAGE)
        before, self.commit = self.commit, task.resolve("HEAD")
        self.rewritten = differing_paths(task, before, self.commit)
        if self.rewritten:
            self.rewritten_tree = task.tree_of(self.commit)
            self.warnings.append(f"The commit hooks changed {listed(self.rewritten)}.")

    def check_messages(self, run: HookRun, *, of_commits: bool, own: bool) -> None:
        """Runs the message hooks.

        `of_commits` includes the messages of the agent's commits. `own` includes `self.message`
        even if nothing is uncommitted.
        """
        without = [self.fork, *self.on_remote]
        for commit in (
            commits_between(self.task, self.commit, without=without) if of_commits else []
        ):
            if len(commit.parents) < 2 and commit.message.strip() != TEMPORARY_MESSAGE:
                run.check_message(self.rules.apply_to(commit.message), of_commit=commit.sha)
        if own or self.needs_message:
            self.message = run.check_message(self.rules.apply_to(self.message))

    def require_no_foreign_commits(self, origin: Origin, tips: Tips, known: Sequence[str]) -> None:
        if tips.branch and not is_part_of(origin.git, tips.branch, [self.commit, *known]):
            raise ForeignCommits(
                f"Could not {self.task.purpose}. Someone else has pushed to {self.branch}. "
                "Sync to take their commits in, then try again."
            )

    def finish(self, origin: Origin, tips: Tips) -> str:
        """Makes the final commits, moves the task's branch to them, and uploads LFS objects."""
        without = [self.fork, tips.base, tips.branch, *origin.heads.values(), *self.on_remote]
        self.finished = finish_commits(
            origin.git, self.commit, without=without, message=self.message, rules=self.rules
        )
        if self.finished != self.commit:
            copy_to_sandbox(origin, self.task, [self.finished], have=[self.commit])
            self.task("update-ref", f"refs/heads/{self.branch}", self.finished, self.commit)
        self.warnings += lfs.upload(origin, self.finished, without=[tips.base, tips.branch])
        return self.finished

    def send_branch(self, origin: Origin, tips: Tips, announce: BeforePush) -> None:
        if tips.branch != self.finished:
            announce(self.finished)
            send(origin, self.finished, self.branch, replacing=tips.branch)
        # This only informs the agent's `git status`, so it must not fail a push that has happened.
        self.task.attempt("update-ref", f"refs/remotes/origin/{self.branch}", self.finished)

    def roll_back(self) -> None:
        """Undoes `finish` and the temporary commit.

        A retry can then use another message, and is checked and signed again.
        """
        if self.finished:
            self.task("update-ref", f"refs/heads/{self.branch}", self.commit, self.finished)
        uncommit(self.task)


@contextmanager
def prepare_push(task: Git, *, branch: str, message: str, rules: Rules) -> Iterator[PendingPush]:
    """Commits the work for a push, and rolls that back if the block fails with a `GitError`.

    An `PushUnconfirmed` push is not rolled back, because its commits may have arrived.
    """
    committed = commit_work(task, branch=branch, message=TEMPORARY_MESSAGE)
    if not committed.commit:
        raise task.failure("The repository is empty, and the task has not made a file yet.")
    on_remote = [object_id(line) for line in task("rev-parse", "--remotes").split()]
    fork = fork_point(task)
    warnings = committed.warnings + push_warnings(task, fork)
    work = PendingPush(task, branch, message, rules, committed.commit, fork, on_remote, warnings)
    try:
        require_filters(task, work.commit, without=[work.fork, *on_remote])
        yield work
    except PushUnconfirmed:
        raise
    except GitError:
        with suppress(GitError):
            work.roll_back()
        raise


def run_hooks(work: PendingPush, hooks: Hooks | None, *, method: str = "") -> None:
    """Runs the commit hooks for a push or, if `method` is given, for a merge."""
    if hooks is None:
        return
    run = HookRun(work.task, hooks)
    work.check_files(run, whole=bool(method))
    work.check_messages(run, of_commits=method != "squash", own=method in ("merge", "squash"))
    if run.was_tried and not run.found:
        work.warnings.append(NO_HOOKS_FOUND)
