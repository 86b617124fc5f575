from django.core.exceptions import PermissionDenied
from django.db import transaction

from auditlog.actions import append_audit_entry
from foundry.core.errors import Conflict
from foundry.core.jobs import enqueue
from organizations.access import require_manager
from organizations.billing.copies import announce_change, key_of
from organizations.billing.plans import plan_of, seats_of
from organizations.locks import lock_organization
from organizations.models import Membership, Organization, Seat
from users.models import User


@transaction.atomic
def take_seat(organization: Organization, *, by: User) -> None:
    """Give the person a seat, or refuse if none is free. This is called before each message."""
    if (plan := plan_of(organization.pk)) is None:
        return
    seated = seats_of(organization.pk).values_list("membership__user", flat=True)
    if by.pk in seated[: plan.seats or None]:
        return
    lock_organization(organization)
    people = list(seated.all())
    place = people.index(by.pk) if by.pk in people else len(people)
    if plan.seats and place >= plan.seats:
        raise Conflict(
            f"No seat is free for you: {organization} has {plan.seats} on {plan}. "
            "An owner or admin can change that under Settings, Billing."
        )
    if by.pk not in people:
        if (membership := organization.memberships.filter(user=by).first()) is None:
            raise PermissionDenied(f"{by} is no longer a member of {organization}.")
        Seat.objects.create(membership=membership)
        _changed(organization, "seat.taken", by, by=by)


@transaction.atomic
def release_seat(membership: Membership, *, by: User) -> None:
    """Free a seat. The member can still read, and takes a seat again with their next message."""
    organization = membership.organization
    require_manager(by, organization, "release a seat")
    if Seat.objects.filter(membership=membership).delete()[0]:
        _changed(organization, "seat.released", membership.user, by=by)


def request_recount(organization_id: int) -> None:
    enqueue("billing.count_seats", key_of(organization_id), organization_id=organization_id)


def _changed(organization: Organization, action: str, member: User, *, by: User) -> None:
    append_audit_entry(organization.pk, action, member, by=by)
    announce_change(organization.pk)
    request_recount(organization.pk)
