"""GitHub's errors, with messages written for users."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from django.core.exceptions import ValidationError
from requests import Response

from foundry.core.text import one_line, shorten

LONGEST_MESSAGE = 500
SECONDARY_WAIT = 60
LONGEST_WAIT = 60 * 60


class GithubError(Exception):
    """`status` is 0 if there was no answer. `body` is the answer's JSON object, or empty."""

    def __init__(self, message: str, status: int = 0, body: dict[str, Any] | None = None) -> None:
        super().__init__(shorten(one_line(message), LONGEST_MESSAGE))
        self.status = status
        self.body = body or {}


class Unavailable(GithubError):
    """GitHub is down, slow or unreachable. A write may still have succeeded."""


class RateLimited(GithubError):
    def __init__(self, seconds: float, status: int = 429) -> None:
        self.seconds = min(max(seconds, 1), LONGEST_WAIT)
        minutes = -(-self.seconds // 60)
        super().__init__(f"GitHub’s rate limit is used up for about {minutes:g} min.", status)


@contextmanager
def as_refusal() -> Iterator[None]:
    """Show a GitHub error to the waiting user, like any other refusal of an action."""
    try:
        yield
    except GithubError as error:
        raise ValidationError(str(error)) from error


@contextmanager
def optional() -> Iterator[None]:
    """Ignore a 403 or 404, for a feature that may not exist or may not be in the account's plan."""
    try:
        yield
    except GithubError as error:
        if isinstance(error, RateLimited) or error.status not in (403, 404):
            raise


def error_of(response: Response) -> GithubError:
    status = response.status_code
    try:
        body = dict(response.json())
    except (ValueError, TypeError):
        body = {}
    if status >= 500:
        return Unavailable(f"GitHub is not working at the moment (HTTP {status}).", status, body)
    if status in (403, 429):
        if (seconds := wait_in(response)) is not None:
            return RateLimited(seconds, status)
        if status == 429 or "rate limit" in reasons_in(body).lower():
            return RateLimited(SECONDARY_WAIT, status)
    return GithubError(f"GitHub refused: {reasons_in(body) or f'HTTP {status}'}.", status, body)


def wait_in(response: Response) -> float | None:
    """The seconds until a rate limit ends, if the headers tell of one."""
    headers = response.headers
    if headers.get("Retry-After", "").isdecimal():
        return int(headers["Retry-After"])
    reset = headers.get("X-RateLimit-Reset", "")
    if headers.get("X-RateLimit-Remaining") == "0" and reset.isdecimal():
        return int(reset) - time.time() + 1
    return None


def reasons_in(body: dict[str, Any]) -> str:
    reasons = [body.get("message")]
    for error in body.get("errors") or []:
        if isinstance(error, dict):
            error = error.get("message") or f"{error.get('field')} is {error.get('code')}"
        reasons.append(error)
    return ". ".join(str(reason).rstrip(". ") for reason in reasons if reason)
