"""Checks that browsers can find previews. It looks one name up, and connects to nothing."""

import socket
from collections.abc import Callable, Iterator
from urllib.parse import urlsplit
from uuid import uuid4

from django.conf import settings

from foundry.doctor.findings import Finding, note, ok, problem
from foundry.doctor.network import LOOPBACK

GUIDE = "“Previews” in docs/operations.md has the steps."


def resolves(name: str) -> bool:
    try:
        return bool(socket.getaddrinfo(name, None))
    except socket.gaierror:
        return False


def previews(is_known: Callable[[str], bool] = resolves) -> Iterator[Finding]:
    domain, url = settings.FOUNDRY_PREVIEW_DOMAIN, settings.FOUNDRY_URL
    # Browsers resolve these names themselves, also where the system does not.
    is_local = domain.rpartition(".")[2] == "localhost"
    if is_local and urlsplit(url).hostname in LOOPBACK:
        yield ok(f"They are at *.{domain}, which needs no set-up.")
    elif is_local:
        yield note(
            f"They are at *.{domain}, so nobody who comes by {url} can open one.",
            f"Set FOUNDRY_PREVIEW_DOMAIN. {GUIDE}",
        )
    # A new name each time, so that only a wildcard can answer and no cache does.
    elif is_known(f"3000-{uuid4().hex}.{domain}"):
        yield ok(f"*.{domain} resolves. Its proxy and certificate were not tried.")
    else:
        yield problem(
            f"Names below {domain} do not resolve from here.",
            f"Add a wildcard DNS record, *.{domain}, with the address of {url}. {GUIDE}",
        )
