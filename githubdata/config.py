"""The GitHub App's identity and secrets: from the environment, or else from the database."""

import base64
import re
import textwrap
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from urllib.parse import urlsplit

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey
from cryptography.hazmat.primitives.serialization import load_pem_private_key
from django.conf import settings
from django.core.exceptions import ValidationError

from foundry.core.errors import explain
from foundry.core.secrets import unseal
from githubdata.models import App

PREFIX = "FOUNDRY_GITHUB_APP_"
REQUIRED = ("ID", "CLIENT_ID", "CLIENT_SECRET", "PRIVATE_KEY")
PEM = re.compile(r"-----BEGIN ((?:RSA )?PRIVATE KEY)-----(.+?)-----END \1-----", re.DOTALL)
LINE_BREAK = re.compile(r"\\+[nr]|\s")


@dataclass(frozen=True)
class AppConfig:
    id: int
    slug: str  # the environment does not give it
    client_id: str
    client_secret: str = field(repr=False)
    private_key: str = field(repr=False)
    webhook_secret: str = field(repr=False)
    from_environment: bool = False

    @property
    def url(self) -> str:
        apps = "apps" if hosted_by_github() else "github-apps"
        return f"{settings.FOUNDRY_GITHUB_URL}/{apps}/{self.slug}"


def app() -> AppConfig | None:
    """The App. None if it is missing or unusable, so the rest of Foundry works. See `problem`."""
    try:
        return _load()
    except ValidationError:
        return None


def require_app() -> AppConfig:
    if found := _load():
        return found
    raise ValidationError("There is no GitHub App yet. Set one up under Settings, GitHub.")


def problem() -> str:
    """Why the App that is configured cannot be used."""
    try:
        _load()
    except ValidationError as error:
        return explain(error)
    return ""


def hosted_by_github() -> bool:
    host = urlsplit(settings.FOUNDRY_GITHUB_URL).netloc
    return host == "github.com" or host.endswith(".ghe.com")


def in_environment() -> bool:
    return any(map(_setting, REQUIRED))


def from_environment() -> AppConfig:
    if missing := [PREFIX + name for name in REQUIRED if not _setting(name)]:
        raise ValidationError(f"The GitHub App is set up only in part. Set {', '.join(missing)}.")
    if not re.fullmatch(r"[0-9]{1,18}", _setting("ID")):
        raise ValidationError(f"{PREFIX}ID must be the number that GitHub shows as App ID.")
    if not (private_key := clean_private_key(_setting("PRIVATE_KEY"))):
        raise ValidationError(
            f"{PREFIX}PRIVATE_KEY must hold the whole .pem file from GitHub, as it is or in base64."
        )
    return AppConfig(
        id=int(_setting("ID")),
        slug="",
        client_id=_setting("CLIENT_ID"),
        client_secret=_setting("CLIENT_SECRET"),
        private_key=private_key,
        webhook_secret=_setting("WEBHOOK_SECRET"),
        from_environment=True,
    )


@lru_cache(maxsize=4)
def clean_private_key(pasted: str) -> str:
    """Rebuild a PEM key that a shell or a form has mangled. Empty if it is not an RSA key."""
    with suppress(ValueError, TypeError, UnsupportedAlgorithm):
        if "-----" not in pasted:
            pasted = base64.b64decode(LINE_BREAK.sub("", pasted) + "==").decode()
        if found := PEM.search(pasted):
            lines = "\n".join(textwrap.wrap(LINE_BREAK.sub("", found[2]), 64))
            pem = f"-----BEGIN {found[1]}-----\n{lines}\n-----END {found[1]}-----\n"
            if isinstance(load_pem_private_key(pem.encode(), None), RSAPrivateKey):
                return pem
    return ""


def _load() -> AppConfig | None:
    if in_environment():
        return from_environment()
    if not (row := App.objects.first()):
        return None
    return AppConfig(
        id=row.github_id,
        slug=row.slug,
        client_id=row.client_id,
        client_secret=unseal(row.sealed_client_secret),
        private_key=unseal(row.sealed_private_key),
        webhook_secret=unseal(row.sealed_webhook_secret),
    )


def _setting(name: str) -> str:
    # Docker's --env-file keeps the quotes around a value.
    return str(getattr(settings, PREFIX + name) or "").strip().strip("\"'").strip()
