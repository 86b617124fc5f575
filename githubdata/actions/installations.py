from django.core.exceptions import PermissionDenied, ValidationError
from django.db import transaction

from auditlog.actions import append_audit_entry
from foundry.core import events, topics
from foundry.core.errors import Conflict
from githubdata import config, payloads
from githubdata.client import Client, GithubError, Payload, RateLimited, app_client
from githubdata.errors import as_refusal
from githubdata.identity import user_client
from githubdata.identity.lapsed_members import note_members
from githubdata.models import Installation
from githubdata.sync.repositories import detach
from githubdata.sync.state import queue_sync, show_reachability, start_over
from organizations.access import require_manager
from organizations.locks import lock_organization
from organizations.models import Organization
from users.models import User


def visible_installations(organization: Organization, *, by: User) -> list[Payload]:
    """The installations that GitHub shows to this person, who need not own them."""
    require_manager(by, organization, "link a GitHub account")
    config.require_app()
    with as_refusal():
        listed = user_client(by).pages("/user/installations")
        # An installation on a whole enterprise has no repositories.
        kinds = Installation.AccountType.values
        return [each for each in listed if (each["account"] or {}).get("type") in kinds]


def link_installation(
    organization: Organization, installation_id: int, *, by: User
) -> Installation:
    """Link an installation.

    Its id comes from a URL, so it is checked with the person's own token.
    """
    visible = {each["id"]: each for each in visible_installations(organization, by=by)}
    if not (payload := visible.get(installation_id)):
        raise PermissionDenied("GitHub does not list that installation for your account.")
    fields = payloads.installation_fields(payload)
    with as_refusal():
        _require_owner(user_client(by), Installation(**fields))
    with transaction.atomic():
        installation = _link(organization, installation_id, fields, by=by)
        request_sync(installation, by=by)
    return installation


def link_from_console(organization: Organization, installation_id: int) -> Installation:
    """Link an installation without a user's token. Whoever runs a command holds the App's key."""
    try:
        payload = app_client().get(f"/app/installations/{installation_id}")
    except GithubError as error:
        unknown = f"The GitHub App has no installation {installation_id}."
        raise ValidationError(unknown if error.status == 404 else str(error)) from error
    if (payload["account"] or {}).get("type") not in Installation.AccountType.values:
        raise ValidationError("Only an installation on a user or an organization can be linked.")
    return _link(organization, installation_id, payloads.installation_fields(payload), by=None)


@transaction.atomic
def _link(
    organization: Organization, installation_id: int, fields: payloads.Fields, *, by: User | None
) -> Installation:
    lock_organization(organization)
    installation, is_new = Installation.objects.get_or_create(
        id=installation_id, defaults={"organization": organization, **fields}
    )
    if installation.organization_id != organization.pk:
        raise Conflict(f"{installation} is linked to another organization. Unlink it there.")
    if is_new:
        _succeed_earlier(installation)
        append_audit_entry(organization.pk, "installation.linked", installation, by=by)
        events.emit("github.access_changed", installation, None, False)
    return installation


@transaction.atomic
def unlink_installation(installation: Installation, *, by: User) -> None:
    """Unlink an installation. It stays on GitHub, and linking it again restores tasks and roles."""
    organization = installation.organization
    require_manager(by, organization, "unlink a GitHub account")
    lock_organization(organization)
    append_audit_entry(organization.pk, "installation.unlinked", installation, by=by)
    note_members(installation)
    reason = f"The GitHub account {installation} was unlinked. Link it again to go on."
    for github in installation.repositories.select_related("repository"):
        detach(github, reason)
    events.emit("github.access_changed", installation, None, False)
    installation.delete()
    topics.publish_to_organization(organization.pk, "github")


@transaction.atomic
def request_sync(installation: Installation, *, by: User) -> None:
    if not by.is_admin:
        require_manager(by, installation.organization, "sync with GitHub")
    config.require_app()
    start_over(installation)
    append_audit_entry(
        installation.organization_id, "installation.sync_requested", installation, by=by
    )
    queue_sync(installation)


def _require_owner(client: Client, installation: Installation) -> None:
    """Refuse unless the person owns the account. GitHub lists it to outside collaborators too."""
    if installation.problem:
        raise Conflict(installation.problem)
    if installation.account_type == Installation.AccountType.USER:
        is_owner = client.get("/user")["id"] == installation.account_id
    elif "members" not in installation.permissions:
        raise Conflict(f"To see who owns {installation}, the App must be allowed to read members.")
    else:
        try:
            membership = client.get(f"/user/memberships/orgs/{installation.account_login}")
        except GithubError as error:
            if isinstance(error, RateLimited) or error.status != 404:
                raise
            membership = {}
        is_owner = (membership.get("state"), membership.get("role")) == ("active", "admin")
    if not is_owner:
        raise PermissionDenied(f"Only an owner of {installation} on GitHub can link it.")


def _succeed_earlier(installation: Installation) -> None:
    """Move repositories over from an earlier installation. A reinstalled App gets a new id."""
    same_account = installation.organization.installations.filter(
        account_id=installation.account_id
    )
    for earlier in same_account.exclude(pk=installation.pk):
        earlier.repositories.update(installation=installation)
        earlier.delete()
        show_reachability(installation)
