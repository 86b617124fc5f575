"""The key with which Foundry signs a person's commits."""

from django.db import transaction
from django.utils import timezone

from foundry.core.secrets import seal
from foundry.core.ssh_keys import generate_key_pair
from users.actions.accounts import record_account_change
from users.models import SigningKey, User


def signing_key_of(user: User) -> SigningKey:
    """The person's signing key, which is created on first use."""
    if key := SigningKey.objects.filter(user=user).first():
        return key
    return SigningKey.objects.get_or_create(user=user, defaults=_new_key())[0]


@transaction.atomic
def replace_signing_key(*, by: User) -> SigningKey:
    """Replace the key, and delete the old private key. Commits that it signed stay as they are."""
    rows = SigningKey.objects.select_for_update().filter(user=by)
    old = rows.first() or signing_key_of(by)
    rows.update(**_new_key(), created_at=timezone.now())
    key = rows.get()
    fingerprints = {"old": old.fingerprint, "new": key.fingerprint}
    record_account_change(by, "account.signing_key_replaced", by=by, **fingerprints)
    return key


def _new_key() -> dict[str, str]:
    private, public = generate_key_pair()
    return {"sealed_private_key": seal(private), "public_key": public}
