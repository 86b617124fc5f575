from urllib.parse import urlsplit

from django.core.exceptions import ValidationError
from django.db import transaction
from django.utils import timezone

from auditlog.actions import append_audit_entry
from foundry.core.secrets import seal
from organizations.access import require_manager
from organizations.base_urls import clean_base_url
from organizations.credentials import LONGEST_SECRET, clean_secret
from organizations.hosts import require_permitted_host
from organizations.model_key_kinds import refuse_subscription, require_api_key
from organizations.models import Organization
from users.models import User


def save_model_key(
    organization: Organization, provider: str, *, key: str, base_url: str = "", by: User
) -> None:
    """Save a key together with its URL, so an admin cannot send a stored key to their own host."""
    require_manager(by, organization, "change its model keys")
    refuse_subscription(key[:LONGEST_SECRET])  # first, since a whole file may have been pasted
    if not (key := clean_secret(key, "key")):
        raise ValidationError("Enter the key. A base URL is only ever saved together with it.")
    if not (base_url := clean_base_url(provider, base_url)):
        require_api_key(provider, key)
    # An unchanged URL was already checked for the person who entered it.
    elif not organization.provider_keys.filter(provider=provider, base_url=base_url).exists():
        require_permitted_host(urlsplit(base_url).hostname or "", by=by)
    with transaction.atomic():
        saved, _ = organization.provider_keys.update_or_create(
            provider=provider,
            defaults={"sealed_key": seal(key), "base_url": base_url, "updated_at": timezone.now()},
        )
        # Every member reads the log, and some gateways take a secret in the path.
        host = urlsplit(base_url).netloc
        append_audit_entry(organization.pk, "model_key.saved", saved, by=by, host=host)


@transaction.atomic
def remove_model_key(organization: Organization, provider: str, *, by: User) -> None:
    require_manager(by, organization, "change its model keys")
    for saved in organization.provider_keys.filter(provider=provider):
        append_audit_entry(organization.pk, "model_key.removed", saved, by=by)
        saved.delete()
