from enum import StrEnum

from django.core.exceptions import PermissionDenied, ValidationError
from django.db import transaction
from django.db.models import ProtectedError, Q, QuerySet
from django.utils import timezone

from auditlog.actions import append_audit_entry
from foundry.core import events, topics
from foundry.core.errors import Conflict
from foundry.core.secrets import seal, unseal
from foundry.core.text import shorten, storable
from organizations.access import (
    can_manage,
    hidden_repositories,
    readable_repositories,
    require_manager,
)
from organizations.credentials import clean_secret, generate_deploy_key
from organizations.folders import find_repository
from organizations.hosts import require_permitted_host
from organizations.locks import lock_organization
from organizations.models import Network, Organization, Repository
from organizations.networks import clean_network, default_network, require_available
from organizations.remotes import EXAMPLE, RepositoryAddress, parse_remote, server_of
from users.models import User

Kind, Status = Repository.Kind, Repository.Status

MOST_REPOSITORIES = 5_000
LONGEST_ERROR = 2_000


class Outcome(StrEnum):
    """The result of adding a repository."""

    ADDED = "added"
    ALREADY_THERE = "already_there"
    TOKEN_REPLACED = "token_replaced"
    REINSTATED = "reinstated"


def add_repository(
    organization: Organization, url: str, *, token: str = "", network: str = "", by: User
) -> Repository:
    """Add a repository. If it exists, return it, with its token replaced if one is given.

    Only a new one gets `network`, or without that the organization's default.
    """
    return submit_repository(organization, url, token=token, network=network, by=by)[0]


def submit_repository(
    organization: Organization, url: str, *, token: str = "", network: str = "", by: User
) -> tuple[Repository, Outcome]:
    """Like `add_repository`, but also returns the outcome to show to the person."""
    chosen = clean_network(network) if network else None
    if chosen:
        require_available(organization, chosen)
    return _register(organization, _permitted_remote(url, token, by), chosen, by)


def register_repository(
    organization: Organization, remote: RepositoryAddress, *, by: User
) -> Repository:
    """Add a repository without checking that `by` may use its address, as `add_repository` does."""
    return _register(organization, remote, Network.OPEN, by)[0]


def under_other_protocol(repository: Repository, reader: User) -> Repository | None:
    """The same repository under another protocol. That entry has its own credential and tasks."""
    if repository.kind == Kind.PATH:
        return None
    remote = parse_remote(repository.url)
    others = readable_repositories(reader).filter(organization=repository.organization_id)
    return _among(others.exclude(pk=repository.pk), remote, remote.other_protocols)


@transaction.atomic
def _register(
    organization: Organization, remote: RepositoryAddress, network: Network | None, by: User
) -> tuple[Repository, Outcome]:
    lock_organization(organization)
    token = clean_secret(remote.token, "token")
    if known := _find(organization, remote, by):
        return known, _add_again(known, remote, token, by)
    if organization.repositories.count() >= MOST_REPOSITORIES:
        raise Conflict(f"An organization has at most {MOST_REPOSITORIES:,} repositories.")
    credential, public_key = generate_deploy_key() if remote.kind == Kind.SSH else (token, "")
    repository = organization.repositories.create(
        name=remote.name,
        kind=remote.kind,
        url=remote.url,
        username=remote.username,
        sealed_credential=seal(credential),
        public_key=public_key,
        network=network or default_network(organization),
    )
    details = {"url": remote.url, "network": repository.network}
    append_audit_entry(organization.pk, "repository.added", repository, by=by, **details)
    _announce_change(repository)
    return repository, Outcome.ADDED


def move_repository(repository: Repository, url: str, *, token: str = "", by: User) -> bool:
    """Change its address, for its tasks too. Returns False if it has that address already.

    The credential is dropped if the server changes. An admin cannot read it, so must not be able to
    send it elsewhere.
    """
    organization = repository.organization
    require_manager(by, organization, "change a repository's address")
    remote = _permitted_remote(url, token, by)
    token = clean_secret(remote.token, "token")
    with transaction.atomic():
        lock_organization(organization)
        _lock(repository)
        _require_movable(repository)
        if other := _find(organization, remote, by, apart_from=repository):
            raise Conflict(f"That is the address of {other}, which is already here.")
        if (remote.kind, remote.url) == (repository.kind, repository.url):
            if token:
                replace_repository_token(repository, token, username=remote.username, by=by)
            return False
        old = repository.url
        credential = _change_credential(repository, remote, token)
        repository.kind, repository.url, repository.name = remote.kind, remote.url, remote.name
        repository.moved_at = timezone.now()
        repository.save()
        repository.task_summaries.filter(virtual=True).delete()
        details = {"old": old, "new": remote.url, "credential": credential}
        append_audit_entry(organization.pk, "repository.moved", repository, by=by, **details)
        events.emit("repository.moved", repository)
        check_repository(repository)
    return True


@transaction.atomic
def retire_repository(repository: Repository, *, by: User) -> None:
    """Stop new tasks in a repository. Its existing tasks continue."""
    require_manager(by, repository.organization, "retire a repository")
    _lock(repository)
    if not repository.retired_at:
        repository.retired_at = timezone.now()
        repository.save(update_fields=["retired_at"])
        append_audit_entry(repository.organization_id, "repository.retired", repository, by=by)
        events.emit("repository.retired", repository)
        _publish(repository.organization_id)


@transaction.atomic
def reinstate_repository(repository: Repository, *, by: User) -> None:
    require_manager(by, repository.organization, "bring back a retired repository")
    _lock(repository)
    if repository.retired_at:
        repository.retired_at = None
        repository.save(update_fields=["retired_at"])
        append_audit_entry(repository.organization_id, "repository.reinstated", repository, by=by)
        _publish(repository.organization_id)


def require_in_use(repository: Repository) -> None:
    if Repository.objects.filter(pk=repository.pk).exclude(retired_at=None).exists():
        raise Conflict(
            f"{repository} is retired, so it takes no new tasks. An owner or admin can bring it "
            "back under Settings, Repositories."
        )


@transaction.atomic
def replace_repository_token(
    repository: Repository, token: str, *, username: str = "", by: User
) -> None:
    require_manager(by, repository.organization, "replace a repository's token")
    if repository.kind != Kind.HTTP:
        raise ValidationError("Only a repository with an HTTPS URL has a token.")
    if not (token := clean_secret(token, "token")):
        raise ValidationError("Enter the new token.")
    meant_for = repository.url
    _lock(repository)
    if server_of(repository.url) != server_of(meant_for):
        raise Conflict(
            f"{repository} has just moved to another server. Enter a token for that one."
        )
    repository.sealed_credential = seal(token)
    repository.username = username or repository.username
    repository.save(update_fields=["sealed_credential", "username"])
    append_audit_entry(repository.organization_id, "repository.token_replaced", repository, by=by)
    check_repository(repository)


@transaction.atomic
def forget_host_keys(repository: Repository, *, by: User) -> None:
    """Forget an SSH host's keys after they have changed. The next check trusts the new ones."""
    require_manager(by, repository.organization, "trust a new host key")
    repository.host_keys = ""
    repository.save(update_fields=["host_keys"])
    append_audit_entry(repository.organization_id, "repository.host_keys_reset", repository, by=by)
    check_repository(repository)


@transaction.atomic
def check_repository(repository: Repository) -> None:
    if repository.kind == Kind.GITHUB:
        raise Conflict(f"The GitHub App keeps {repository} up to date. See Settings, GitHub.")
    repository.status, repository.error = Status.CHECKING, ""
    if Repository.objects.filter(pk=repository.pk).update(status=Status.CHECKING, error=""):
        _announce_change(repository)


@transaction.atomic
def recheck_repository(repository: Repository, *, by: User) -> None:
    append_audit_entry(repository.organization_id, "repository.rechecked", repository, by=by)
    check_repository(repository)


def record_repository_check(
    repository: Repository, *, default_branch: str = "", host_keys: str = "", error: str = ""
) -> None:
    """Store a check's result, unless the repository was removed, moved or linked to GitHub."""
    row = Repository.objects.filter(pk=repository.pk, url=repository.url).exclude(kind=Kind.GITHUB)
    found = {
        "status": Status.UNREACHABLE if error else Status.READY,
        "error": shorten(storable(error), LONGEST_ERROR),
    }
    if default_branch:
        found["default_branch"] = storable(default_branch)[:255]
    with transaction.atomic():
        if not row.update(**found):
            return
        # Trust on first use: keys that turn up later never replace the first.
        row.filter(host_keys="").update(host_keys=storable(host_keys))
        repository.refresh_from_db()
        _publish(repository.organization_id)


@transaction.atomic
def remove_repository(repository: Repository, *, by: User) -> None:
    organization = repository.organization
    require_manager(by, organization, "remove a repository")
    if repository.follows_github:
        raise Conflict(
            f"The GitHub App covers {repository}. Deselect it on GitHub first, or retire it."
        )
    repository.task_summaries.filter(virtual=True).delete()
    action = "repository.dropped" if repository.kind == Kind.GITHUB else "repository.removed"
    append_audit_entry(organization.pk, action, repository, by=by, url=repository.url)
    try:
        repository.delete()
    except ProtectedError:
        raise Conflict(
            f"{repository} has tasks, so it cannot be removed. Retire it instead, which keeps "
            "them and allows no new ones."
        ) from None
    _publish(organization.pk)


def _permitted_remote(url: str, token: str, by: User) -> RepositoryAddress:
    """This may ask DNS, so call it outside a transaction."""
    remote = parse_remote(url, clean_secret(token, "token"))
    if remote.kind != Kind.PATH:
        require_permitted_host(remote.host, by=by)
        return remote
    if not by.is_admin:
        raise PermissionDenied(
            f"Only a server administrator can add a folder on the server. {EXAMPLE}"
        )
    return RepositoryAddress(Kind.PATH, str(find_repository(remote.url)))


def _lock(repository: Repository) -> None:
    try:
        repository.refresh_from_db(from_queryset=Repository.objects.select_for_update(no_key=True))
    except Repository.DoesNotExist:
        raise Conflict(f"{repository} has been removed.") from None


def _find(
    organization: Organization,
    remote: RepositoryAddress,
    by: User,
    *,
    apart_from: Repository | None = None,
) -> Repository | None:
    rows = organization.repositories.exclude(pk__in=[apart_from.pk] if apart_from else [])
    known = _among(rows, remote, remote.spellings)
    if known and hidden_repositories(by, organization).filter(pk=known.pk).exists():
        raise PermissionDenied(
            "Access to that repository is decided by GitHub. Connect a GitHub account that "
            "can read it, on the Account page."
        )
    return known


def _among(
    rows: QuerySet[Repository], remote: RepositoryAddress, urls: list[str]
) -> Repository | None:
    lookup = "url__iexact" if remote.ignores_case else "url"
    any_spelling = Q(*((lookup, url) for url in urls), _connector=Q.OR)
    return rows.filter(any_spelling).order_by("-created_at").first()


def _add_again(known: Repository, remote: RepositoryAddress, token: str, by: User) -> Outcome:
    outcome = Outcome.ALREADY_THERE
    if not can_manage(by, known.organization):
        require_in_use(known)
    if known.kind == Kind.GITHUB:
        if not known.follows_github:
            _take_back(known, remote, token, by=by)
            outcome = Outcome.ADDED
    elif token and not _has_token(known, token):
        replace_repository_token(known, token, username=remote.username, by=by)
        outcome = Outcome.TOKEN_REPLACED
    elif known.status == Status.UNREACHABLE:
        check_repository(known)
    if known.retired_at:
        reinstate_repository(known, by=by)
        outcome = Outcome.REINSTATED
    return outcome


def _require_movable(repository: Repository) -> None:
    if repository.follows_github:
        raise Conflict(
            f"The GitHub App covers {repository}, and follows it when it is renamed. If it has "
            "left GitHub, deselect it in the App’s settings there first."
        )
    if repository.is_demo:
        raise Conflict("The demo’s repository cannot move. Add yours beside it.")


def _change_credential(repository: Repository, remote: RepositoryAddress, token: str) -> str:
    """Keep, replace or drop the credential. Returns which, for the audit log."""
    had_one = bool(repository.sealed_credential)
    is_same_server = server_of(repository.url) == server_of(remote.url)
    if repository.kind == remote.kind and is_same_server and not token:
        repository.username = remote.username or repository.username
        return "kept" if had_one else ""
    credential, public_key = generate_deploy_key() if remote.kind == Kind.SSH else (token, "")
    repository.sealed_credential, repository.public_key = seal(credential), public_key
    repository.username = remote.username or (repository.username if is_same_server else "")
    repository.host_keys = ""
    return "new" if credential else "deleted" if had_one else ""


def _take_back(repository: Repository, remote: RepositoryAddress, token: str, *, by: User) -> None:
    """Switch a repository that the GitHub App has lost to access by URL, keeping its tasks."""
    # Only a manager may do this, because its tasks become visible to every member.
    require_manager(by, repository.organization, "add a repository that the GitHub App has lost")
    repository.task_summaries.filter(virtual=True).delete()
    repository.kind, repository.username = remote.kind, remote.username
    repository.sealed_credential = seal(token)
    repository.save(update_fields=["kind", "username", "sealed_credential"])
    append_audit_entry(
        repository.organization_id, "repository.added", repository, by=by, url=remote.url
    )
    check_repository(repository)


def _has_token(repository: Repository, token: str) -> bool:
    try:
        return unseal(repository.sealed_credential) == token
    except ValidationError:
        return False  # It was sealed under another secret key, and is due to be replaced.


def _announce_change(repository: Repository) -> None:
    events.emit("repository.changed", repository)
    _publish(repository.organization_id)


def _publish(organization_id: int) -> None:
    topics.publish_to_organization(organization_id, "repositories")
