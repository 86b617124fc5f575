"""Job steps that several kinds share."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import TypeVar

from pydantic import TypeAdapter

from foundry.core.jobs import Run
from sandboxes.daemon import shell_of
from sandboxes.shell import Shell
from tasks import git
from tasks.models import Operation, Task
from tasks.shapes.operations import OperationResult
from tasks.workspace.sandbox import base_of, running_sandbox, sandbox_step

Report = TypeVar("Report", git.Pushed, git.Merged, git.Synced)


def git_step(run: Run, name: str, report: type[Report], work: Callable[[], Report]) -> Report:
    """A step that returns a dataclass. A field that an earlier release omitted gets its default."""
    return TypeAdapter(report).validate_python(run.step(name, lambda: asdict(work())))


def checkpoint_before(run: Run, task: Task, operation: Operation) -> str:
    """Keep the files as they are, for Undo. Returns their tree."""
    shell, name = shell_of(running_sandbox(task)), f"{operation.pk}-before"
    return run.step(
        sandbox_step(task, "checkpoint"), lambda: git.checkpoint(shell, name, base=base_of(task))
    )


def undoable(shell: Shell, before: str, paths: Sequence[str] = ()) -> OperationResult:
    """The part of a result with which Undo restores `paths`, or all files, to the tree `before`."""
    return OperationResult(tree_before=before, tree_after=git.write_tree(shell), paths=list(paths))
