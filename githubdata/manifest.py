"""The manifest from which GitHub creates the App."""

from ipaddress import ip_address
from typing import Any
from urllib.parse import urlencode, urlsplit

from django.conf import settings
from django.urls import reverse

from foundry.core.addresses import is_public
from githubdata import config
from githubdata.webhooks.handlers import HANDLERS

PERMISSIONS = {
    "actions": "read",
    "checks": "read",
    "contents": "write",
    "emails": "read",
    "issues": "read",
    "members": "read",
    "metadata": "read",
    "pull_requests": "write",
    "statuses": "read",
}
# Every App gets these, and a manifest that asks for them is refused.
UNASKED_EVENTS = {"github_app_authorization", "installation", "installation_repositories"}
PRIVATE_DOMAINS = (".local", ".internal", ".lan", ".home.arpa", ".test")
SIGN_IN_CALLBACK = "/accounts/github/login/callback/"


def manifest(*, name: str, public: bool, workflows: bool, origin: str) -> dict[str, Any]:
    """Build the manifest.

    `origin` is where the browser is signed in, and may differ from our URL.
    """
    described = {
        "name": name,
        "url": settings.FOUNDRY_URL,
        "public": public,
        "redirect_url": origin + reverse("github_app_created"),
        "setup_url": origin + reverse("github_installed"),
        "callback_urls": [
            each + SIGN_IN_CALLBACK for each in dict.fromkeys([settings.FOUNDRY_URL, origin])
        ],
        "default_permissions": PERMISSIONS | ({"workflows": "write"} if workflows else {}),
    }
    if github_can_reach_us():
        described["hook_attributes"] = {"url": webhook_url(), "active": True}
        described["default_events"] = sorted(HANDLERS.keys() - UNASKED_EVENTS)
    return described


def creation_url(owner: str, state: str) -> str:
    place = f"/organizations/{owner}" if owner else ""
    return f"{settings.FOUNDRY_GITHUB_URL}{place}/settings/apps/new?{urlencode({'state': state})}"


def webhook_url() -> str:
    return settings.FOUNDRY_URL + reverse("github_webhook")


def github_can_reach_us() -> bool:
    """Whether our host name looks public. GitHub refuses a manifest with an unreachable webhook."""
    host = urlsplit(settings.FOUNDRY_URL).hostname or ""
    try:
        address = ip_address(host)
        loopback, private = address.is_loopback, not is_public(address)
    except ValueError:
        loopback = f".{host}".endswith(".localhost")
        private = "." not in host or host.endswith(PRIVATE_DOMAINS)
    # An Enterprise Server may well be on the same network.
    return not (loopback or (private and config.hosted_by_github()))


def missing_permissions(granted: dict[str, str]) -> list[str]:
    """The permissions that an installation lacks. Each person grants `emails` separately."""
    return [
        f"{name.replace('_', ' ')} ({level})"
        for name, level in PERMISSIONS.items()
        if name != "emails" and granted.get(name) not in (level, "write", "admin")
    ]
