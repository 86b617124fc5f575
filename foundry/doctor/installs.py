"""Installs a small package with npm and with pip in a sandbox, and explains a failure."""

import os
import re
import socket
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from urllib.parse import urlsplit

from django.conf import settings

from foundry.core.addresses import NEVER_PROXIED
from foundry.core.reserve import reserve
from foundry.doctor.data import is_set_up
from foundry.doctor.findings import Finding, note, ok, problem
from foundry.doctor.trial_sandbox import trial_sandbox
from sandboxes.actions import has_images, is_equipped
from sandboxes.agents import AGENTS
from sandboxes.gateway.grants import Grant
from sandboxes.gateway.hosts import write_authority
from sandboxes.gateway.policy import Policy, require_public
from sandboxes.gateway.refusals import Refused
from sandboxes.scripts import read_script
from sandboxes.shell import CommandTimeout, SandboxError, Shell
from sandboxes.wrapped import brief

# Each is a few kilobytes, has no dependencies, and none of its code is run.
PACKAGES = {"npm": "is-number", "pypi": "six"}
SECONDS_FOR_AN_ANSWER, SECONDS_FOR_AN_INSTALL = 6, 30
NOT_INSTALLED = 127
# How npm and pip log a request.
REQUEST = re.compile(r"^npm http fetch GET \d+ (\S+)|^\s*(https?://[^\s/]+) \"GET ", re.MULTILINE)
UNTRUSTED = (
    "CERTIFICATE_VERIFY_FAILED|SELF_SIGNED_CERT|UNABLE_TO_(GET_ISSUER|VERIFY_LEAF)|CERT_UNTRUSTED"
)
FAULTY = (
    "CERT_HAS_EXPIRED|CERT_NOT_YET_VALID|ALTNAME_INVALID"
    "|certificate (has expired|is not yet valid)|(Hostname|address) mismatch|doesn't match"
)
REFUSED = r"\bE403\b|403 Client Error|Tunnel connection failed: 40[37]|\bE407\b|407 Client Error"
LOGIN = r"\bE401\b|ENEEDAUTH|\" 401 "
ABSENT = r"\bE404\b|404 Client Error"
UNREACHABLE = (
    r"ENOTFOUND|EAI_AGAIN|ECONN[A-Z]+|E[A-Z]*TIME?D?OUT|E(NET|HOST)UNREACH|FETCH_ERROR|\bE50[234]\b"
    r"|connection error|ProxyError|timed out"
)


@dataclass(frozen=True)
class Client:
    name: str
    kind: str  # of mirror
    public_url: str
    own_variable: str

    @property
    def mirror(self) -> str:
        return str(settings.FOUNDRY_SANDBOX_MIRRORS.get(self.kind, ""))

    @property
    def url(self) -> str:
        return self.mirror or self.public_url


CLIENTS = (
    Client("npm", "npm", "https://registry.npmjs.org", "NPM_CONFIG_REGISTRY"),
    Client("pip", "pypi", "https://pypi.org/simple", "PIP_INDEX_URL"),
)


def installs() -> Iterator[Finding]:
    if has_images():
        if settings.FOUNDRY_SANDBOX_MOUNTS:
            yield note("Containers ignore FOUNDRY_SANDBOX_MOUNTS.", "Put the tools in an image.")
        if not (is_set_up() and is_equipped(next(iter(AGENTS)), "")):
            yield note("Not tried, because the database or the image is not there yet.")
            return
    try:
        with trial_sandbox() as shell, ThreadPoolExecutor(len(CLIENTS)) as threads:
            findings = list(threads.map(lambda client: list(_try(client, shell)), CLIENTS))
    except SandboxError as error:
        # A full disk is the Disk check's to judge.
        is_full = reserve() and "disk is nearly full" in str(error)
        yield (note if is_full else problem)(f"No sandbox could try one. {error}")
        return
    yield from dict.fromkeys(finding for each in findings for finding in each)


def _try(client: Client, shell: Shell) -> Iterator[Finding]:
    script, package = read_script(__file__, f"try_{client.name}"), PACKAGES[client.kind]
    try:
        done = shell.run(
            ["bash", "-c", script, "bash", package, str(SECONDS_FOR_AN_ANSWER)],
            timeout=SECONDS_FOR_AN_INSTALL,
        )
    except CommandTimeout:
        yield _failure(client, "timed out")
        return
    output = done.stdout.decode(errors="replace")
    if done.code == NOT_INSTALLED:
        yield note(
            f"Sandboxes have no {client.name}.",
            "Add it to the image."
            if has_images()
            else "Install it, as with: apt install python3-venv. Or name the folder of a Python "
            "in FOUNDRY_SANDBOX_MOUNTS.",
        )
    elif done.code:
        yield _failure(client, output)
    else:
        yield ok(f"{client.name} installed a package from {client.url} in a sandbox.")
        yield from _refusals(output)
        if client.name == "npm" and not client.mirror and "It is signed" not in output:
            yield note(
                f"{client.url} comes without npm’s signatures here, as from a cache, so corepack "
                "refuses to install pnpm and Yarn.",
                f"If you trust it, name it as a mirror: FOUNDRY_SANDBOX_MIRRORS=npm={client.url}",
            )


def _failure(client: Client, output: str) -> Finding:
    start = f"In a sandbox, {client.name}"
    name_mirror = f"FOUNDRY_SANDBOX_MIRRORS={client.kind}=URL"
    fix_mirror = "Check its URL in FOUNDRY_SANDBOX_MIRRORS" if client.mirror else ""
    if re.search(FAULTY, output):
        return problem(
            f"{start} finds the certificate of {client.url} out of date, or made for another name.",
            "Renew it, or use the name that it has in FOUNDRY_SANDBOX_MIRRORS.",
        )
    if re.search(UNTRUSTED, output):
        return problem(
            f"{start} does not know the authority behind the certificate of {client.url}.",
            "Name a PEM file with that authority in FOUNDRY_SANDBOX_CERTIFICATES.",
        )
    if re.search(REFUSED, output):
        return problem(
            f"{start} was refused {client.url}, by that host or by a proxy.",
            f"Have it allowed, check FOUNDRY_SANDBOX_PROXY, or name a mirror: {name_mirror}",
        )
    if re.search(LOGIN, output):
        return note(
            f"{start} reaches {client.url}, which asks for a login.",
            "Give it to each repository as a secret variable. docs/tools.md shows how.",
        )
    if re.search(ABSENT, output):
        hint = " An index for pip often ends in /simple." if client.name == "pip" else ""
        return problem(
            f"{start} reaches {client.url}, which does not have {PACKAGES[client.kind]}.",
            f"{fix_mirror or 'Check FOUNDRY_SANDBOX_PROXY'}.{hint}",
        )
    if re.search(UNREACHABLE, output):
        remedy = f"{fix_mirror or f'Name a mirror ({name_mirror})'}, or set FOUNDRY_SANDBOX_PROXY."
        own = (client.own_variable, "HTTPS_PROXY")
        if kept := [name for name in own if os.environ.get(name) or os.environ.get(name.lower())]:
            remedy += f" Sandboxes do not get the server’s {' or '.join(kept)}."
        # A machine may be meant to have no way out, but a mirror is meant to answer.
        return (problem if client.mirror else note)(f"{start} cannot reach {client.url}.", remedy)
    errors = re.findall(r"(?im)^(?:npm error|error:) (.*)", output)
    return problem(f"{start} failed: {brief(' '.join(errors) or output[-300:])}")


def _refusals(output: str) -> Iterator[Finding]:
    """Judge the hosts that an install used as the gateway would, under the network `listed`."""
    policy = Policy(Grant("", network="listed", private_hosts=settings.FOUNDRY_SANDBOX_HOSTS))
    for found in REQUEST.finditer(output):
        url = urlsplit(found[1] or found[2])
        host, port = url.hostname or "", url.port or (80 if url.scheme == "http" else 443)
        if host in NEVER_PROXIED:
            yield note(
                f"Installs use {host}, which is the sandbox itself under every network but “open”.",
                "Name the mirror by this machine’s address in FOUNDRY_SANDBOX_MIRRORS.",
            )
            continue
        try:
            if not policy.admit(host, port):
                require_public(_addresses_of(host, port), host, port)
        except Refused as refused:
            place = write_authority(host, port)
            why = "has a private address" if refused.cause == "private" else "is not on the list"
            yield note(
                f"Installs use {place}, which {why}, so the network “listed” refuses it.",
                f"Add {place} to FOUNDRY_SANDBOX_HOSTS.",
            )


def _addresses_of(host: str, port: int) -> list[str]:
    """Behind a proxy the name may not resolve here, and the gateway then leaves it to the proxy."""
    with suppress(OSError):
        return [str(each[4][0]) for each in socket.getaddrinfo(host, port)]
    return []
