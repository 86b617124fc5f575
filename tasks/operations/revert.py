"""Revert: takes back the task's changes to one file."""

from foundry.core.errors import Conflict
from foundry.core.jobs import Run
from sandboxes.daemon import shell_of
from tasks import git
from tasks.models import Changeset, Operation, OperationKind, Task
from tasks.operations.actions import request_operation
from tasks.operations.steps import checkpoint_before, undoable
from tasks.shapes.operations import OperationArguments, OperationResult
from tasks.workspace.changes import files_of
from tasks.workspace.sandbox import base_of, running_sandbox, sandbox_step
from users.models import User


class RevertArguments(OperationArguments):
    path: str


def revert_file(task: Task, path: str, *, by: User) -> Operation:
    changeset = Changeset.objects.filter(task=task).only("files").first()
    if not (changeset and any(file.path == path for file in files_of(changeset))):
        raise Conflict("That file has no changes to revert.")
    return request_operation(task, KIND.name, **RevertArguments(path=path).dump(), by=by)


def _run(run: Run, task: Task, operation: Operation, arguments: RevertArguments) -> OperationResult:
    shell, path = shell_of(running_sandbox(task)), arguments.path
    before = checkpoint_before(run, task, operation)
    paths = run.step(
        sandbox_step(task, "revert"), lambda: git.revert_file(shell, base_of(task), path)
    )
    result = undoable(shell, before, paths or [path])
    if result.tree_after == before:
        return OperationResult(error=f"{path} has no changes to revert.", is_harmless=True)
    return result | OperationResult(
        summary=f"Reverted {path}.", agent_note=f"The changes to {path} were reverted."
    )


KIND: OperationKind[RevertArguments] = OperationKind(
    name="revert",
    label="Revert",
    audited_as="file.reverted",
    arguments=RevertArguments,
    run=_run,
    changes_work_tree=True,
    depends_on_edits=True,
)
