from django.core.exceptions import PermissionDenied, ValidationError
from django.db import transaction
from django.db.models import ProtectedError, Q

from auditlog.actions import append_audit_entry
from foundry.core import events, topics
from foundry.core.errors import Conflict
from foundry.core.secrets import seal, unseal
from foundry.core.text import shorten, storable
from organizations.access import hidden_repositories, require_manager
from organizations.actions.organizations import lock_organization
from organizations.credentials import clean_secret, generate_deploy_key
from organizations.folders import find_repository
from organizations.hosts import require_permitted_host
from organizations.models import Organization, Repository
from organizations.remotes import EXAMPLE, Remote, parse_remote
from users.models import User

Kind, Status = Repository.Kind, Repository.Status

MOST_REPOSITORIES = 5_000
LONGEST_ERROR = 2_000


def add_repository(
    organization: Organization, url: str, *, token: str = "", by: User
) -> Repository:
    """Adding one that is already there returns it, with the new token if one is given."""
    remote = parse_remote(url, clean_secret(token, "token"))
    if remote.kind != Kind.PATH:
        require_permitted_host(remote.host, by=by)
    elif by.is_admin:
        remote = Remote(Kind.PATH, str(find_repository(remote.url)))
    else:
        raise PermissionDenied(
            f"Only a server administrator can add a folder on the server. {EXAMPLE}"
        )
    return register_repository(organization, remote, by=by)


@transaction.atomic
def register_repository(organization: Organization, remote: Remote, *, by: User) -> Repository:
    """For a remote that `by` is known to be allowed; `add_repository` finds that out."""
    lock_organization(organization)
    token = clean_secret(remote.token, "token")
    if known := _find(organization, remote):
        if hidden_repositories(by, organization).filter(pk=known.pk).exists():
            raise PermissionDenied(
                "Access to that repository is decided by GitHub. Connect a GitHub account that "
                "can read it, on the Account page."
            )
        if known.kind == Kind.GITHUB:
            return _take_back(known, remote, token, by=by)
        if token and not _has_token(known, token):
            replace_repository_token(known, token, username=remote.username, by=by)
        elif known.status == Status.UNREACHABLE:
            check_repository(known)
        return known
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
    )
    append_audit_entry(organization.pk, "repository.added", repository, by=by, url=remote.url)
    _announce_change(repository)
    return repository


@transaction.atomic
def replace_repository_token(
    repository: Repository, token: str, *, username: str = "", by: User
) -> None:
    require_manager(by, repository.organization, "replace a repository's token")
    if repository.kind != Kind.HTTP:
        raise ValidationError("Only a repository with an HTTPS URL has a token.")
    if not (token := clean_secret(token, "token")):
        raise ValidationError("Enter the new token.")
    repository.sealed_credential = seal(token)
    repository.username = username or repository.username
    repository.save(update_fields=["sealed_credential", "username"])
    append_audit_entry(repository.organization_id, "repository.token_replaced", repository, by=by)
    check_repository(repository)


@transaction.atomic
def forget_host_keys(repository: Repository, *, by: User) -> None:
    """For an SSH host that has really changed its keys: the next check trusts what it finds."""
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
    """The repository may have been removed, or become GitHub's, while it was being checked."""
    row = Repository.objects.filter(pk=repository.pk).exclude(kind=Kind.GITHUB)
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
        raise Conflict(f"The GitHub App covers {repository}. Deselect it on GitHub first.")
    repository.task_summaries.filter(virtual=True).delete()
    action = "repository.dropped" if repository.kind == Kind.GITHUB else "repository.removed"
    append_audit_entry(organization.pk, action, repository, by=by, url=repository.url)
    try:
        repository.delete()
    except ProtectedError:
        raise Conflict(f"{repository} has tasks, so it cannot be removed.") from None
    _publish(organization.pk)


def _find(organization: Organization, remote: Remote) -> Repository | None:
    lookup = "url__iexact" if remote.ignores_case else "url"
    any_spelling = Q(*((lookup, url) for url in remote.spellings), _connector=Q.OR)
    return organization.repositories.filter(any_spelling).order_by("-created_at").first()


def _take_back(repository: Repository, remote: Remote, token: str, *, by: User) -> Repository:
    """One that the GitHub App no longer reaches can go on by its URL, with its tasks."""
    if repository.follows_github:
        return repository
    # Its tasks become visible to every member.
    require_manager(by, repository.organization, "add a repository that the GitHub App has lost")
    repository.task_summaries.filter(virtual=True).delete()
    repository.kind, repository.username = remote.kind, remote.username
    repository.sealed_credential = seal(token)
    repository.save(update_fields=["kind", "username", "sealed_credential"])
    append_audit_entry(
        repository.organization_id, "repository.added", repository, by=by, url=remote.url
    )
    check_repository(repository)
    return repository


def _has_token(repository: Repository, token: str) -> bool:
    try:
        return unseal(repository.sealed_credential) == token
    except ValidationError:
        return False  # It was sealed under another secret key, and is due to be replaced.


def _announce_change(repository: Repository) -> None:
    events.emit("repository.changed", repository)
    _publish(repository.organization_id)


def _publish(organization_id: int) -> None:
    topics.tell_organization(organization_id, "repositories")
