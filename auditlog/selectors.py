from datetime import date

from django.db.models import QuerySet

from auditlog.models import AuditEntry


def matching(
    entries: QuerySet[AuditEntry],
    *,
    action: str = "",
    actor: str = "",
    since: date | None = None,
    until: date | None = None,
) -> QuerySet[AuditEntry]:
    """Days are in UTC, and both ends count."""
    filters = {"action": action, "actor": actor, "at__date__gte": since, "at__date__lte": until}
    given = {lookup: value for lookup, value in filters.items() if value}
    return entries.filter(**given)


def recorded_values(entries: QuerySet[AuditEntry], column: str) -> list[str]:
    values = entries.values_list(column, flat=True)
    return [value for value in values.order_by(column).distinct() if value]
