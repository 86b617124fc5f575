import json
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

from django.core.exceptions import ValidationError
from django.db import transaction
from django.db.models import Q, QuerySet
from django.utils import timezone

from auditlog.actions import append_audit_entry
from foundry.core.events import emit
from foundry.core.secrets import seal
from organizations.access import require_manager
from organizations.base_urls import clean_base_url
from organizations.credentials import LONGEST_SECRET, clean_secret
from organizations.hosts import may_be_private
from organizations.key_headers import Headers, clean_headers
from organizations.model_key_kinds import refuse_subscription, require_api_key
from organizations.models import Organization, PersonalKey, ProviderKey, TaskSummary
from users.actions.accounts import record_account_change
from users.models import User


def save_model_key(
    organization: Organization,
    provider: str,
    *,
    key: str,
    base_url: str = "",
    headers: Headers = "",
    by: User,
) -> None:
    """Replace key, URL and headers together, so no admin can send stored ones to their own host."""
    require_manager(by, organization, "change its model keys")
    keys = organization.provider_keys
    fields, details = _prepare(keys.all(), provider, key, base_url, headers, by)
    with transaction.atomic():
        saved, _ = keys.update_or_create(provider=provider, defaults=fields)
        append_audit_entry(organization.pk, "model_key.saved", saved, by=by, **details)
        emit("model_keys.changed", organization.pk)


@transaction.atomic
def remove_model_key(organization: Organization, provider: str, *, by: User) -> None:
    require_manager(by, organization, "change its model keys")
    for saved in organization.provider_keys.filter(provider=provider):
        append_audit_entry(organization.pk, "model_key.removed", saved, by=by)
        saved.delete()
        emit("model_keys.changed", organization.pk)


@transaction.atomic
def allow_personal_keys(organization: Organization, allowed: bool, *, by: User) -> None:
    require_manager(by, organization, "decide whether members use their own model keys")
    organization.allows_personal_keys = allowed
    row = Organization.objects.filter(pk=organization.pk, allows_personal_keys=not allowed)
    if row.update(allows_personal_keys=allowed):
        action = "personal_keys.allowed" if allowed else "personal_keys.disallowed"
        append_audit_entry(organization.pk, action, organization, by=by)
        emit("model_keys.changed", organization.pk)


def save_personal_key(
    provider: str, *, key: str, base_url: str = "", headers: Headers = "", by: User
) -> None:
    fields, details = _prepare(by.model_keys.all(), provider, key, base_url, headers, by)
    with transaction.atomic():
        saved, _ = by.model_keys.update_or_create(provider=provider, defaults=fields)
        record_account_change(by, "account.model_key_saved", by=by, provider=str(saved), **details)
        _announce_personal_change(by)


@transaction.atomic
def remove_personal_key(provider: str, *, by: User) -> None:
    _remove_personal_keys(by, by.model_keys.filter(provider=provider), by)


def remove_keys_of_closed_account(user: User) -> None:
    _remove_personal_keys(user, user.model_keys.all(), None)


def _remove_personal_keys(user: User, keys: QuerySet[PersonalKey], by: User | None) -> None:
    if removed := [str(saved) for saved in keys]:
        keys.delete()
        for provider in removed:
            record_account_change(user, "account.model_key_removed", by=by, provider=provider)
        _announce_personal_change(user)


def _announce_personal_change(user: User) -> None:
    # A turn that is under way finishes after its author has left, so their tasks count too.
    with_tasks = TaskSummary.objects.filter(owner_id=user.pk).values("organization")
    theirs = Q(pk__in=user.memberships.values("organization")) | Q(pk__in=with_tasks)
    concerned = Organization.objects.filter(theirs, allows_personal_keys=True)
    for organization_id in concerned.order_by("pk").values_list("pk", flat=True):
        emit("model_keys.changed", organization_id)


def _prepare(
    held: QuerySet[ProviderKey] | QuerySet[PersonalKey],
    provider: str,
    key: str,
    base_url: str,
    headers: Headers,
    by: User,
) -> tuple[dict[str, Any], dict[str, str]]:
    """Check what was entered. Returns the fields to store, and the details to audit.

    This may ask DNS, so call it outside a transaction.
    """
    refuse_subscription(key[:LONGEST_SECRET])  # first, since a whole file may have been pasted
    if not (key := clean_secret(key, "key")):
        raise ValidationError("Enter the key. A base URL and headers are only ever saved with it.")
    if not (base_url := clean_base_url(provider, base_url)):
        require_api_key(provider, key)
    extra = clean_headers(headers)
    refuse_subscription(" ".join(extra.values()))
    unchanged = held.filter(provider=provider, base_url=base_url)
    earlier = unchanged.values_list("may_be_private", flat=True).first()
    fields = {
        "sealed_key": seal(key),
        "base_url": base_url,
        "sealed_headers": seal(json.dumps(extra)) if extra else "",
        "may_be_private": _permit_address(base_url, earlier, by),
        "updated_at": timezone.now(),
    }
    # Every member reads the log, and some gateways take a secret in the path.
    details = {"host": urlsplit(base_url).netloc}
    return fields, details | ({"headers": ", ".join(extra)} if extra else {})


def _permit_address(base_url: str, earlier: bool | None, by: User) -> bool:
    """Refuse a private URL that this person may not enter, and return whether it may be private.

    `earlier` is what was decided for the same URL, if that is the one being replaced.
    """
    if earlier or not base_url:
        return earlier or by.is_admin
    host = urlsplit(base_url).hostname or ""
    if earlier is None:
        return may_be_private(host, by=by)
    with suppress(ValidationError):  # A failing resolver must not keep a key from being replaced.
        return may_be_private(host, by=by)
    return False
