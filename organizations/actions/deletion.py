from unicodedata import normalize

from django.core.exceptions import PermissionDenied, ValidationError
from django.db import transaction

from auditlog.actions import append_audit_entry
from auditlog.models import AuditEntry
from foundry.core import events
from foundry.core.errors import Conflict, explain
from foundry.core.text import one_line
from organizations.access import role_of
from organizations.actions.admission import review_admission
from organizations.billing.client import StripeFailed
from organizations.billing.ending import end_billing
from organizations.models import Membership, Organization
from users.actions.accounts import announce_access_change, record_account_change
from users.models import User


def delete_organization(organization: Organization, confirmation: str, *, by: User) -> None:
    """Delete the rows now, and queue jobs for sandboxes and files. `confirmation` is the name."""
    require_deletable(organization, by)
    if normalize("NFC", one_line(confirmation)) != normalize("NFC", organization.name):
        raise ValidationError(f"Nothing was deleted. To confirm, type exactly “{organization}”.")
    # End billing first. After the deletion, nobody could see that the payments continue.
    try:
        end_billing(organization.pk)
    except StripeFailed as failure:
        raise Conflict(
            f"Nothing was deleted, because its subscription has to end first. {explain(failure)}"
        ) from None
    _delete(organization, by)


def require_deletable(organization: Organization, user: User) -> None:
    if role_of(user, organization) != Membership.Role.OWNER:
        raise PermissionDenied(f"Only an owner of {organization} can delete it.")
    if organization.personal_for_id:
        raise Conflict("A personal organization belongs to its account, and cannot be deleted.")


@transaction.atomic
def _delete(organization: Organization, by: User) -> None:
    # Lock the tasks first, because whoever holds a task's lock may need the organization's row.
    events.emit("organization.locking", organization)
    # Unlike `lock_organization`, a full lock also blocks inserts of rows that refer to this one.
    row = Organization.objects.filter(pk=organization.pk)
    if not row.select_for_update().first():
        return
    require_deletable(organization, by)
    members = list(organization.members.order_by("pk"))
    events.emit("organization.deleting", organization)
    row.delete()
    AuditEntry.objects.filter(organization_id=organization.pk).delete()
    named = {"name": organization.name, "slug": organization.slug}
    append_audit_entry(organization.pk, "organization.deleted", organization, by=by, **named)
    for member in members:
        record_account_change(member, "organization.deleted", by=by, **named)
        announce_access_change(member.pk)
        review_admission(member)
