"""Turns and operations that hold a work tree or wait for one. Most of the time they have no job."""

from contextlib import suppress
from typing import Any
from uuid import UUID

from foundry.inspector.secrecy import scrubbed
from foundry.inspector.tables import Reference
from tasks.models import Claim, Operation, Turn
from tasks.scheduling.work_queue import MOST_QUEUED

# Enough for the full work queue of one task.
SHOWN = MOST_QUEUED


def work_queues_of(keys: list[str] | None) -> dict[str, Any]:
    """The work queues of the tasks with these keys, or of all tasks. Running work comes first."""
    claims = Claim.objects.select_related("task", "turn__author", "operation__author")
    if keys is not None:
        claims = claims.filter(task__in=_task_ids(keys))
    found = list(
        claims.defer("turn__text", "turn__attachments").order_by("-held", "pk")[: SHOWN + 1]
    )
    items = [_describe(claim, work) for claim in found if (work := claim.turn or claim.operation)]
    return {"items": items[:SHOWN], "more": len(found) > SHOWN}


def _task_ids(keys: list[str]) -> list[UUID]:
    ids = []
    for key in keys:
        kind, _, pk = key.partition(":")
        with suppress(ValueError):
            ids += [UUID(pk)] if kind == "task" else []
    return ids


def _describe(claim: Claim, work: Turn | Operation) -> dict[str, Any]:
    """Describe a claim. A message's text is left out, because it may hold a secret."""
    return {
        "kind": "turn" if isinstance(work, Turn) else work.kind,
        "row": Reference(work._meta.label_lower, work.pk),
        "task": claim.task_id,
        "title": scrubbed(claim.task.title),
        "status": work.status,
        "holds_work_tree": claim.held,
        "note": scrubbed(_note(claim, work)),
        "author": work.author.email,
        "created_at": work.created_at,
    }


def _note(claim: Claim, work: Turn | Operation) -> str:
    if isinstance(work, Operation):
        progress = work.typed_result
        return progress.wait_reason or progress.step
    if not claim.held:
        return claim.task.hold
    if work.stop_requested:
        return "It is being stopped."
    if work.status == Turn.Status.STARTING and work.place:
        return f"Number {work.place} in the queue for a sandbox."
    if claim.task.status == "needs_input":
        return "It waits for an answer."
    return "It went straight to a runner, with no job." if work.direct else ""
