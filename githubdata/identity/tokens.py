"""Calls GitHub as a person, and refreshes their token before it expires."""

import time
from datetime import timedelta

import requests
from django.core.exceptions import ValidationError
from django.db import transaction
from django.db.models import QuerySet
from django.utils import timezone

from foundry.core.secrets import unseal
from githubdata.client import TOKEN_MARGIN, Client, Payload, Unavailable
from githubdata.identity.grants import exchange
from githubdata.identity.records import forget_access
from githubdata.models import Identity
from users.actions.accounts import record_account_change
from users.models import User

# Longer than a refresh can take, so only a process that died loses its lease.
LEASE = timedelta(seconds=60)
LONGEST_WAIT = 30


class NotConnected(ValidationError):
    """The person has never connected GitHub, or has to do so again."""


class UserClient(Client):
    def __init__(self, user: User) -> None:
        super().__init__(_token_of(user))
        self._user = user

    def _send(self, method: str, url: str, body: Payload | None, etag: str) -> requests.Response:
        response = super()._send(method, url, body, etag)
        if response.status_code == 401:
            # The token may only have been replaced: a refresh in another process invalidates the
            # old one.
            self._token = _token_of(self._user, rejected=self._token)
            return super()._send(method, url, body, etag)
        return response


def user_client(user: User) -> Client:
    """A client that acts as the person. Any call may raise `NotConnected`. Use no transaction."""
    return UserClient(user)


def has_identity(user: User) -> bool:
    """Whether the person has connected GitHub, and the authorization is not known to be revoked."""
    return Identity.objects.filter(user=user).exclude(sealed_token="").exists()


def login_of(user: User) -> str:
    return Identity.objects.filter(user=user).values_list("login", flat=True).first() or ""


def forget_authorizations() -> None:
    """Drop all people's tokens. They were issued to one App, and do not work with another."""
    for identity in Identity.objects.exclude(sealed_token="").select_related("user"):
        _mark_revoked(identity)


def forget_renewable_authorizations() -> list[User]:
    """Drop the refreshable tokens in a copy of a server. Using one would revoke the original's."""
    identities = list(_renewable())
    for identity in identities:
        _mark_revoked(identity)
    return [identity.user for identity in identities]


def due_for_renewal() -> list[User]:
    """The people whose refresh token a running server would have used by now."""
    due = _renewable().filter(expires_at__lt=timezone.now() + TOKEN_MARGIN)
    return [identity.user for identity in due]


def _renewable() -> QuerySet[Identity]:
    renewable = Identity.objects.exclude(sealed_refresh_token="")
    return renewable.select_related("user").order_by("user__email")


def _token_of(user: User, *, rejected: str = "") -> str:
    """A valid token. A refresh revokes both old tokens, so only one process at a time does it."""
    deadline = time.monotonic() + LONGEST_WAIT
    while time.monotonic() < deadline:
        identity, now = _connected(user), timezone.now()
        token = _readable(identity.sealed_token)
        expiring = identity.expires_at and identity.expires_at < now + TOKEN_MARGIN
        if token and token != rejected and not expiring:
            return token
        free = _unchanged(identity).exclude(refreshing_until__gt=now)
        if not free.update(refreshing_until=now + LEASE):
            time.sleep(0.1)
        elif token := _refresh(identity):
            return token
    raise Unavailable("GitHub took too long to renew your authorization.")


def _connected(user: User) -> Identity:
    identity = Identity.objects.filter(user=user).first()
    if identity is None:
        raise NotConnected("Connect GitHub on your Account page first.")
    if identity.is_revoked:
        raise NotConnected(
            "GitHub no longer accepts your authorization. "
            "Connect GitHub again on your Account page."
        )
    return identity


def _refresh(identity: Identity) -> str:
    """Return a new token. Empty if there is none, in which case the row records why."""
    try:
        refresh_token = _readable(identity.sealed_refresh_token)
        grant = exchange(refresh_token) if refresh_token else None
    except BaseException:
        _unchanged(identity).update(refreshing_until=None)
        raise
    if grant:
        return grant.token if _unchanged(identity).update(**grant.as_fields()) else ""
    _mark_revoked(identity)
    return ""


@transaction.atomic
def _mark_revoked(identity: Identity) -> None:
    if _unchanged(identity).update(sealed_token="", sealed_refresh_token="", refreshing_until=None):
        forget_access(identity.user)
        record_account_change(
            identity.user, "account.github_revoked", by=None, login=identity.login
        )


def _unchanged(identity: Identity) -> QuerySet[Identity]:
    """Its row, unless a refresh or a sign-in has since stored another token."""
    return Identity.objects.filter(pk=identity.pk, sealed_token=identity.sealed_token)


def _readable(sealed: str) -> str:
    try:
        return unseal(sealed)
    except ValidationError:
        return ""  # The server's secret key has changed. Connecting again mends that.
