from datetime import datetime, timedelta

from django.core.exceptions import ValidationError
from django.db import transaction
from django.utils import timezone

from foundry.core.errors import Conflict
from foundry.core.text import one_line
from users.actions.accounts import announce_access_change, record_account_change
from users.models import ApiToken, User
from users.models.credentials import digest_of, new_secret

MOST_TOKENS = 1_000
LONGEST_LIFE = timedelta(days=3650)
# Noting every use would turn each read into a write.
LAST_USE_PRECISION = timedelta(minutes=10)


@transaction.atomic
def create_api_token(
    user: User, name: str, *, expires_at: datetime | None = None, by: User | None
) -> str:
    """Create a token and return its secret, which cannot be shown again."""
    if not (name := one_line(name)):
        raise ValidationError("Give the token a name.")
    if user.api_tokens.count() >= MOST_TOKENS:
        raise Conflict(f"An account has at most {MOST_TOKENS:,} API tokens. Revoke one first.")
    secret = f"foundry_{new_secret()}"
    token = user.api_tokens.create(name=name, digest=digest_of(secret), expires_at=expires_at)
    record_account_change(user, "account.token_created", by=by, name=token.name)
    return secret


@transaction.atomic
def revoke_api_token(token: ApiToken, *, by: User) -> None:
    token.delete()
    record_account_change(token.user, "account.token_revoked", by=by, name=token.name)
    announce_access_change(token.user_id)


def find_api_token(secret: str) -> ApiToken | None:
    """The token with this secret. The caller checks whether it has expired."""
    tokens = ApiToken.objects.filter(digest=digest_of(secret), user__is_active=True)
    return tokens.select_related("user").first()


def note_use(token: ApiToken) -> None:
    now = timezone.now()
    if token.last_used_at is None or now - token.last_used_at > LAST_USE_PRECISION:
        ApiToken.objects.filter(pk=token.pk).update(last_used_at=now)


def use_api_token(secret: str) -> User | None:
    token = find_api_token(secret)
    if token is None or token.has_expired:
        return None
    note_use(token)
    return token.user
