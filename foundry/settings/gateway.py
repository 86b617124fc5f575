"""What the gateway lets every sandbox reach. docs/network.md describes it."""

import os
from contextlib import suppress
from urllib.parse import urlsplit

from django.core.exceptions import ImproperlyConfigured

from foundry.settings import environment as env
from foundry.settings.images import FOUNDRY_IMAGE_BUILD_ARGS
from foundry.settings.tools import FOUNDRY_SANDBOX_MIRRORS
from sandboxes.gateway.hosts import Rule

MIRROR_VARIABLES = (
    *("NPM_CONFIG_REGISTRY", "npm_config_registry", "PIP_INDEX_URL", "PIP_EXTRA_INDEX_URL"),
    *("UV_DEFAULT_INDEX", "UV_INDEX_URL", "GOPROXY"),
)


def _words(text: str) -> list[str]:
    return text.replace(",", " ").split()


def _entry(typed: str) -> str:
    return str(Rule.read(urlsplit(typed).netloc.rpartition("@")[2] if "://" in typed else typed))


def _hosts(name: str) -> list[str]:
    try:
        hosts = [_entry(typed) for typed in _words(env.text(name))]
    except ValueError:
        raise ImproperlyConfigured(
            f"{name} must be a list of names, *.names or addresses, each with an optional :port."
        ) from None
    for variables in (os.environ, FOUNDRY_IMAGE_BUILD_ARGS):
        for typed in _words(" ".join(variables.get(each, "") for each in MIRROR_VARIABLES)):
            with suppress(ValueError):
                hosts += [_entry(typed)] if "://" in typed else []
    hosts += map(_entry, FOUNDRY_SANDBOX_MIRRORS.values())
    return list(dict.fromkeys(hosts))


FOUNDRY_SANDBOX_HOSTS = _hosts("FOUNDRY_SANDBOX_HOSTS")
