"""A preview's address: `PORT-TASK`, one label below the preview domain."""

import re
from dataclasses import dataclass, replace
from typing import Self
from urllib.parse import urlsplit
from uuid import UUID

from django.conf import settings
from django.http.request import split_domain_port
from django.urls import reverse

LABEL = re.compile(r"([1-9][0-9]{0,4})-([0-9a-f]{32})")
LOOPBACK_NAMES = ("localhost", "127.0.0.1", "[::1]")
# The paths of a preview's origin that Foundry answers itself.
OWN_PATHS = "/.foundry/"


@dataclass(frozen=True)
class Preview:
    task_id: UUID
    port: int
    outer_port: str  # the one in the browser's address, or "" for the scheme's own

    @classmethod
    def at(cls, host: str) -> Self | None:
        """The preview that a Host header names, if any."""
        name, outer_port = split_domain_port(host)
        label, _, domain = name.partition(".")
        found = LABEL.fullmatch(label) if domain == settings.FOUNDRY_PREVIEW_DOMAIN else None
        if found is None or int(found[1]) > 65535:
            return None
        return cls(UUID(found[2]), int(found[1]), outer_port)

    @classmethod
    def seen_from(cls, host: str, task_id: UUID, port: int) -> Self:
        """The preview as a browser reaches it that has Foundry at `host`.

        On loopback that may be another port than the server's, as through an SSH tunnel.
        """
        name, outer_port = split_domain_port(host)
        if not (name in LOOPBACK_NAMES and _is_local() and _scheme() == "http"):
            outer_port = str(urlsplit(settings.FOUNDRY_URL).port or "")
        return cls(task_id, port, outer_port)

    @property
    def is_secure(self) -> bool:
        return _scheme() == "https"

    @property
    def origin(self) -> str:
        return self._origin_of(f"{self.port}-{self.task_id.hex}.{settings.FOUNDRY_PREVIEW_DOMAIN}")

    @property
    def url(self) -> str:
        return f"{self.origin}/"

    @property
    def foundry_origins(self) -> list[str]:
        """Where the browser may have Foundry's own pages."""
        names = LOOPBACK_NAMES[:2] if _is_local() else ()
        return list(dict.fromkeys([settings.FOUNDRY_URL, *map(self._origin_of, names)]))

    @property
    def sign_in_url(self) -> str:
        path = reverse("open_preview", args=[self.task_id, self.port])
        own = urlsplit(settings.FOUNDRY_URL)
        name, _ = split_domain_port(own.netloc)
        is_loopback = name in LOOPBACK_NAMES and _is_local()
        return (self._origin_of(name) if is_loopback else settings.FOUNDRY_URL) + path

    def at_port(self, port: int) -> Self:
        return replace(self, port=port)

    def _origin_of(self, name: str) -> str:
        return f"{_scheme()}://{name}{f':{self.outer_port}' if self.outer_port else ''}"


def can_be_reached_from(host: str) -> bool:
    """Names below `localhost` lead to the browser's own machine."""
    return not _is_local() or split_domain_port(host)[0] in LOOPBACK_NAMES


def clean_path(path: str) -> str:
    """A path that cannot lead a redirect to another site, as `//host` and `/\\host` would."""
    is_plain = re.fullmatch(r"/(?![/\\])[!-~]{0,8000}", path)
    return path if is_plain else "/"


def _is_local() -> bool:
    return settings.FOUNDRY_PREVIEW_DOMAIN.rpartition(".")[2] == "localhost"


def _scheme() -> str:
    return urlsplit(settings.FOUNDRY_URL).scheme
