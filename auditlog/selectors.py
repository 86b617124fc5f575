from datetime import UTC, date, datetime, time

from django.core.exceptions import ValidationError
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
    """Filter entries. Days are in UTC, and both ends are included."""
    require_order(since, until)
    filters = {
        "action": action,
        "actor": actor,
        "at__gte": since and datetime.combine(since, time.min, UTC),
        "at__lte": until and datetime.combine(until, time.max, UTC),
    }
    given = {lookup: value for lookup, value in filters.items() if value}
    return entries.filter(**given)


def require_order(since: date | None, until: date | None) -> None:
    if since and until and since > until:
        raise ValidationError(
            f"The period ends before it begins: {until} is earlier than {since}. Swap the dates."
        )


def recorded_values(entries: QuerySet[AuditEntry], column: str) -> list[str]:
    values = entries.values_list(column, flat=True)
    return [value for value in values.order_by(column).distinct() if value]
