from sandboxes.providers.base import SandboxProvider
from sandboxes.providers.docker.provider import DockerProvider
from sandboxes.providers.local.provider import LocalProvider
from sandboxes.providers.swarm import SwarmProvider

PROVIDERS: dict[str, SandboxProvider] = {
    "local": LocalProvider(),
    "docker": DockerProvider(),
    "swarm": SwarmProvider(),
}


def provider_named(name: str) -> SandboxProvider:
    return PROVIDERS[name]
