"""Counts ended jobs and turns and their durations, for the metrics.

Each one adds a row in the transaction that ends it. So nothing is counted twice, nothing waits for
a shared counter, and pruning jobs loses no count. A recurring job merges equal rows.
"""

from bisect import bisect_left
from datetime import datetime
from typing import Any

from django.db import transaction
from django.db.models import QuerySet, Sum

from foundry.core.models import Tally

# In seconds. The upper ends of the histograms' buckets; one more holds what took longer.
BOUNDS = (0.1, 0.5, 1, 5, 15, 60, 300, 900, 3600)
BATCH = 5_000


def tally(subject: str, name: str, outcome: str, began: datetime | None, ended: datetime) -> None:
    # Two hosts' clocks may differ, and a sum must never fall.
    seconds = max(0.0, (ended - (began or ended)).total_seconds())
    bucket = bisect_left(BOUNDS, seconds)
    Tally.objects.create(
        subject=subject, name=name, outcome=outcome, bucket=bucket, seconds=seconds
    )


def totals(rows: QuerySet[Tally]) -> list[Tally]:
    """Sum the rows: one unsaved row for each subject, name, outcome and bucket."""
    alike: Any = rows.values("subject", "name", "outcome", "bucket").order_by()
    return [
        Tally(count=row.pop("all_counts"), seconds=row.pop("all_seconds"), **row)
        for row in alike.annotate(all_counts=Sum("count"), all_seconds=Sum("seconds"))
    ]


def merge() -> None:
    """Merge equal rows.

    It works in batches, because SQLite blocks other writers during each one.
    """
    while _merge_oldest() == BATCH:
        pass


@transaction.atomic
def _merge_oldest() -> int:
    # By id and not by range: on PostgreSQL, a lower id may yet be committed.
    ids = list(
        Tally.objects.select_for_update().order_by("pk").values_list("pk", flat=True)[:BATCH]
    )
    rows = Tally.objects.filter(pk__in=ids)
    merged = totals(rows)
    if len(merged) == len(ids):
        return 0
    rows.delete()
    Tally.objects.bulk_create(merged)
    return len(ids)
