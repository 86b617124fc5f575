"""Changes an organization's limits, and starts the messages that are on hold."""

from decimal import Decimal
from uuid import UUID

from django.core.exceptions import ValidationError
from django.db import transaction

from auditlog.actions import append_audit_entry
from foundry.core.jobs import enqueue
from organizations.access import require_manager
from organizations.models import Organization
from tasks.core.grants import on_rules_changed
from tasks.core.ledger.recording import update_alert
from tasks.core.state import lock_task, save_task
from tasks.models import UsageLimits
from tasks.scheduling.work_queue import start_next
from users.models import User

# Each limit's name, its highest value and its decimal places.
LIMITS = {
    "budget": ("The budget", 10_000_000, 2),
    "input_price": ("The price of input", 1_000, 3),
    "output_price": ("The price of output", 1_000, 3),
    "turn_minutes": ("A turn’s time limit", 7 * 24 * 60, 0),
}
OPTIONAL = ("budget", "turn_minutes")


@transaction.atomic
def set_limits(
    organization: Organization, *, by: User, **chosen: Decimal | int | None
) -> UsageLimits:
    """Change the given limits. The keywords are the keys of `LIMITS`."""
    require_manager(by, organization, "change the limits")
    for name, value in chosen.items():
        _check(name, value)
    limits, _ = UsageLimits.objects.select_for_update().get_or_create(organization=organization)
    changed = {name: value for name, value in chosen.items() if value != getattr(limits, name)}
    if not changed:
        return limits
    for name, value in changed.items():
        setattr(limits, name, value)
    limits.save()
    limits.refresh_from_db()
    worded = {name: "none" if value is None else f"{value:,}" for name, value in changed.items()}
    append_audit_entry(organization.pk, "limits.changed", organization, by=by, **worded)
    update_alert(limits)
    request_hold_recheck(organization.pk)
    on_rules_changed(organization.pk)
    return limits


def request_hold_recheck(organization_id: int) -> None:
    enqueue("tasks.release_held", f"org:{organization_id}:held", organization_id=organization_id)


@transaction.atomic
def recheck_hold(task_id: UUID) -> None:
    """Start the task's message that is on hold, if the limits allow it."""
    task = lock_task(task_id)
    before = task.hold
    start_next(task)
    if task.hold != before:
        save_task(task)


def _check(name: str, value: Decimal | int | None) -> None:
    label, highest, places = LIMITS[name]
    if value is None:
        if name not in OPTIONAL:
            raise ValidationError(f"{label} cannot be empty. Give 0 if the tokens are free.")
    elif not Decimal(value).is_finite() or not 0 <= value <= highest:
        raise ValidationError(f"{label} must be between 0 and {highest:,}.")
    elif round(value, places) != value:
        raise ValidationError(f"{label} has at most {places} decimal places.")
