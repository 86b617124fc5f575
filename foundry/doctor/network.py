"""Checks that browsers can reach Foundry, and that Foundry can reach models and GitHub."""

import base64
import os
from collections.abc import Iterator
from http import HTTPStatus
from pathlib import Path
from urllib.parse import urlsplit

import requests
from django.conf import settings
from django.core.exceptions import ValidationError

from foundry.core.errors import explain
from foundry.doctor.data import is_set_up
from foundry.doctor.findings import Finding, note, ok, problem
from foundry.doctor.work import is_running
from githubdata import config
from githubdata.client import GithubError, app_client
from githubdata.models import Installation
from organizations.billing.plans import is_enabled as has_billing
from organizations.models import Organization, PersonalKey, ProviderKey
from organizations.selectors import server_keys
from tasks.core.model_keys import error_in

TIMEOUT_SECONDS = 10
LOOPBACK = ("127.0.0.1", "localhost", "::1")
CONTAINER_MARK = Path("/.dockerenv")
PROXY_GUIDE = "docs/operations.md has a configuration for nginx."


def address() -> Iterator[Finding]:
    url = settings.FOUNDRY_URL
    if url.startswith("http:") and urlsplit(url).hostname not in LOOPBACK:
        yield note(f"Passwords and cookies reach {url} unencrypted.", PROXY_GUIDE)
    if not is_running():
        yield ok(f"{url}, once Foundry runs.")
        return
    try:
        yield _way_in(url)
    except requests.exceptions.SSLError:
        yield problem(
            f"The certificate of {url} is not trusted here.",
            "Renew it, or name its authority in REQUESTS_CA_BUNDLE.",
        )
    except requests.RequestException:
        # In a container this is only a note: the port may be published on the host's loopback.
        is_apart = urlsplit(url).hostname in LOOPBACK and CONTAINER_MARK.exists()
        yield (note if is_apart else problem)(
            f"{url} cannot be reached from here.",
            "Check FOUNDRY_URL, the reverse proxy, and that `foundry web` runs.",
        )


def _way_in(url: str) -> Finding:
    health = _get(f"{url}/healthz")
    is_foundry = health.headers.get("Content-Type") == "text/plain"
    if not (is_foundry and health.status_code in (200, 503)):
        return problem(
            f"{url}/healthz answers {health.status_code}, and not as Foundry does.",
            f"Check FOUNDRY_URL, and that the proxy passes on the Host header. {PROXY_GUIDE}",
        )
    upgrade = {
        "Connection": "Upgrade",
        "Upgrade": "websocket",
        "Sec-WebSocket-Version": "13",
        "Sec-WebSocket-Key": base64.b64encode(os.urandom(16)).decode(),
    }
    # Expect 403 for a WebSocket without sign-in. If a proxy drops the upgrade, the answer is 404.
    if _get(f"{url}/live/", **upgrade).status_code != HTTPStatus.FORBIDDEN:
        return problem(
            f"WebSockets do not get through to {url}, so pages will not update.",
            f"Have the proxy pass on the Upgrade and Connection headers. {PROXY_GUIDE}",
        )
    return ok(f"{url} passes pages and WebSockets.")


def _get(url: str, **headers: str) -> requests.Response:
    with requests.Session() as session:
        session.trust_env = urlsplit(url).hostname not in LOOPBACK
        trusted = os.environ.get("REQUESTS_CA_BUNDLE") or True
        return session.get(
            url, headers=headers, timeout=TIMEOUT_SECONDS, allow_redirects=False, verify=trusted
        )


def model_keys() -> Iterator[Finding]:
    try:
        holders = [f"the server ({key.provider})" for key in server_keys()]
    except ValidationError as error:
        yield problem(explain(error))
        return
    yield from map(problem, filter(None, map(error_in, server_keys())))
    if is_set_up() and (count := ProviderKey.objects.values("organization").distinct().count()):
        holders.append("1 organization" if count == 1 else f"{count:,} organizations")
    if is_set_up() and (count := PersonalKey.objects.values("user").distinct().count()):
        holders.append("1 person" if count == 1 else f"{count:,} people")
    if holders:
        yield ok(f"Held by {', '.join(holders)}. They were not tried.")
        yield from _resale()
    else:
        yield note(
            "There is none, so only the demo can run.",
            "Enter one in Settings, or set FOUNDRY_ANTHROPIC_API_KEY or FOUNDRY_OPENAI_API_KEY.",
        )


def _resale() -> Iterator[Finding]:
    if not (has_billing() and server_keys() and is_set_up()):
        return
    if count := Organization.objects.filter(uses_server_keys=True).count():
        granted = "1 organization" if count == 1 else f"{count:,} organizations"
        yield note(
            f"This server bills through Stripe, and grants its own model keys to {granted}. "
            "Providers’ terms may forbid reselling their models.",
            f"Withdraw the keys from customers at {settings.FOUNDRY_URL}/server/model-keys/.",
        )


def github() -> Iterator[Finding]:
    readable = config.in_environment() or is_set_up()
    if readable and (reason := config.problem()):
        yield problem(reason)
        return
    if not (readable and (app := config.app())):
        yield ok("There is no App. Repositories by URL or path need none.")
        return
    try:
        yield ok(f"GitHub accepts the App {app_client().get('/app')['slug']}.")
    except GithubError as error:
        yield problem(str(error), "Check the network, the App’s ID and private key, and the clock.")
    if not app.webhook_secret:
        yield note("The App has no webhook secret, so changes arrive only by polling.")
    if is_set_up():
        for installation in Installation.objects.all():
            if reason := installation.problem or installation.sync_error:
                yield note(f"{installation}: {reason}")
