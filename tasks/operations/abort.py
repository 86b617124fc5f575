"""Abort: calls off the merge or rebase that is half done in the sandbox."""

from foundry.core.jobs import Run
from sandboxes.daemon import shell_of
from tasks import git
from tasks.models import Operation, OperationKind, Task
from tasks.operations.actions import request_operation
from tasks.operations.steps import checkpoint_before
from tasks.shapes.operations import OperationArguments, OperationResult
from tasks.workspace.sandbox import running_sandbox, sandbox_step
from users.models import User


class AbortArguments(OperationArguments):
    # Set when a person overrules a refusal to abort.
    force: bool = False


def abort_merge(task: Task, *, by: User) -> Operation:
    return request_operation(task, KIND.name, by=by)


def _run(run: Run, task: Task, operation: Operation, arguments: AbortArguments) -> OperationResult:
    shell, before = shell_of(running_sandbox(task)), checkpoint_before(run, task, operation)
    name = run.step(sandbox_step(task, "abort"), lambda: git.abort(shell, force=arguments.force))
    if not name:
        error = "There is no open merge or rebase to call off."
        return OperationResult(error=error, is_harmless=True)
    result = OperationResult(
        summary=f"Called the {name} off.",
        agent_note=f"The {name} that was half done was aborted. Read the files again.",
    )
    # Undo can reopen a merge, but not a rebase.
    if name == "merge":
        result |= OperationResult(tree_before=before, tree_after=git.write_tree(shell))
    return result


KIND: OperationKind[AbortArguments] = OperationKind(
    name="abort",
    label="Calling it off",
    audited_as="task.merge_aborted",
    arguments=AbortArguments,
    run=_run,
    changes_work_tree=True,
)
