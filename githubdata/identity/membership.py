"""Asks GitHub who belongs to the linked GitHub organizations.

A verdict is True or False only if GitHub said so. None means no clear answer, and never ends a
membership.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import partial

from django.utils import timezone

from githubdata.client import (
    Client,
    GithubError,
    Payload,
    RateLimited,
    Unavailable,
    app_client,
    installation_client,
)
from githubdata.identity import lapsed_members
from githubdata.models import Identity, Installation
from organizations.models import Membership, Organization
from users.models import User

Verdict = bool | None


def membership_verdicts(client: Client, github_id: int) -> dict[Organization, Verdict]:
    """Whether each linked organization admits a person, asked with that person's own token."""
    # Being listed is not membership: an outside collaborator gets the installation too.
    listed = {each["id"]: each for each in client.pages("/user/installations")}
    verdicts = defaultdict(list)
    for installation in Installation.objects.select_related("organization"):
        verdict: Verdict = False
        if _is_organization(installation) and (current := listed.get(installation.pk)):
            path = f"/user/memberships/orgs/{current['account']['login']}"
            verdict = _is_active(client, path, github_id) if _can_tell(current) else None
        elif _is_organization(installation) and installation.problem:
            verdict = None
        verdicts[installation.organization].append(verdict)
    combined = {organization: _combine(each) for organization, each in verdicts.items()}
    # SAML can hide an installation from an active member, so confirm with the App's token before
    # ending a membership.
    for membership in Membership.objects.filter(
        origin=Membership.Origin.GITHUB,
        user__github_identity=github_id,
        organization__in=[each for each, verdict in combined.items() if verdict is False],
    ):
        organization, identity = membership.organization, membership.user.github_identity
        combined[organization] = _combine([judge(identity) for judge in _judges(organization)])
    return combined


def check_members(organization: Organization) -> list[User]:
    """Check all members with the App's tokens, which also covers revoked authorizations.

    Returns the people who were readmitted because their GitHub account is linked again.
    """
    began, memberships = timezone.now(), list(lapsed_members.through_github(organization))
    returning = lapsed_members.returning(organization)
    if not memberships and not returning:
        return []
    judges, settled, back = _judges(organization), [], []
    for membership in memberships:
        identity = membership.user.github_identity
        if verdict := _combine([judge(identity) for judge in judges]):
            settled.append(identity.pk)
        elif verdict is False:
            lapsed_members.lapse(membership)
    for identity in {kept.identity for kept in returning}:
        if verdict := _combine([judge(identity) for judge in judges]):
            lapsed_members.admit(organization, identity.user)
            back.append(identity.user)
        elif verdict is False:
            settled.append(identity.pk)
    lapsed_members.forget(organization, settled, noted_before=began)
    return back


def _judges(organization: Organization) -> list[Callable[[Identity], Verdict]]:
    return [_judge(each) for each in organization.installations.all() if _is_organization(each)]


def _judge(installation: Installation) -> Callable[[Identity], Verdict]:
    # Read the current name, because another organization may have taken the stored one.
    try:
        current = app_client().get(f"/app/installations/{installation.pk}")
    except GithubError as error:
        if error.status != 404:
            raise
        # Give no verdict: a mistyped API URL would answer the same. The sync detects a real
        # removal.
        return lambda identity: None
    if installation.problem or not _can_tell(current):
        return lambda identity: None
    client, path = installation_client(installation), f"/orgs/{current['account']['login']}"
    members = {member["id"] for member in client.pages(f"{path}/members")}
    return partial(_is_member, client, path, members)


def _is_member(client: Client, path: str, members: set[int], identity: Identity) -> Verdict:
    # Confirm an absence, because a list that changes between two pages can skip someone.
    return identity.pk in members or _is_active(
        client, f"{path}/memberships/{identity.login}", identity.pk
    )


def _is_active(client: Client, path: str, github_id: int) -> Verdict:
    try:
        membership = client.get(path)
    except (RateLimited, Unavailable):
        raise
    except GithubError as error:
        return False if error.status == 404 else None
    if not membership["user"]:  # GitHub's description allows that
        return None
    # A billing manager has an active membership too, but sees nothing of the organization's work.
    is_member = membership["state"] == "active" and membership["role"] in ("admin", "member")
    return bool(is_member and membership["user"]["id"] == github_id)


def _is_organization(installation: Installation) -> bool:
    return (
        installation.account_type == Installation.AccountType.ORGANIZATION
        and installation.status != Installation.Status.REMOVED
    )


def _can_tell(installation: Payload) -> bool:
    return not installation.get("suspended_at") and "members" in installation["permissions"]


def _combine(verdicts: list[Verdict]) -> Verdict:
    return any(verdicts) or (None if None in verdicts else False)
