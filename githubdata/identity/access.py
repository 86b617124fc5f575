"""Asks GitHub what a person may do in its repositories."""

from collections.abc import Iterable
from datetime import datetime
from uuid import UUID

from django.core.exceptions import PermissionDenied
from django.db import transaction
from django.utils import timezone

from foundry.core.errors import USER_ERRORS
from githubdata.client import Client, GithubError, RateLimited, Unavailable, installation_client
from githubdata.identity.records import forget_access, store_access
from githubdata.identity.tokens import user_client
from githubdata.models import GithubRepository, Identity, Installation
from githubdata.selectors import reachable
from organizations.access import role_of
from organizations.models import Repository
from users.models import User


def refresh_access(user: User) -> None:
    """Bring `RepositoryAccess` up to date. If GitHub does not answer, this raises and keeps it."""
    started, client = timezone.now(), user_client(user)
    try:
        listed = {each["id"] for each in client.pages("/user/installations")}
    except GithubError as error:
        if isinstance(error, RateLimited) or error.status != 403:
            raise
        # A suspended account's token is refused, but not revoked.
        with transaction.atomic():
            if _claim(user, started):
                forget_access(user)
        return
    held = set(user.repository_access.values_list("repository", flat=True))
    granted: dict[UUID, bool] = {}
    lost: set[UUID] = set()
    for installation in Installation.objects.filter(status=Installation.Status.ACTIVE):
        known = dict(installation.repositories.values_list("pk", "repository"))
        theirs = _permissions(client, installation) if installation.pk in listed else {}
        granted |= {known[pk]: can_write for pk, can_write in theirs.items() if pk in known}
        if missing := {pk for pk in known.keys() - theirs.keys() if known[pk] in held}:
            lost |= {known[pk] for pk in _still_covered(installation, missing)}
    with transaction.atomic():
        if _claim(user, started):
            store_access(user, granted, lost)


def require_write(user: User, repository: Repository) -> None:
    """Ask GitHub now, so not inside a transaction. Raises a refusal or a `GithubError`."""
    if user.is_admin or repository.kind != Repository.Kind.GITHUB:
        return
    if not role_of(user, repository.organization):
        raise PermissionDenied(f"{user} is no longer a member of {repository.organization}.")
    can_write = _ask_about(user_client(user), reachable(repository))
    with transaction.atomic():
        if can_write is None:
            store_access(user, {}, lost=[repository.pk])
        elif user.repository_access.filter(repository=repository).exists():
            store_access(user, {repository.pk: can_write})
    if not can_write:
        raise PermissionDenied(f"GitHub does not let {user.display_name} write to {repository}.")


def _claim(user: User, started: datetime) -> bool:
    """Record this check. False if a later check has been stored, or the person has disconnected."""
    connected = Identity.objects.filter(user=user).exclude(sealed_token="")
    return bool(connected.exclude(checked_at__gt=started).update(checked_at=started))


def _ask_about(client: Client, repository: GithubRepository) -> bool | None:
    """Whether the person may write to the repository. None if they may not even read it."""
    try:
        answer = client.get(repository.path)
    except GithubError as error:
        if error.status == 404:
            return None
        raise
    # Compare ids, because another repository may have taken this name since the last sync.
    return answer["id"] == repository.pk and bool(answer.get("permissions", {}).get("push"))


def _permissions(client: Client, installation: Installation) -> dict[int, bool]:
    try:
        listed = client.pages(f"/user/installations/{installation.pk}/repositories")
        return {each["id"]: bool(each.get("permissions", {}).get("push")) for each in listed}
    except (RateLimited, Unavailable):
        raise
    except GithubError as error:
        if error.status in (403, 404):
            return {}
        raise


def _still_covered(installation: Installation, repositories: set[int]) -> Iterable[int]:
    """Of the repositories missing from a person's list, those that the App can still reach.

    Only those were lost by the person. GitHub lists none that the App cannot reach, so people keep
    access to the tasks of such a repository, and see why it cannot be fetched or pushed.
    """
    covered = installation.repositories.filter(covered=True).values_list("pk", flat=True)
    if not (repositories := repositories.intersection(covered)):
        return ()
    try:
        listed = installation_client(installation).pages("/installation/repositories")
        return repositories.intersection(each["id"] for each in listed)
    except (RateLimited, Unavailable, *USER_ERRORS):
        return repositories
    except GithubError as error:
        return () if error.status in (403, 404) else repositories
