from django.conf import settings
from django.utils.module_loading import import_string

from sandboxes.providers.base import SandboxProvider

PROVIDERS: dict[str, SandboxProvider] = {
    name: import_string(path)() for name, path in settings.SANDBOX_PROVIDERS.items()
}


def provider_named(name: str) -> SandboxProvider:
    return PROVIDERS[name]
