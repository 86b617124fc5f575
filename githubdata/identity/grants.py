"""The tokens that GitHub issues when a person authorizes the App, and at each refresh."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any

import requests
from django.conf import settings
from django.utils import timezone

from foundry.core.secrets import seal
from githubdata import config
from githubdata.client import TIMEOUT, Payload
from githubdata.errors import GithubError, Unavailable, error_of


@dataclass(frozen=True)
class Grant:
    token: str = field(repr=False)
    refresh_token: str = field(repr=False)
    expires_at: datetime | None

    @classmethod
    def of(cls, answer: Payload) -> "Grant":
        seconds = int(answer.get("expires_in") or 0)
        expires_at = timezone.now() + timedelta(seconds=seconds) if seconds else None
        return cls(answer["access_token"], answer.get("refresh_token") or "", expires_at)

    def as_fields(self) -> dict[str, Any]:
        return {
            "sealed_token": seal(self.token),
            "sealed_refresh_token": seal(self.refresh_token),
            "expires_at": self.expires_at,
            "refreshing_until": None,
        }


def token_url() -> str:
    return f"{settings.FOUNDRY_GITHUB_URL}/login/oauth/access_token"


def exchange(refresh_token: str) -> Grant | None:
    """Exchange a refresh token for new tokens. None if GitHub no longer accepts it."""
    app = config.require_app()
    form = {
        "client_id": app.client_id,
        "client_secret": app.client_secret,
        "grant_type": "refresh_token",
        "refresh_token": refresh_token,
    }
    try:
        response = requests.post(
            token_url(), form, headers={"Accept": "application/json"}, timeout=TIMEOUT
        )
        if not response.ok:
            raise error_of(response)
        answer = response.json()
    except requests.RequestException:
        raise Unavailable("GitHub cannot be reached.") from None
    # GitHub sends errors with status 200. Only this error means that the person must reconnect.
    if answer.get("error") == "bad_refresh_token":
        return None
    if "access_token" not in answer:
        raise GithubError(f"GitHub refused the App’s credentials: {answer.get('error')}.", 200)
    return Grant.of(answer)
