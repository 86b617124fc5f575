"""Stores the model calls that a gateway has counted, and sums those of a turn."""

from collections.abc import Sequence
from datetime import UTC, datetime
from decimal import Decimal
from uuid import UUID

from sandboxes.gateway.grants import Json
from tasks.core.ledger.prices import HIGHEST_COST, cost_of
from tasks.models import ModelCall, Task, Turn
from tasks.shapes.sessions import Usage

NOTHING_USED = Usage(
    input_tokens=0,
    cached_tokens=0,
    output_tokens=0,
    cost="0",
    tokens_partial=False,
    cost_partial=False,
)
TOKENS = ("input_tokens", "cached_tokens", "output_tokens")


def store_calls(task: Task, records: Sequence[Json]) -> set[UUID]:
    """Store each call's latest record, and return the turns that changed. The task is locked.

    A record replaces those before it, and adds to nothing. So one that comes twice counts once.
    """
    if not (latest := {UUID(each["id"]): each for each in records}):
        return set()
    stored = dict(ModelCall.objects.filter(pk__in=latest).values_list("pk", "seq"))
    calls = [_call_in(each) for pk, each in latest.items() if each["seq"] > stored.get(pk, 0)]
    named = Turn.objects.filter(session__task=task, pk__in={call.turn_id for call in calls})
    turns = set(named.values_list("pk", flat=True))
    ModelCall.objects.bulk_create(
        [call for call in calls if call.turn_id in turns],
        update_conflicts=True,
        unique_fields=["id"],
        update_fields=[*TOKENS, "model", "is_exact", "cost", "seq"],
    )
    return turns


def _call_in(record: Json) -> ModelCall:
    return ModelCall(
        id=record["id"],
        turn_id=UUID(record["turn"]),
        provider=record["provider"],
        model=record["model"],
        input_tokens=record["input"],
        cached_tokens=record["cached"],
        output_tokens=record["output"],
        is_exact=record["is_exact"],
        cost=cost_of(record),
        seq=record["seq"],
        at=datetime.fromtimestamp(record["at"], UTC),
    )


def sum_of(calls: Sequence[ModelCall]) -> Usage:
    # A call that the provider refused is known to have used nothing.
    calls = [call for call in calls if call.input_tokens or call.output_tokens or not call.is_exact]
    if not calls:
        return NOTHING_USED
    costs = [call.cost for call in calls if call.cost is not None]
    used, cached, output = counts = _tokens_of(calls)
    is_partial = not all(call.is_exact for call in calls)
    return Usage(
        input_tokens=used if any(counts) else None,
        cached_tokens=cached if any(counts) else None,
        output_tokens=output if any(counts) else None,
        cost=str(min(sum(costs, Decimal(0)), HIGHEST_COST)) if costs else None,
        tokens_partial=is_partial,
        cost_partial=is_partial or len(costs) < len(calls),
    )


def unpriced_tokens(calls: Sequence[ModelCall]) -> dict[str, int]:
    """The columns of `TurnUsage` for a turn of which only some calls have a cost."""
    unpriced = [call for call in calls if call.cost is None]
    counts = _tokens_of([] if sum_of(calls).cost is None else unpriced)
    return {f"unpriced_{name}": count for name, count in zip(TOKENS, counts, strict=True)}


def _tokens_of(calls: Sequence[ModelCall]) -> list[int]:
    return [sum(getattr(call, name) for call in calls) for name in TOKENS]
