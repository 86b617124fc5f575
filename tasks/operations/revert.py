from typing import Any

from foundry.core.errors import Conflict
from foundry.core.jobs import Run
from sandboxes.daemon import shell_of
from tasks import git
from tasks.models import Changeset, Operation, Task
from tasks.operations.actions import request_operation
from tasks.operations.rewind import _checkpoint, _undoable
from tasks.workspace.sandbox import base_of, running_sandbox, sandbox_step
from users.models import User

Kind = Operation.Kind
Result = dict[str, Any]


def revert_file(task: Task, path: str, *, by: User) -> Operation:
    files = Changeset.objects.filter(task=task).values_list("files", flat=True).first() or []
    if not any(file["path"] == path for file in files):
        raise Conflict("That file has no changes to revert.")
    return request_operation(task, Kind.REVERT, path=path, by=by)


def run_revert(run: Run, task: Task, operation: Operation) -> Result:
    shell, path = shell_of(running_sandbox(task)), operation.arguments["path"]
    before = _checkpoint(run, task, operation)
    paths = run.step(
        sandbox_step(task, "revert"), lambda: git.revert_file(shell, base_of(task), path)
    )
    result = _undoable(shell, before, paths or [path])
    if result["tree_after"] == before:
        return {"error": f"{path} has no changes to revert.", "is_harmless": True}
    return result | {
        "summary": f"Reverted {path}.",
        "news": f"The changes to {path} were reverted.",
    }
