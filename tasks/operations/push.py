"""Push: commits what is uncommitted, and pushes the task's branch."""

from foundry.core.jobs import Run
from foundry.core.shapes import JsonObject
from sandboxes.daemon import shell_of
from tasks import git
from tasks.commits.drafts import clear_commit_draft, commit_options
from tasks.core.access import is_on_github, require_push_access
from tasks.models import Operation, OperationKind, Task
from tasks.operations.actions import request_operation
from tasks.operations.github import confirm_access, refresh_after_write
from tasks.operations.sending import push_options, result_of_push
from tasks.operations.steps import git_step
from tasks.operations.sync import sync_branch
from tasks.shapes.operations import CommitArguments, OperationResult
from tasks.workspace.base import is_based_on_merged_work
from tasks.workspace.remotes import remote_of
from tasks.workspace.sandbox import running_sandbox
from users.models import User


class PushArguments(CommitArguments):
    def repeat_options(self) -> JsonObject:
        return {"message": self.message, "hooks": self.hooks}


def push_task(
    task: Task, *, message: str | None = None, hooks: bool = False, by: User
) -> Operation:
    """Commit and push. Without a message, the commit gets the proposed one."""
    require_push_access(task, by)
    return request_operation(task, KIND.name, **commit_options(message, hooks), by=by)


def push_branch(
    run: Run, task: Task, operation: Operation, arguments: CommitArguments
) -> OperationResult:
    if is_on_github(task):
        confirm_access(task, operation.author)
    # Without this sync, a second pull request would hold the commits of the first again.
    if is_based_on_merged_work(task) and (synced := sync_branch(run, task)).error:
        return synced
    sandbox, remote = running_sandbox(task), remote_of(task, write=True)
    tree = run.step("snapshot", lambda: git.write_tree(shell_of(sandbox)))

    def send() -> git.Pushed:
        return git.push(sandbox, remote, **push_options(task, operation, arguments, whole=False))

    pushed = git_step(run, "push", git.Pushed, send)
    if is_on_github(task):
        refresh_after_write(task)
    clear_commit_draft(task, whole=False, by=operation.author)
    summary = f"Pushed {pushed.commit[:7]} to {task.branch}."
    # A commit that the remote had already may have been sent by an earlier try of this job.
    if not pushed.is_new and operation.typed_result.sending != pushed.commit:
        summary = f"Nothing new to push: {task.branch} is at {pushed.commit[:7]}."
    return result_of_push(pushed, arguments, tree) | OperationResult(summary=summary)


KIND: OperationKind[PushArguments] = OperationKind(
    name="push",
    label="Push",
    audited_as="task.pushed",
    arguments=PushArguments,
    run=push_branch,
    changes_work_tree=True,
    writes_to_remote=True,
    depends_on_edits=True,
    repeat_with=push_task,
)
