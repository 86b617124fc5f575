from django.conf import settings

from sandboxes.providers import provider_named
from sandboxes.providers.base import Isolation

__all__ = ["Isolation", "isolation"]


def isolation() -> Isolation:
    """Whether agents are kept apart from the server. Only a process's first call probes."""
    return provider_named(settings.FOUNDRY_SANDBOX_PROVIDER).isolation()
