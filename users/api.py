from datetime import datetime, timedelta

from django.core.exceptions import PermissionDenied
from django.shortcuts import get_object_or_404
from django.utils import timezone
from ninja import Field, Router, Schema

from foundry.core.api import Listing
from foundry.core.paging import Page, paginate
from users.actions import signing
from users.actions.accounts import announce_access_change, set_password
from users.actions.sign_in import WRONG_CURRENT_PASSWORD, check_password
from users.actions.tokens import LONGEST_LIFE, create_api_token, find_api_token, revoke_api_token
from users.forms import LONGEST_PASSWORD
from users.http import AuthenticatedRequest, TokenRequest, address_of
from users.models import ApiToken, SigningKey

router = Router(tags=["account"])


class PasswordIn(Schema):
    current_password: str = Field(max_length=LONGEST_PASSWORD)
    new_password: str = Field(max_length=LONGEST_PASSWORD)


class TokenIn(Schema):
    name: str = Field(max_length=100)
    days: int | None = Field(None, ge=1, le=LONGEST_LIFE.days, description="Until it expires.")


class TokenOut(Schema):
    id: int
    name: str
    created_at: datetime
    last_used_at: datetime | None
    expires_at: datetime | None


class NewTokenOut(TokenOut):
    token: str = Field(description="It cannot be had again.")


class SigningKeyOut(Schema):
    public_key: str = Field(description="Add it to your git host as a signing key.")
    fingerprint: str
    allowed_signer: str = Field(description="Its line for git's `gpg.ssh.allowedSignersFile`.")
    created_at: datetime


@router.put("/me/password", response={204: None})
def change_password(request: AuthenticatedRequest, body: PasswordIn) -> None:
    """Signs out every browser, and voids your sign-in links.

    A token alone cannot set a password, so the first is set in a browser.
    """
    user = request.user
    if not user.has_password:
        raise PermissionDenied("A first password can only be set on the Account page.")
    check_password(
        user.email,
        body.current_password,
        address=address_of(request),
        if_wrong=WRONG_CURRENT_PASSWORD,
    )
    set_password(user, body.new_password)
    announce_access_change(user.pk)


@router.get("/me/signing-key", response=SigningKeyOut)
def get_signing_key(request: AuthenticatedRequest) -> SigningKey:
    """The public half of the SSH key with which Foundry signs your commits."""
    return signing.signing_key_of(request.user)


@router.post("/me/signing-key", response=SigningKeyOut)
def replace_signing_key(request: AuthenticatedRequest) -> SigningKey:
    """The old key signs nothing more, and cannot be had back."""
    return signing.replace_signing_key(by=request.user)


@router.get("/me/tokens", response=Listing[TokenOut])
def list_tokens(request: AuthenticatedRequest, after: str | None = None) -> Page[ApiToken]:
    return paginate(request.user.api_tokens.all(), "-id", after=after)


@router.post("/me/tokens", response={201: NewTokenOut})
def create_token(request: TokenRequest, body: TokenIn) -> dict[str, object]:
    """It expires no later than the token that this call is made with."""
    wanted = timezone.now() + timedelta(days=body.days) if body.days else None
    expires_at = min(filter(None, [wanted, request.auth.expires_at]), default=None)
    secret = create_api_token(request.user, body.name, expires_at=expires_at, by=request.user)
    return TokenOut.from_orm(find_api_token(secret)).dict() | {"token": secret}


@router.delete("/me/tokens/{token_id}", response={204: None})
def revoke_token(request: AuthenticatedRequest, token_id: int) -> None:
    revoke_api_token(get_object_or_404(request.user.api_tokens, pk=token_id), by=request.user)
