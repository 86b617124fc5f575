from sandboxes.providers.base import Provider
from sandboxes.providers.docker.provider import DockerProvider
from sandboxes.providers.local.provider import LocalProvider
from sandboxes.providers.swarm import SwarmProvider

PROVIDERS: dict[str, Provider] = {
    "local": LocalProvider(),
    "docker": DockerProvider(),
    "swarm": SwarmProvider(),
}


def provider_named(name: str) -> Provider:
    return PROVIDERS[name]
