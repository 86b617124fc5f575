from datetime import timedelta

from django.db import transaction
from django.utils import timezone

from foundry.core.errors import Conflict
from foundry.core.text import one_line
from users.actions.accounts import announce_access_change, record_account_change
from users.models import ApiToken, User
from users.models.credentials import digest_of, new_secret

MOST_TOKENS = 1_000
# Noting every use would turn each read into a write.
LAST_USE_PRECISION = timedelta(minutes=10)


@transaction.atomic
def create_api_token(user: User, name: str, *, by: User | None) -> str:
    """Return the token itself, which cannot be had again."""
    if user.api_tokens.count() >= MOST_TOKENS:
        raise Conflict(f"An account has at most {MOST_TOKENS:,} API tokens. Revoke one first.")
    secret = f"foundry_{new_secret()}"
    token = user.api_tokens.create(name=one_line(name), digest=digest_of(secret))
    record_account_change(user, "account.token_created", by=by, name=token.name)
    return secret


@transaction.atomic
def revoke_api_token(token: ApiToken, *, by: User) -> None:
    token.delete()
    record_account_change(token.user, "account.token_revoked", by=by, name=token.name)
    announce_access_change(token.user_id)


def use_api_token(secret: str) -> User | None:
    tokens = ApiToken.objects.filter(digest=digest_of(secret))
    token = tokens.filter(user__is_active=True).select_related("user").first()
    if token is None:
        return None
    now = timezone.now()
    if token.last_used_at is None or now - token.last_used_at > LAST_USE_PRECISION:
        tokens.update(last_used_at=now)
    return token.user
