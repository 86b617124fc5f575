"""One sync of one installation, from its status to the comments on its tasks' pull requests."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import timedelta

from django.core.exceptions import ObjectDoesNotExist, ValidationError
from django.db.models import Q
from django.utils import timezone

from foundry.core import topics
from foundry.core.errors import explain
from githubdata.client import Client, GithubError, RateLimited, Unavailable, installation_client
from githubdata.models import GithubRepository, Installation, PullRequest
from githubdata.pulls import refresh_pull
from githubdata.selectors import watched_pulls
from githubdata.sync.pulls import sync_pulls
from githubdata.sync.repositories import save_fields, sync_merge_methods, sync_repositories
from githubdata.sync.state import refresh_installation, update_installation

Sync = Installation.Sync

# A server error on one repository must not block the rest. This many errors mean an outage.
MOST_UNAVAILABLE = 3


def sync_installation(installation: Installation) -> Iterator[GithubRepository]:
    """Yields a repository after each page of its pull requests.

    The outcome is left on the installation. Only RateLimited is raised: wait, then call again.
    """
    # If the installation is unlinked during the sync, there is nothing left to do.
    with suppress(ObjectDoesNotExist):
        try:
            yield from _sync(installation)
        except RateLimited as limit:
            resumes_at = timezone.now() + timedelta(seconds=limit.seconds)
            update_installation(
                installation, sync_state=Sync.WAITING, sync_resumes_at=resumes_at, sync_error=""
            )
            raise
        except (GithubError, ValidationError) as error:
            update_installation(installation, sync_state=Sync.FAILED, sync_error=explain(error))
        else:
            synced_at = installation.synced_at if installation.problem else timezone.now()
            update_installation(
                installation, sync_state=Sync.IDLE, sync_error="", synced_at=synced_at
            )


def _sync(installation: Installation) -> Iterator[GithubRepository]:
    refresh_installation(installation)
    if installation.problem:
        return
    client = installation_client(installation)
    sync_repositories(client, installation)
    covered = installation.repositories.filter(covered=True)
    unread = covered.filter(listed_at=None, sync_error="")
    if installation.sync_state == Sync.WAITING or unread.exists():
        update_installation(installation, sync_state=Sync.RUNNING, sync_error="")
    outages: list[Unavailable] = []
    for github in covered.select_related("repository").order_by("full_name"):
        try:
            yield from _sync_repository(client, github)
        except RateLimited:
            raise
        except GithubError as error:
            _note_error(github, str(error))
            outages += [error] if isinstance(error, Unavailable) else []
            if len(outages) == MOST_UNAVAILABLE:
                break
        else:
            _note_error(github, "")
    if outages:
        raise outages[-1]


def _sync_repository(client: Client, github: GithubRepository) -> Iterator[GithubRepository]:
    is_first = github.listed_at is None
    for _ in sync_pulls(client, github):
        topics.publish_to_organization(github.repository.organization_id, "github")
        yield github
    # One that has ended is read again only when the list shows that it has changed.
    due = Q(state=PullRequest.State.OPEN) | ~Q(etags__has_key="pull")
    watched = list(watched_pulls().filter(due, repository=github))
    if is_first or watched:
        sync_merge_methods(client, github)
    for pull in watched:
        try:
            refresh_pull(pull)
        except GithubError as error:
            if error.status != 404:  # GitHub's staff can delete a pull request.
                raise


def _note_error(github: GithubRepository, error: str) -> None:
    if github.sync_error != error:
        github.sync_error = error
        save_fields(github, "sync_error")
