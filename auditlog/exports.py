"""The log as a file, newest first."""

from collections.abc import Iterator
from typing import Any, Literal

from django.db.models import QuerySet
from django.http import StreamingHttpResponse

from auditlog.models import AuditEntry
from foundry.core.exports import csv_response, json_lines_response

Format = Literal["csv", "jsonl"]

BATCH = 500
COLUMNS = ("at", "actor", "action", "subject_type", "subject_id", "subject", "details")


def export_response(
    entries: QuerySet[AuditEntry], name: str, kind: Format
) -> StreamingHttpResponse:
    filename, records = f"{name}-audit.{kind}", map(_record, _in_batches(entries))
    if kind == "jsonl":
        return json_lines_response(filename, records)
    return csv_response(filename, [*COLUMNS, "description"], (list(r.values()) for r in records))


def _record(entry: AuditEntry) -> dict[str, Any]:
    description = f"{entry.actor or 'Foundry'} {entry.sentence}"
    return {**{name: getattr(entry, name) for name in COLUMNS}, "description": description}


def _in_batches(entries: QuerySet[AuditEntry]) -> Iterator[AuditEntry]:
    """Yield entries in batches, because one cursor would stay open for a slow download."""
    rest = newest_first = entries.order_by("-id")
    while batch := list(rest[:BATCH]):
        yield from batch
        rest = newest_first.filter(id__lt=batch[-1].pk)
