from sandboxes.providers.base import Provider
from sandboxes.providers.local.provider import LocalProvider

PROVIDERS: dict[str, Provider] = {"local": LocalProvider()}


def provider_named(name: str) -> Provider:
    return PROVIDERS[name]
