import json
from collections.abc import Mapping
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
from organizations.base_urls import OWN, clean_base_url
from organizations.models import Organization, Provider
from organizations.models.keys import SavedKey
from users.models import User

# An organization's log shows a person's membership and seat, but nothing else of their account.
ABOUT_AN_ACCOUNT = Q(action__startswith="account.") | (
    Q(subject_type="user") & ~Q(action__startswith="member.") & ~Q(action__startswith="seat.")
)

KeySource = Literal["personal", "organization", "server"]


@dataclass(frozen=True)
class ModelKey:
    provider: str
    key: str = field(repr=False)
    base_url: str
    source: KeySource
    headers: Mapping[str, str] = field(default_factory=dict, repr=False)
    may_be_private: bool = field(default=True, compare=False)

    @classmethod
    def of(cls, saved: SavedKey, source: KeySource) -> "ModelKey":
        key, headers = unseal(saved.sealed_key), _headers_of(saved)
        return cls(saved.provider, key, saved.base_url, source, headers, saved.may_be_private)

    @property
    def api_url(self) -> str:
        """The URL that paths such as `/models` follow."""
        url = self.base_url or f"https://{OWN[self.provider]}"
        return f"{url}/v1" if self.provider == Provider.ANTHROPIC else url

    @property
    def request_headers(self) -> dict[str, str]:
        """The headers that carry the key, and those that were saved with it."""
        headers = {}
        if self.provider == Provider.ANTHROPIC:
            headers["x-api-key"] = self.key
        if self.provider != Provider.ANTHROPIC or self.base_url:
            # Many other servers with Anthropic's API read only this one.
            headers["authorization"] = f"Bearer {self.key}"
        return headers | {name.lower(): value for name, value in self.headers.items()}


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


def model_keys(organization: Organization, user: User | None = None) -> list[ModelKey]:
    """At most one per provider: the person's own, else the organization's, else the server's.

    A key only ever travels with the base URL it was entered with.
    """
    keys = {key.provider: key for key in server_keys()} if organization.uses_server_keys else {}
    for own in organization.provider_keys.all():
        keys[own.provider] = ModelKey.of(own, "organization")
    if user and organization.allows_personal_keys:
        keys |= {own.provider: ModelKey.of(own, "personal") for own in user.model_keys.all()}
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


def header_names(saved: SavedKey) -> list[str]:
    """Empty if the secret key has changed, so that the page for entering the key again opens."""
    try:
        return list(_headers_of(saved))
    except ValidationError:
        return []


def _headers_of(saved: SavedKey) -> dict[str, str]:
    return dict(json.loads(unseal(saved.sealed_headers) or "{}"))


def _server_base_url(provider: str, configured: str) -> str:
    try:
        return clean_base_url(provider, configured)
    except ValidationError as error:
        setting = f"FOUNDRY_{provider.upper()}_BASE_URL"
        raise ValidationError(f"The server's {setting} is wrong. {explain(error)}") from None
