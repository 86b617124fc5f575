import re

from django.core.exceptions import ValidationError
from django.db import transaction

from auditlog.actions import append_audit_entry
from foundry.core.errors import Conflict
from foundry.core.secrets import seal
from githubdata import config
from githubdata.client import Client, GithubError
from githubdata.identity.tokens import forget_authorizations
from githubdata.models import App, Installation
from githubdata.sync.state import mark_removed
from organizations.access import require_server_administrator
from organizations.models import Organization
from users.models import User

EXPIRED = "GitHub’s code has expired or was used. Delete the App on GitHub, and create it again."


def require_room_for_app(*, by: User) -> None:
    require_server_administrator(by, "create the GitHub App")
    if config.in_environment() or App.objects.exists():
        raise Conflict("This server has a GitHub App already.")


def create_app(organization: Organization, code: str, *, by: User) -> App:
    """Trade the code that ends the manifest flow for the App's secrets."""
    require_room_for_app(by=by)
    if not re.fullmatch(r"[\w-]{1,200}", code, re.ASCII):
        raise ValidationError(EXPIRED)
    try:
        created = Client().post(f"/app-manifests/{code}/conversions")
    except GithubError as error:
        retry = f"{error} Reload this page within the hour to try again."
        raise ValidationError(EXPIRED if error.status == 404 else retry) from error
    with transaction.atomic():
        require_room_for_app(by=by)
        app = App.objects.create(
            github_id=created["id"],
            slug=created["slug"],
            client_id=created["client_id"],
            sealed_client_secret=seal(created["client_secret"]),
            sealed_private_key=seal(created["pem"]),
            sealed_webhook_secret=seal(created.get("webhook_secret") or ""),
        )
        append_audit_entry(organization.pk, "github_app.created", app, by=by)
    return app


@transaction.atomic
def remove_app(organization: Organization, *, by: User) -> None:
    """Forget the App, so that another can be created. Repositories and tasks are kept for it."""
    require_server_administrator(by, "remove the GitHub App")
    if config.in_environment() or not (app := App.objects.first()):
        raise Conflict("Only an App that was created from these settings can be removed here.")
    append_audit_entry(organization.pk, "github_app.removed", app, by=by)
    for installation in Installation.objects.all():
        mark_removed(installation)
    forget_authorizations()
    app.delete()
