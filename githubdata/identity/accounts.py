"""Signing in with GitHub, and connecting it to an account. Nothing here touches the job queue."""

from contextlib import suppress
from dataclasses import dataclass

from django.core.exceptions import PermissionDenied
from django.db import IntegrityError, transaction

from foundry.core.errors import Conflict
from foundry.core.text import one_line
from githubdata.client import Client, GithubError, Payload
from githubdata.identity import lapsed_members
from githubdata.identity.access import refresh_access
from githubdata.identity.addresses import addresses_of, follow_privacy, noreply_address
from githubdata.identity.grants import Grant
from githubdata.identity.membership import Verdict, membership_verdicts
from githubdata.identity.records import forget_access
from githubdata.identity.tokens import NotConnected
from githubdata.models import Identity, Installation
from organizations.actions.admission import end_github_membership
from organizations.actions.members import accept_invitation
from organizations.models import Invitation, Membership, Organization
from users.actions.accounts import find_or_create_user, record_account_change
from users.models import User

LONGEST_NAME = 100
Origin = Membership.Origin
Standing = dict[Organization, Verdict]


@dataclass(frozen=True)
class Profile:
    """Someone who has just proved that this GitHub account is theirs."""

    id: int
    login: str
    name: str
    grant: Grant

    @property
    def client(self) -> Client:
        return Client(self.grant.token)


def sign_in(profile: Profile, invitation: Invitation | None = None) -> User:
    user = User.objects.filter(github_identity=profile.id).first()
    # An active or invited user can sign in even while GitHub's API is down.
    verdicts = _standing(profile, needed=not (invitation or (user and user.is_active)))
    if user is None and not (invitation or any(verdicts.values())):
        raise _not_admitted(profile)
    addresses = _addresses(profile, needed=user is None)
    with transaction.atomic():
        user = user or _create_account(profile, _email_of(profile, addresses))
        _store(user, profile)
        follow_privacy(user, addresses)
        if invitation:
            accept_invitation(invitation, by=user)
        _follow(user, verdicts)
    user.refresh_from_db()
    if not user.is_active:
        raise _not_admitted(profile)
    _read_access(user)
    return user


def connect(profile: Profile, *, by: User) -> None:
    verdicts, addresses = _standing(profile, needed=False), _addresses(profile, needed=False)
    with transaction.atomic():
        _store(by, profile)
        follow_privacy(by, addresses)
        _follow(by, verdicts)
    _read_access(by)


@transaction.atomic
def disconnect(*, by: User) -> None:
    """Disconnect GitHub, and end the memberships that came from it. They cannot be checked now."""
    if not (identity := Identity.objects.select_for_update().filter(user=by).first()):
        return
    for membership in by.memberships.filter(origin=Origin.GITHUB):
        end_github_membership(membership)
    if not User.objects.get(pk=by.pk).is_active:
        raise Conflict(
            "You are on this server only as a member of a GitHub organization, so GitHub has to "
            "stay connected. An invitation link would change that."
        )
    if by.needs_admission and not by.has_password:
        raise Conflict("Set a password first, or you would have no way to sign in.")
    record_account_change(by, "account.github_disconnected", by=by, login=identity.login)
    identity.delete()
    forget_access(by)


def _standing(profile: Profile, *, needed: bool) -> Standing:
    try:
        return (
            membership_verdicts(profile.client, profile.id) if Installation.objects.exists() else {}
        )
    except GithubError:
        if needed:
            raise
        return {}


def _follow(user: User, verdicts: Standing) -> None:
    # Add memberships before ending any, so that the account is not closed in between.
    for organization in (each for each, verdict in verdicts.items() if verdict):
        lapsed_members.admit(organization, user)
    ended = [organization for organization, verdict in verdicts.items() if verdict is False]
    for membership in user.memberships.filter(organization__in=ended, origin=Origin.GITHUB):
        lapsed_members.lapse(membership)


def _read_access(user: User) -> None:
    # If this fails, the recurring check catches up.
    with suppress(GithubError, NotConnected):
        if Installation.objects.exists():
            refresh_access(user)


def _addresses(profile: Profile, *, needed: bool) -> list[Payload]:
    try:
        return addresses_of(profile.client)
    except GithubError:
        if needed:
            raise
        return []  # The recurring check catches up.


def _email_of(profile: Profile, addresses: list[Payload]) -> str:
    """The verified primary address, or else the person's noreply address."""
    verified = (str(each["email"]) for each in addresses if each["primary"] and each["verified"])
    return next(verified, "") or noreply_address(profile.id, profile.login, addresses)


def _create_account(profile: Profile, email: str) -> User:
    name = one_line(profile.name)[:LONGEST_NAME] or profile.login
    user, created = find_or_create_user(email, name=name)
    if not created:
        # Foundry does not verify addresses, so the existing account may belong to someone else.
        raise Conflict(
            f"There is already an account for {user}. Sign in to it another way, then connect "
            "GitHub on its Account page."
        )
    user.needs_admission = True
    user.save(update_fields=["needs_admission"])
    return user


def _store(user: User, profile: Profile) -> None:
    if other := Identity.objects.filter(user=user).exclude(pk=profile.id).first():
        raise Conflict(
            f"Your account is connected to {other} on GitHub, not to {profile.login}. "
            "Disconnect that one first."
        )
    fields = {"login": profile.login, **profile.grant.as_fields()}
    try:
        _, created = Identity.objects.update_or_create(pk=profile.id, user=user, defaults=fields)
    except IntegrityError:
        raise Conflict(
            f"The GitHub account {profile.login} is connected to another account here."
        ) from None
    if created:
        record_account_change(user, "account.github_connected", by=user, login=profile.login)


def _not_admitted(profile: Profile) -> PermissionDenied:
    return PermissionDenied(
        f"{profile.login} is not an active member of a GitHub organization that uses this server. "
        "Ask for an invitation link. If you have an account, sign in to it another way and "
        "connect GitHub there."
    )
