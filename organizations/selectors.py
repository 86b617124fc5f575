from dataclasses import dataclass, field
from typing import Literal

from django.conf import settings
from django.core.exceptions import ValidationError
from django.db.models import Case, Q, QuerySet, When
from django.db.models.functions import Lower

from auditlog.models import AuditEntry
from foundry.core.errors import explain
from foundry.core.secrets import unseal
from organizations.access import readable_by
from organizations.base_urls import clean_base_url
from organizations.models import Organization, Provider
from users.models import User

# An organization's log shows a person's membership and seat, but nothing else of their account.
ABOUT_AN_ACCOUNT = Q(action__startswith="account.") | (
    Q(subject_type="user") & ~Q(action__startswith="member.") & ~Q(action__startswith="seat.")
)


@dataclass(frozen=True)
class ModelKey:
    provider: str
    key: str = field(repr=False)
    base_url: str
    source: Literal["organization", "server"]


def organizations_of(user: User) -> QuerySet[Organization]:
    """The personal one first, the rest by name."""
    personal_first = Case(When(personal_for=user, then=0), default=1)
    return user.organizations.order_by(personal_first, Lower("name"), "id")


def audit_log(user: User, organization: Organization) -> QuerySet[AuditEntry]:
    """The entries that a person may see: none on others' accounts or unreadable repositories."""
    entries = AuditEntry.objects.filter(organization_id=organization.pk)
    if organization.personal_for_id not in (None, user.pk):
        entries = entries.exclude(ABOUT_AN_ACCOUNT)
    if user.is_admin:
        return entries
    # Entries of a removed repository stay visible, since only non-GitHub ones are "removed". For a
    # deleted GitHub repository there is no record of who could read it.
    removed = entries.filter(action="repository.removed").values("scope")
    return entries.filter(Q(scope=None) | Q(readable_by(user, "scope")) | Q(scope__in=removed))


def model_keys(organization: Organization) -> list[ModelKey]:
    """At most one per provider. A key only ever travels with the base URL it was entered with."""
    keys = {key.provider: key for key in server_keys()} if organization.uses_server_keys else {}
    for own in organization.provider_keys.all():
        key = unseal(own.sealed_key)
        keys[own.provider] = ModelKey(own.provider, key, own.base_url, "organization")
    return [keys[provider] for provider in Provider.values if provider in keys]


def server_keys() -> list[ModelKey]:
    configured = [
        ("anthropic", settings.FOUNDRY_ANTHROPIC_API_KEY, settings.FOUNDRY_ANTHROPIC_BASE_URL),
        ("openai", settings.FOUNDRY_OPENAI_API_KEY, settings.FOUNDRY_OPENAI_BASE_URL),
    ]
    return [
        ModelKey(provider, key, _server_base_url(provider, base_url), "server")
        for provider, key, base_url in configured
        if key
    ]


def _server_base_url(provider: str, configured: str) -> str:
    try:
        return clean_base_url(provider, configured)
    except ValidationError as error:
        setting = f"FOUNDRY_{provider.upper()}_BASE_URL"
        raise ValidationError(f"The server's {setting} is wrong. {explain(error)}") from None
