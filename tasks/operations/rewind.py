"""Rewind: restores the files to a checkpoint. Undo is a rewind too."""

from typing import Annotated

from pydantic import Field

from foundry.core.errors import Conflict
from foundry.core.jobs import Run
from foundry.core.text import shorten
from sandboxes.daemon import shell_of
from tasks import git
from tasks.git.commands import Git
from tasks.git.errors import listed
from tasks.models import Operation, OperationKind, Task, Turn
from tasks.operations.abort import abort_merge
from tasks.operations.actions import request_operation
from tasks.operations.revert import RevertArguments
from tasks.operations.steps import checkpoint_before, undoable
from tasks.shapes.operations import OperationArguments, OperationResult
from tasks.workspace.checkpoints import refuse_if_lost
from tasks.workspace.fork_trust import end_trust
from tasks.workspace.sandbox import base_of, running_sandbox, sandbox_step
from users.models import User


class RewindArguments(OperationArguments):
    tree: str
    # Completes "Rewound the files to ...".
    to: str
    # Whether a sync has taken in other people's commits since that checkpoint.
    crosses_sync: bool = False

    # The rest is for an undo. Without `paths`, all files are restored.
    paths: list[str] = []
    # The tree that the undone operation left, or "" if that is unknown. If the files differ from
    # it, the undo would take back later work too, so it stops unless it is forced.
    expected_tree: Annotated[str | None, Field(alias="unless")] = None
    force: bool = False


def rewind_to_turn(turn: Turn, *, before: bool = False, by: User) -> Operation:
    if not (tree := turn.tree_before if before else turn.tree_after):
        raise Conflict("This turn has no checkpoint.")
    task, message = turn.session.task, shorten(turn.text, 60)
    syncs = task.operations.filter(kind=Operation.Kind.SYNC, result__took_theirs=True)
    arguments = RewindArguments(
        tree=tree,
        to=f"{'before' if before else 'after'} “{message}”",
        crosses_sync=syncs.filter(ended_at__gt=turn.started_at).exists(),
    )
    return request_operation(task, KIND.name, **arguments.dump(), by=by)


def undo_operation(operation: Operation, *, force: bool = False, by: User) -> Operation:
    """Put back what a rewind, a revert or an edit changed, or call off a sync that conflicts.

    Unless forced, the job stops rather than take back later work too.
    """
    refuse_if_lost(operation)
    if not (tree := operation.typed_result.tree_before):
        raise Conflict("Only a finished rewind, revert or edit can be undone.")
    if operation.kind == Operation.Kind.SYNC:
        return abort_merge(operation.task, by=by)
    arguments = RewindArguments(
        tree=tree,
        to=f"before the {operation.kind}",
        paths=_paths_changed_by(operation),
        expected_tree=_tree_left_by(operation),
        force=force,
    )
    return request_operation(operation.task, KIND.name, **arguments.dump(), by=by)


def _paths_changed_by(operation: Operation) -> list[str]:
    paths = operation.typed_result.paths
    # An earlier release stored no paths in the result.
    if paths is None and operation.kind == Operation.Kind.REVERT:
        return [RevertArguments.load(operation.arguments).path]
    return paths or []


def _tree_left_by(operation: Operation) -> str:
    if tree := operation.typed_result.tree_after:
        return tree
    # An earlier release did not store this tree. The next turn's checkpoint is the nearest.
    later = Turn.objects.filter(session__task=operation.task, started_at__gte=operation.ended_at)
    first = later.exclude(tree_before="").order_by("started_at").first()
    return first.tree_before if first else ""


def _run(run: Run, task: Task, operation: Operation, arguments: RewindArguments) -> OperationResult:
    tree, to, paths = arguments.tree, arguments.to, arguments.paths
    before, shell = checkpoint_before(run, task, operation), shell_of(running_sandbox(task))
    if arguments.expected_tree and not arguments.force:
        since = git.differing_paths(Git(shell, "undo that"), arguments.expected_tree, before)
        if later := [path for path in since if not paths or path in paths]:
            error = f"Undo would also take back later changes to {listed(later)}."
            return OperationResult(error=error, next_step="force", is_harmless=True)
    # An undo, or a rewind across a sync, may restore files of a fork that nobody has trusted.
    if arguments.crosses_sync or arguments.expected_tree is not None:
        end_trust(task)
        shell = shell_of(running_sandbox(task))
    if paths:
        run.step(sandbox_step(task, "restore"), lambda: git.restore_paths(shell, tree, paths))
        summary = f"Put {listed(paths)} back to {to}."
        return undoable(shell, before, paths) | OperationResult(summary=summary, agent_note=summary)
    left = run.step(
        sandbox_step(task, "rewind"), lambda: listed(git.rewind(shell, tree, base_of(task)))
    )
    warnings = [f"Not restored, as files that git ignores are there now: {left}."] if left else []
    if arguments.crosses_sync:
        warnings.append(
            "This also took back what others had pushed to the branch since. Undo restores it."
        )
    return undoable(shell, before) | OperationResult(
        summary=f"Rewound the files to {to}.",
        agent_note=f"The files were rewound to how they were {to}. Read them again.",
        warnings=warnings,
    )


KIND: OperationKind[RewindArguments] = OperationKind(
    name="rewind",
    label="Rewind",
    audited_as="task.rewound",
    arguments=RewindArguments,
    run=_run,
    changes_work_tree=True,
    depends_on_edits=True,
)
