"""An installation's status, and what the settings page says about its sync."""

from typing import Any

from django.db import transaction

from auditlog.actions import append_audit_entry
from foundry.core import events, topics
from githubdata import config, payloads
from githubdata.client import GithubError, app_client
from githubdata.identity.lapsed_members import note_members
from githubdata.models import Installation
from githubdata.pulls.summaries import differs
from githubdata.queueing import enqueue_once
from organizations.models import Repository

Status = Installation.Status


def queue_sync(installation: Installation) -> None:
    # The sync has its own key, so that webhooks do not wait for a long sync or a rate limit.
    enqueue_once("github.sync", f"github:sync:{installation.pk}", installation_id=installation.pk)


@transaction.atomic
def start_over(installation: Installation) -> None:
    """Make the next sync read everything, and not only what has changed."""
    installation.repositories.update(listed_at=None)
    installation.repositories.exclude(sync_error="").update(cursor={})
    update_installation(installation, etags={})
    if installation.sync_state != Installation.Sync.WAITING:
        update_installation(installation, sync_state=Installation.Sync.RUNNING, sync_error="")


def update_installation(installation: Installation, **fields: Any) -> None:
    """Update an installation. Unlike `save`, this cannot recreate one that was unlinked."""
    Installation.objects.filter(pk=installation.pk).update(**fields)
    vars(installation).update(fields)
    topics.publish_to_organization(installation.organization_id, "github")


def refresh_installation(installation: Installation) -> None:
    path, known = f"/app/installations/{installation.pk}", installation.etags.get("self", {})
    try:
        payload, etags = app_client().get_if_changed(path, known)
    except GithubError as error:
        if error.status == 401:
            raise GithubError(f"{error} Check the App’s id and key, and the clock.") from error
        if error.status != 404:
            raise
        _require_own_app()
        mark_removed(installation)
    else:
        if payload:
            _update(installation, payloads.installation_fields(payload))
            update_installation(installation, etags={**installation.etags, "self": etags})


def mark_removed(installation: Installation) -> None:
    _update(installation, {"status": Status.REMOVED, "etags": {}})


def show_reachability(installation: Installation) -> None:
    """Copy the installation's status to the repositories that it covers."""
    problem = installation.problem
    status = Repository.Status.UNREACHABLE if problem else Repository.Status.READY
    covered = Repository.objects.filter(github__installation=installation, github__covered=True)
    covered.update(status=status, error=problem)
    topics.publish_to_organization(installation.organization_id, "repositories")


def _require_own_app() -> None:
    """Check that the API knows our App.

    A wrong URL also answers 404, and must not end memberships.
    """
    try:
        app = app_client().get("/app")
    except GithubError as error:
        if error.status != 404:
            raise
        app = None
    if not isinstance(app, dict) or app.get("id") != config.require_app().id:
        raise GithubError("The App was not found. Check FOUNDRY_GITHUB_API_URL and any proxy.")


@transaction.atomic
def _update(installation: Installation, fields: payloads.Fields) -> None:
    installation.refresh_from_db(from_queryset=Installation.objects.select_for_update(no_key=True))
    if not differs(installation, fields):
        return
    before = installation.status
    # Drop the token, because it keeps the permissions that it was created with.
    update_installation(installation, **fields, sealed_token="", token_expires_at=None)
    if (status := installation.status) != before:
        show_reachability(installation)
        if status == Status.REMOVED:
            note_members(installation)
        append_audit_entry(
            installation.organization_id,
            "installation.changed",
            installation,
            by=None,
            status=status,
        )
        events.emit("github.access_changed", installation, None, False)
