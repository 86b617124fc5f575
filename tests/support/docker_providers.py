"""Puts the tests in `tests/docker` on the `docker` or `swarm` provider, on the engines there."""

from dataclasses import dataclass

import pytest

from sandboxes.installation import installation_id
from sandboxes.providers import provider_named
from sandboxes.providers.docker import gateway
from tests.support.docker_engine import ADDRESSES, TLS_PORT, certificates, joined
from tests.support.docker_images import has_image
from tests.support.waiting import until

HEARTBEAT_NANOSECONDS = 3_000_000_000


def over_tls(address):
    """Docker's own variables for the engine at this end of the cable."""
    return {
        "DOCKER_HOST": f"tcp://{address}:{TLS_PORT}",
        "DOCKER_TLS_VERIFY": "1",
        "DOCKER_CERT_PATH": str(certificates()),
    }


def container_of(sandbox):
    engine = provider_named(sandbox.provider).engine_of(sandbox.provider_id)
    return engine and engine.container(f"foundry-{sandbox.provider_id}")


def traces(engine, installation):
    """The names of all that an installation has on an engine, but for its gateway."""
    client, ours = engine.client, {"label": f"foundry.installation={installation}"}
    return [
        *(each["Names"][0] for each in client.api.containers(all=True, filters=ours)),
        *(each.name for each in client.volumes.list(filters=ours)),
        *(each.name for each in client.networks.list(filters=ours)),
        *(
            tag
            for each in client.api.images(f"foundry-*-{installation}")
            for tag in each["RepoTags"]
        ),
    ]


def gateways(engine, installation):
    ours = {"label": f"{gateway.LABEL}={installation}"}
    return engine.client.containers.list(all=True, filters=ours, ignore_removed=True)


def remove_gateways(engine, installation):
    for container in gateways(engine, installation):
        container.remove(force=True)
    for volume in engine.client.volumes.list(filters={"label": f"{gateway.LABEL}={installation}"}):
        volume.remove()


@dataclass
class Swarm:
    engines: list
    nodes: list

    def state_of(self, number):
        return self.engines[0].client.nodes.get(self.nodes[number]).attrs["Status"]["State"]

    def change(self, number, **spec):
        node = self.engines[0].client.nodes.get(self.nodes[number])
        node.update(node.attrs["Spec"] | spec)


@pytest.fixture(scope="module")
def remote_engine(engine, second_engine, sandbox_image):
    """The second engine, at the other end of a cable, with the sandbox image."""
    if not has_image(second_engine, sandbox_image):
        second_engine.client.images.load(engine.client.api.get_image(sandbox_image))
    with joined(engine, second_engine):
        yield second_engine


@pytest.fixture(scope="module")
def swarm(engine, remote_engine):
    """Two nodes. The manager is the tests' own machine."""
    manager, worker = engines = [engine, remote_engine]
    try:
        manager.client.swarm.init(
            advertise_addr=ADDRESSES[0], dispatcher_heartbeat_period=HEARTBEAT_NANOSECONDS
        )
        token = manager.client.swarm.attrs["JoinTokens"]["Worker"]
        worker.client.swarm.join([ADDRESSES[0]], token, advertise_addr=ADDRESSES[1])
        swarm = Swarm(engines, [each.client.info()["Swarm"]["NodeID"] for each in engines])
        until(lambda: swarm.state_of(0) == swarm.state_of(1) == "ready", "both nodes")
        yield swarm
    finally:
        for each in reversed(engines):
            each.client.swarm.leave(force=True)


@pytest.fixture
def use_provider(db, settings, monkeypatch, sandbox_image):
    """Afterwards it removes the templates, and whatever containers the test has left."""

    def use(name, **variables):
        settings.FOUNDRY_SANDBOX_PROVIDER = name
        for variable, value in variables.items():
            monkeypatch.setenv(variable, value)
        return provider_named(name)

    # Made now, as another thread could not write it during the test's transaction.
    installation = installation_id()
    gateway._installation.cache_clear()
    yield use
    provider = provider_named(settings.FOUNDRY_SANDBOX_PROVIDER)
    for provider_id in provider.inventory():
        provider.destroy(provider_id)
    for name in provider.templates():
        provider.delete_template(name)
    for engine in provider.engines():
        remove_gateways(engine, installation)


@pytest.fixture
def on_docker(use_provider):
    return use_provider("docker")


@pytest.fixture
def on_remote_engine(remote_engine, use_provider):
    return use_provider("docker", **over_tls(ADDRESSES[1]))


@pytest.fixture
def on_swarm(swarm, use_provider):
    return use_provider("swarm", **over_tls(ADDRESSES[0]))
