"""Authorities, mirrors and folders of the host for all sandboxes. docs/tools.md describes them."""

import os
import re
from pathlib import Path
from urllib.parse import urlsplit

from django.core.exceptions import ImproperlyConfigured

from foundry.settings import environment as env
from foundry.settings.certificates import read_certificates
from foundry.settings.mounts import check_mount
from sandboxes.gateway.hosts import Rule

MOST_MOUNTS = 50
# The variables that point each kind of client at a mirror.
MIRROR_KINDS = {
    "npm": (
        "NPM_CONFIG_REGISTRY",  # also Yarn 1, Bun, Deno, and pnpm up to 10
        "pnpm_config_registry",
        "YARN_NPM_REGISTRY_SERVER",
        "COREPACK_NPM_REGISTRY",
    ),
    # UV_INDEX_URL is the older of uv's two names, so a repository can override it with either.
    "pypi": ("PIP_INDEX_URL", "UV_INDEX_URL", "PIPENV_PYPI_MIRROR", "PDM_PYPI_URL"),
    "go": ("GOPROXY",),
    "conda": ("CONDA_CHANNEL_ALIAS", "MAMBA_CHANNEL_ALIAS"),
    "rustup": ("RUSTUP_DIST_SERVER",),
    "node": ("NVM_NODEJS_ORG_MIRROR", "FNM_NODE_DIST_MIRROR", "MISE_NODE_MIRROR_URL"),
    "hex": ("HEX_MIRROR",),
    "pub": ("PUB_HOSTED_URL",),
}
OTHER_NAMES = {"pip": "pypi", "uv": "pypi", "pnpm": "npm", "yarn": "npm", "goproxy": "go"}
QUOTES = "\"'“”‘’"


def _path(typed: str) -> Path:
    return Path(os.path.normpath(os.path.expanduser(typed.strip(f"{QUOTES} \t"))))  # noqa: PTH111


def _certificates() -> Path | None:
    if not (typed := env.text("FOUNDRY_SANDBOX_CERTIFICATES")):
        return None
    read_certificates(path := _path(typed).absolute())
    return path


def _mounts() -> list[Path]:
    typed = re.split(r"[:\r\n]", env.text("FOUNDRY_SANDBOX_MOUNTS").strip(QUOTES))
    folders = list(dict.fromkeys(_path(each) for each in typed if each.strip()))
    if len(folders) > MOST_MOUNTS:
        raise ImproperlyConfigured(
            f"FOUNDRY_SANDBOX_MOUNTS may have {MOST_MOUNTS} folders at most."
        )
    for folder in folders:
        check_mount(folder)
    return folders


def _mirrors() -> dict[str, str]:
    """No error quotes what was typed, since that may hold a password."""
    name = "FOUNDRY_SANDBOX_MIRRORS"
    mirrors: dict[str, str] = {}
    text = re.sub(r"\s*=\s*", "=", re.sub(f"[{QUOTES}]", "", env.text(name)))
    for word in re.findall(r"[^\s,;]+", text):
        kind, _, url = word.partition("=")
        kind = OTHER_NAMES.get(kind.lower(), kind.lower())
        if word == "direct" and "go" in mirrors:
            continue  # the usual end of GOPROXY
        if kind not in MIRROR_KINDS:
            raise ImproperlyConfigured(
                f"{name} must look like “npm=https://npm.example.com "
                f"pypi=https://pypi.example.com/simple”. The kinds are {', '.join(MIRROR_KINDS)}."
            )
        url = _mirror_url(url, f"{name}: the {kind} mirror")
        if mirrors.setdefault(kind, url) != url:
            raise ImproperlyConfigured(f"{name} has two mirrors for {kind}, and can have one.")
    return mirrors


def _mirror_url(typed: str, subject: str) -> str:
    malformed = ImproperlyConfigured(f"{subject} must look like https://mirror.example.com/path.")
    # A password may hold a slash. An @ in a path alone is no login: Azure's feeds are feed@view.
    authority = typed.split("://", 1)[-1].partition("/")[0]
    if "@" in authority or ("@" in typed and ":" in authority):
        raise ImproperlyConfigured(
            f"{subject} has a login in its URL, which every agent could read. Leave it out, and "
            "give the login to the repositories that need it as a secret variable."
        )
    try:
        url = urlsplit(typed if "://" in typed else f"https://{typed}")
        Rule.read(url.netloc)
    except ValueError:
        raise malformed from None
    if url.scheme not in ("http", "https") or url.query or url.fragment or "*" in url.netloc:
        raise malformed
    return f"{url.scheme}://{url.netloc.lower()}{url.path.rstrip('/')}"


FOUNDRY_SANDBOX_CERTIFICATES = _certificates()
FOUNDRY_SANDBOX_MIRRORS = _mirrors()
FOUNDRY_SANDBOX_MOUNTS = _mounts()
