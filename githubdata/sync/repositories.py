"""Keeps an organization's repositories in step with those that an installation covers."""

from urllib.parse import urlsplit

from django.db import transaction
from django.db.models import F, Q

from auditlog.actions import append_audit_entry
from foundry.core import events, topics
from githubdata import payloads
from githubdata.client import Client, GithubError, Payload
from githubdata.models import GithubRepository, Installation
from githubdata.pulls.summaries import differs
from githubdata.pulls.unlinked import restore_pulls, save_pulls
from githubdata.sync.state import update_installation
from organizations.actions.repositories import MOST_REPOSITORIES
from organizations.locks import lock_organization
from organizations.models import Repository
from organizations.networks import default_network
from organizations.remotes import parse_remote

Kind, Status = Repository.Kind, Repository.Status

BATCH = 50


def sync_repositories(client: Client, installation: Installation) -> None:
    is_first = "repositories" not in installation.etags
    known = installation.etags.get("repositories", {})
    listed, etags = client.list_if_changed("/installation/repositories", known)
    if listed is None:
        return
    if len(listed) > MOST_REPOSITORIES:
        raise GithubError(
            f"An organization has at most {MOST_REPOSITORIES:,} repositories. "
            "Select fewer in the App’s settings on GitHub."
        )
    listed = list({payload["id"]: payload for payload in listed}.values())
    adoptable, before = _adoptable(installation, listed), _covered(installation)
    for start in range(0, len(listed), BATCH):
        _store_batch(installation, listed[start : start + BATCH], adoptable)
    # A repository counts as removed only once the whole list has been read.
    with transaction.atomic():
        after = {payload["id"] for payload in listed}
        for github in installation.repositories.filter(pk__in=before - after):
            github.covered = False
            github.save(update_fields=["covered"])
            _mark_unreachable(github.repository, github.problem)
        update_installation(installation, etags={**installation.etags, "repositories": etags})
        if after != before or is_first:
            events.emit("github.access_changed", installation, None, False)


def sync_merge_methods(client: Client, github: GithubRepository) -> None:
    """Read a repository's merge methods, which the list of repositories omits."""
    payload, etags = client.get_if_changed(github.path, github.etags.get("self", {}))
    if payload:
        github.merge_methods = payloads.merge_methods(payload)
        github.etags["self"] = etags
        save_fields(github, "merge_methods", "etags")


def save_fields(github: GithubRepository, *names: str) -> None:
    """Save these fields, unless the repository was unlinked meanwhile."""
    fields = {name: getattr(github, name) for name in names}
    GithubRepository.objects.filter(pk=github.pk).update(**fields)


def detach(github: GithubRepository, reason: str) -> None:
    """Delete a repository's cached GitHub data. A repository that has tasks is itself kept."""
    repository = github.repository
    save_pulls(github)
    github.pulls.only("pk").delete()
    github.delete()
    repository.task_summaries.filter(virtual=True).delete()
    _mark_unreachable(repository, reason)
    if not repository.task_summaries.exists():
        repository.delete()
    topics.publish_to_organization(repository.organization_id, "tasks")


def release_repository(repository: Repository) -> None:
    """Handles `repository.changed`: one that was added by its URL again is no longer GitHub's."""
    if repository.kind != Kind.GITHUB:
        for github in GithubRepository.objects.filter(repository=repository):
            save_pulls(github)
            github.delete()


@transaction.atomic
def _store_batch(
    installation: Installation, batch: list[Payload], adoptable: dict[str, Repository]
) -> None:
    lock_organization(installation.organization)
    installation.refresh_from_db(fields=["status"])
    rows = GithubRepository.objects.select_related("repository")
    stored = rows.in_bulk([payload["id"] for payload in batch])
    for payload in batch:
        github = stored.get(payload["id"])
        if github and github.repository.organization_id != installation.organization_id:
            detach(github, f"{github} was transferred to a GitHub account that is not linked here.")
            github = None
        _store(installation, payload, github or _add(installation, payload, adoptable))


def _add(
    installation: Installation, payload: Payload, adoptable: dict[str, Repository]
) -> GithubRepository:
    url, name = urlsplit(payload["clone_url"]), payload["full_name"]
    places = (str(payload["id"]), _place(url.netloc, name), _place(f"ssh:{url.hostname}", name))
    earlier = next((adoptable.pop(place) for place in places if place in adoptable), None)
    organization = installation.organization
    repository = earlier or Repository(
        organization=organization, network=default_network(organization)
    )
    repository.kind, repository.name, repository.url = Kind.GITHUB, name, payload["clone_url"]
    repository.username = repository.sealed_credential = ""
    repository.public_key = repository.host_keys = ""
    repository.save()
    action = "repository.adopted" if earlier else "repository.added"
    append_audit_entry(repository.organization_id, action, repository, by=None)
    github, _ = GithubRepository.objects.get_or_create(
        id=payload["id"],
        defaults={
            "installation": installation,
            "repository": repository,
            "merge_methods": payloads.merge_methods(payload),
        },
    )
    if earlier:
        restore_pulls(github)
    return github


def _store(installation: Installation, payload: Payload, github: GithubRepository) -> None:
    repository, name = github.repository, payload["full_name"]
    own = {
        "installation_id": installation.pk,
        "full_name": name,
        "private": payload["private"],
        "archived": bool(payload.get("archived")),
        "covered": True,
    }
    if differs(github, own):
        # Clear the cursor, because its URL may contain the old name.
        GithubRepository.objects.filter(pk=github.pk).update(**own, cursor={})
    if repository.name != name:
        old, repository.name = repository.name, name
        repository.save(update_fields=["name"])
        append_audit_entry(
            repository.organization_id, "repository.renamed", repository, by=None, old=old
        )
    shown = {
        "url": payload["clone_url"],
        "default_branch": payload["default_branch"][:255],
        "status": Status.UNREACHABLE if installation.problem else Status.READY,
        "error": installation.problem,
    }
    if differs(repository, shown):
        Repository.objects.filter(pk=repository.pk).update(**shown)
        topics.publish_to_organization(repository.organization_id, "repositories")


def _adoptable(installation: Installation, listed: list[Payload]) -> dict[str, Repository]:
    """The repositories that were added by URL or unlinked, by GitHub id or by address."""
    found: dict[str, Repository] = {}
    ids = {payload["id"] for payload in listed}
    unlinked = Q(kind=Kind.GITHUB, github=None)
    repositories = installation.organization.repositories.annotate(was=F("kept_github__github_id"))
    for repository in repositories.filter(unlinked | Q(kind__in=[Kind.HTTP, Kind.SSH])):
        if repository.kind == Kind.GITHUB and repository.was in ids:
            found[str(repository.was)] = repository
        elif repository.kind == Kind.SSH:
            remote = parse_remote(repository.url)
            found[_place(f"ssh:{remote.host}", remote.path)] = repository
        else:
            url = urlsplit(repository.url)
            found[_place(url.netloc, url.path)] = repository
    return found


def _place(host: str, path: str) -> str:
    return f"{host}/{path.strip('/').removesuffix('.git')}".lower()


def _covered(installation: Installation) -> set[int]:
    return set(installation.repositories.filter(covered=True).values_list("pk", flat=True))


def _mark_unreachable(repository: Repository, reason: str) -> None:
    Repository.objects.filter(pk=repository.pk).update(status=Status.UNREACHABLE, error=reason)
    topics.publish_to_organization(repository.organization_id, "repositories")
