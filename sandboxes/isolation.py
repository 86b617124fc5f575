from django.conf import settings

from sandboxes.providers import provider_named
from sandboxes.providers.base import Isolation
from sandboxes.providers.gateways import HasGateway

__all__ = ["Isolation", "isolation", "network_isolation", "reaches_server_paths"]


def isolation() -> Isolation:
    """Whether agents are kept apart from the server. Only a process's first call probes."""
    return provider_named(settings.FOUNDRY_SANDBOX_PROVIDER).isolation()


def network_isolation() -> Isolation:
    """Whether a sandbox can have a network of its own, which every network but `open` needs."""
    provider = provider_named(settings.FOUNDRY_SANDBOX_PROVIDER)
    if not isinstance(provider, HasGateway):
        return Isolation(False, "This server’s sandbox provider has no gateway.")
    return provider.network_isolation()


def reaches_server_paths() -> bool:
    """Whether a repository can be a folder of the server."""
    return provider_named(settings.FOUNDRY_SANDBOX_PROVIDER).reaches_server_paths()
