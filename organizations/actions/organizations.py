from django.core.exceptions import ValidationError
from django.db import IntegrityError, transaction
from django.utils.crypto import get_random_string
from django.utils.text import slugify

from auditlog.actions import append_audit_entry
from foundry.core.errors import Conflict
from foundry.core.events import emit
from foundry.core.text import one_line
from organizations.access import require_manager, require_server_administrator
from organizations.locks import lock_organization
from organizations.models import Membership, Organization
from users.models import User

LONGEST_NAME = 100
MOST_OWNED = 100


@transaction.atomic
def create_organization(name: str, *, by: User) -> Organization:
    if by.memberships.filter(role=Membership.Role.OWNER).count() >= MOST_OWNED:
        raise Conflict(f"One person can own at most {MOST_OWNED} organizations.")
    return _found(Organization(name=_clean_name(name)), by)


def create_personal_organization(user: User) -> Organization:
    return _found(Organization(name=user.display_name[:LONGEST_NAME], personal_for=user), user)


@transaction.atomic
def rename_organization(organization: Organization, name: str, *, by: User) -> None:
    """The slug stays, so that links and scripts keep working."""
    lock_organization(organization)
    require_manager(by, organization, "rename it")
    old, new = organization.name, _clean_name(name)
    if new != old:
        organization.name = new
        organization.save(update_fields=["name"])
        append_audit_entry(
            organization.pk, "organization.renamed", organization, by=by, old=old, new=new
        )


def set_server_key_use(organization: Organization, allowed: bool, *, by: User) -> None:
    require_server_administrator(by, "decide who uses the server's model keys")
    _set_server_key_use(organization, allowed, by)


def grant_server_keys_to_administrator(user: User) -> None:
    for organization in Organization.objects.filter(personal_for=user):
        _set_server_key_use(organization, True, None)


def audit_account_change(user: User, action: str, by: User | None, details: dict[str, str]) -> None:
    """What happens to an account goes into the log of its personal organization."""
    for organization in Organization.objects.filter(personal_for=user):
        append_audit_entry(organization.pk, action, user, by=by, **details)


@transaction.atomic
def _set_server_key_use(organization: Organization, allowed: bool, by: User | None) -> None:
    organization.uses_server_keys = allowed
    unchanged = Organization.objects.filter(pk=organization.pk).exclude(uses_server_keys=allowed)
    if unchanged.update(uses_server_keys=allowed):
        action = "server_keys.granted" if allowed else "server_keys.withdrawn"
        append_audit_entry(organization.pk, action, organization, by=by)
        emit("model_keys.changed", organization.pk)


def _found(organization: Organization, owner: User) -> Organization:
    organization.uses_server_keys = owner.is_admin
    organization.slug = slugify(organization.name.replace(".", " "))[:40].strip("-") or "team"
    try:
        with transaction.atomic():
            organization.save()
    except IntegrityError:
        organization.slug += "-" + get_random_string(6, "abcdefghjkmnpqrstuvwxyz23456789")
        organization.save()
    organization.memberships.create(
        user=owner, role=Membership.Role.OWNER, origin=Membership.Origin.FOUNDER
    )
    append_audit_entry(organization.pk, "organization.created", organization, by=owner)
    return organization


def _clean_name(typed: str) -> str:
    name = one_line(typed)
    if not 0 < len(name) <= LONGEST_NAME:
        raise ValidationError(f"An organization's name has 1 to {LONGEST_NAME} characters.")
    return name
