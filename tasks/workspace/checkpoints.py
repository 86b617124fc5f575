"""Which of a task's checkpoints are saved, and which were lost with an earlier sandbox.

View changes, Rewind and Undo are withdrawn for lost ones.
"""

from contextlib import suppress
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

from django.db import transaction
from django.db.models import Q
from django.db.models.fields.json import KT
from django.db.models.functions import Coalesce
from django.utils import timezone

from foundry.core.errors import Conflict
from sandboxes.models import Sandbox
from tasks.core.state import lock_task, publish_topic
from tasks.git.checkpoints import checkpoint_trees
from tasks.models import Entry, Operation, Snapshot, Task, TaskSandbox, Turn
from tasks.shapes.events import Notice
from tasks.transcript.masking import with_masked_text
from tasks.transcript.recording import record
from tasks.workspace.sandbox import SANDBOX_ERRORS, live_shell

CHECKPOINTS_LOST = "Its checkpoints were in an earlier sandbox, and did not reach the present one."
LOSS_NOTICE = (
    "Some checkpoints were in an earlier sandbox, and did not reach this one. View changes, Rewind "
    "and Undo are no longer offered for them."
)
MOST_NAMED = 20


@dataclass(frozen=True)
class LeftOut:
    """What has a checkpoint that the snapshot does not hold. The newest come first."""

    turns: list[Turn]
    operations: list[Operation]
    more: int


def recorded_checkpoints(task: Task) -> list[str]:
    """The trees that turns and operations can go back to, newest first."""
    turns = Turn.objects.filter(session__task=task).exclude(tree_before="", tree_after="")
    operations = task.operations.filter(result__has_key="tree_before")
    rows: list[tuple[Any, ...]] = [
        *turns.values_list(Coalesce("started_at", "created_at"), "tree_after", "tree_before"),
        *operations.values_list(Coalesce("ended_at", "created_at"), KT("result__tree_before")),
    ]
    rows.sort(key=itemgetter(0), reverse=True)
    return list(dict.fromkeys(tree for _, *trees in rows for tree in trees if tree))


def left_out_of(snapshot: Snapshot | None) -> LeftOut | None:
    if not snapshot or not (trees := snapshot.left_out):
        return None
    turns = Turn.objects.filter(
        Q(tree_before__in=trees) | Q(tree_after__in=trees), session__task=snapshot.pk
    )
    operations = Operation.objects.filter(task=snapshot.pk, result__tree_before__in=trees)
    if not (count := turns.count() + operations.count()):
        return None
    newest = turns.select_related("session").order_by("-created_at")[:MOST_NAMED]
    named_turns = with_masked_text(snapshot.task, newest)
    named_operations: list[Operation] = list(operations.order_by("-created_at")[:MOST_NAMED])
    return LeftOut(named_turns, named_operations, count - len(named_turns) - len(named_operations))


def forget_lost_checkpoints(task: Task) -> None:
    """Mark the checkpoints that the current sandbox lacks as lost.

    This is needed after a sandbox is built. It asks git, so it is harmless at any other time.
    """
    # A turn or an operation that ends later may have a checkpoint newer than git's answer.
    began = timezone.now()
    turns = Turn.objects.filter(session__task=task, ended_at__lt=began).exclude(tree_before="")
    operations = task.operations.filter(ended_at__lt=began, result__has_key="tree_before")
    if not (turns.exists() or operations.exists()) or _may_go_back(task):
        return
    with suppress(*SANDBOX_ERRORS):
        if not (shell := live_shell(task)):
            return
        kept = checkpoint_trees(shell)
        with transaction.atomic():
            task = lock_task(task.pk)
            _forget(
                task,
                [
                    turn
                    for turn in turns.only("session", "tree_before", "tree_after")
                    if {turn.tree_before, turn.tree_after} - kept - {""}
                ],
                [each for each in operations.only("task", "result") if _is_lost(each, kept)],
            )


def _may_go_back(task: Task) -> bool:
    """Whether a running rebuild could fail back to the old sandbox, which has the checkpoints."""
    replaced = task.sandboxes.filter(ending=TaskSandbox.Ending.REBUILT, cloned=True)
    return (
        task.claims.filter(held=True, operation__kind=Operation.Kind.REBUILD).exists()
        and replaced.exclude(sandbox__status=Sandbox.Status.DESTROYED).exists()
    )


def _is_lost(operation: Operation, kept: set[str]) -> bool:
    result = operation.typed_result
    # Undoing a conflict restores a commit's tree, and no checkpoint ref points to that tree.
    if result.conflicts:
        return not kept
    return result.tree_before not in kept


def _forget(task: Task, turns: list[Turn], operations: list[Operation]) -> None:
    if not turns and not operations:
        return
    Turn.objects.filter(pk__in=[turn.pk for turn in turns]).update(tree_before="", tree_after="")
    for operation in operations:
        operation.result = operation.typed_result.without_checkpoint().dump()
        operation.save(update_fields=["result"])
    offers = Entry.objects.filter(
        Q(kind=Entry.Kind.END, turn__in=turns, data__checkpointed=True)
        | Q(kind=Entry.Kind.NOTICE, data__undo__in=[str(each.pk) for each in operations])
    )
    for session in task.sessions.all():
        if lost := list(offers.filter(session=session).values_list("seq", flat=True)):
            record(session, None, [Notice(text=LOSS_NOTICE, withdraws=lost)])
    publish_topic(task, task.key)
    publish_topic(task, f"changes:{task.pk}")


def has_lost_checkpoints(turn: Turn) -> bool:
    ends = Entry.objects.filter(turn=turn, kind=Entry.Kind.END)
    return ends.filter(data__checkpoint_lost=True).exists()


def refuse_if_lost(subject: Turn | Operation) -> None:
    if isinstance(subject, Operation) and subject.typed_result.checkpoint_lost:
        raise Conflict(f"That can no longer be undone. {CHECKPOINTS_LOST}")
    if isinstance(subject, Turn) and has_lost_checkpoints(subject):
        raise Conflict(f"The files can no longer be rewound to that turn. {CHECKPOINTS_LOST}")
