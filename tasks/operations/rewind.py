from collections.abc import Sequence
from typing import Any

from foundry.core.errors import Conflict
from foundry.core.jobs import Run
from foundry.core.text import shorten
from sandboxes.daemon import shell_of
from sandboxes.shell import Shell
from tasks import git
from tasks.git.commands import Git
from tasks.git.errors import listed
from tasks.models import Operation, Task, Turn
from tasks.operations.abort import abort_merge
from tasks.operations.actions import request_operation
from tasks.workspace.checkpoints import refuse_if_lost
from tasks.workspace.fork_trust import end_trust
from tasks.workspace.sandbox import base_of, running_sandbox, sandbox_step
from users.models import User

Kind = Operation.Kind
Result = dict[str, Any]


def rewind_to_turn(turn: Turn, *, before: bool = False, by: User) -> Operation:
    if not (tree := turn.tree_before if before else turn.tree_after):
        raise Conflict("This turn has no checkpoint.")
    task, message = turn.session.task, shorten(turn.text, 60)
    syncs = task.operations.filter(kind=Kind.SYNC, result__took_theirs=True)
    return request_operation(
        task,
        Kind.REWIND,
        tree=tree,
        to=f"{'before' if before else 'after'} “{message}”",
        crosses_sync=syncs.filter(ended_at__gt=turn.started_at).exists(),
        by=by,
    )


def undo_operation(operation: Operation, *, force: bool = False, by: User) -> Operation:
    """Put back what a rewind, a revert or an edit changed, or call off a sync that conflicts.

    Unless forced, the job stops rather than take back later work too.
    """
    refuse_if_lost(operation)
    task, result = operation.task, operation.result
    if not (tree := result.get("tree_before")):
        raise Conflict("Only a finished rewind, revert or edit can be undone.")
    if operation.kind == Kind.SYNC:
        return abort_merge(task, by=by)
    # An earlier release stored neither the paths nor the tree that the operation left.
    later = Turn.objects.filter(session__task=task, started_at__gte=operation.ended_at)
    first = later.exclude(tree_before="").order_by("started_at").first()
    reverted = [operation.arguments["path"]] if operation.kind == Kind.REVERT else []
    return request_operation(
        task,
        Kind.REWIND,
        tree=tree,
        to=f"before the {operation.kind}",
        paths=result.get("paths", reverted),
        unless=result.get("tree_after") or (first.tree_before if first else ""),
        force=force,
        by=by,
    )


def run_rewind(run: Run, task: Task, operation: Operation) -> Result:
    """Also undoes an operation: then `unless` is the tree that it left, and `paths` its files."""
    arguments = operation.arguments
    tree, to, paths = arguments["tree"], arguments["to"], arguments.get("paths")
    before, shell = _checkpoint(run, task, operation), shell_of(running_sandbox(task))
    if arguments.get("unless") and not arguments.get("force"):
        since = git.differing_paths(Git(shell, "undo that"), arguments["unless"], before)
        if later := [path for path in since if not paths or path in paths]:
            error = f"Undo would also take back later changes to {listed(later)}."
            return {"error": error, "next_step": "force", "is_harmless": True}
    # These may bring back files of a fork that were not there when it was trusted.
    if arguments.get("crosses_sync") or "unless" in arguments:
        end_trust(task)
        shell = shell_of(running_sandbox(task))
    if paths:
        run.step(sandbox_step(task, "restore"), lambda: git.restore_paths(shell, tree, paths))
        summary = f"Put {listed(paths)} back to {to}."
        return _undoable(shell, before, paths) | {"summary": summary, "news": summary}
    left = run.step(
        sandbox_step(task, "rewind"), lambda: listed(git.rewind(shell, tree, base_of(task)))
    )
    warnings = [f"Not restored, as files that git ignores are there now: {left}."] if left else []
    if arguments.get("crosses_sync"):
        warnings.append(
            "This also took back what others had pushed to the branch since. Undo restores it."
        )
    return _undoable(shell, before) | {
        "summary": f"Rewound the files to {to}.",
        "news": f"The files were rewound to how they were {to}. Read them again.",
        "warnings": warnings,
    }


def _checkpoint(run: Run, task: Task, operation: Operation) -> str:
    shell, name = shell_of(running_sandbox(task)), f"{operation.pk}-before"
    return run.step(
        sandbox_step(task, "checkpoint"), lambda: git.checkpoint(shell, name, base=base_of(task))
    )


def _undoable(shell: Shell, before: str, paths: Sequence[str] = ()) -> Result:
    return {"tree_before": before, "tree_after": git.write_tree(shell), "paths": list(paths)}
