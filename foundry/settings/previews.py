"""Where previews are served. docs/previews.md describes it."""

import re

from django.core.exceptions import ImproperlyConfigured

from foundry.settings import environment as env

# A preview's own label takes 39 of the 253 characters that a name may have.
_NAME = re.compile(
    r"(?=.{1,214}$)([a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?\.)*[a-z]([a-z0-9-]*[a-z0-9])?"
)


def preview_domain(typed: str) -> str:
    """People also write it as the wildcard record, or as a URL."""
    name = re.sub(r"^(https?://)?\*?\.?|\.?/?$", "", typed.lower())
    if not _NAME.fullmatch(name):
        raise ImproperlyConfigured(
            "FOUNDRY_PREVIEW_DOMAIN must be a domain name with no port, such as "
            f"preview.example.com, not {typed!r}."
        )
    return name


FOUNDRY_PREVIEW_DOMAIN = preview_domain(env.text("FOUNDRY_PREVIEW_DOMAIN", "localhost"))
