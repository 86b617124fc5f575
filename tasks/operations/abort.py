from typing import Any

from foundry.core.jobs import Run
from sandboxes.daemon import shell_of
from tasks import git
from tasks.models import Operation, Task
from tasks.operations.actions import request_operation
from tasks.workspace.sandbox import base_of, running_sandbox, sandbox_step
from users.models import User

Kind = Operation.Kind
Result = dict[str, Any]


def abort_merge(task: Task, *, by: User) -> Operation:
    """Call off the merge or rebase that is half done in the sandbox."""
    return request_operation(task, Kind.ABORT, by=by)


def abort(run: Run, task: Task, operation: Operation) -> Result:
    shell, force = shell_of(running_sandbox(task)), operation.arguments.get("force", False)
    before = run.step(
        sandbox_step(task, "checkpoint"),
        lambda: git.checkpoint(shell, f"{operation.pk}-before", base=base_of(task)),
    )
    if not (name := run.step(sandbox_step(task, "abort"), lambda: git.abort(shell, force=force))):
        return {"error": "There is no open merge or rebase to call off.", "is_harmless": True}
    # Only a merge can be opened again.
    undo = {"tree_before": before, "tree_after": git.write_tree(shell)} if name == "merge" else {}
    return undo | {
        "summary": f"Called the {name} off.",
        "news": f"The {name} that was half done was aborted. Read the files again.",
    }
