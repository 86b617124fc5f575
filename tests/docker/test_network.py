"""Who can reach a daemon: with Foundry on the engine's machine, in a container, and elsewhere."""

import gc
import socket
from urllib.parse import urlsplit
from uuid import uuid4

import psutil
import pytest
import requests

from sandboxes.actions import is_alive, start_sandbox
from sandboxes.courier import courier
from sandboxes.daemon import endpoint_of, shell_of
from sandboxes.endpoint import Endpoint
from sandboxes.providers.docker.engine import _engine
from sandboxes.providers.docker.network import DAEMON_PORT, NETWORK
from sandboxes.shell import SandboxError
from tests.support.docker_engine import ADDRESSES, TLS_PORT
from tests.support.docker_providers import container_of
from tests.support.docker_site import HOST_GATEWAY
from tests.support.repositories import http_server


def answers(sandbox, *urls):
    """Those at which anything at all answers the sandbox."""
    ask = 'for url; do curl -s -o /dev/null --max-time 5 "$url" && echo "$url" & done; wait'
    return shell_of(sandbox).run(["sh", "-c", ask, "sh", *urls]).stdout.decode().split()


def inside(container, network=NETWORK):
    container.reload()
    return container.attrs["NetworkSettings"]["Networks"][network]


@pytest.mark.parametrize("place", ["on_docker", "on_remote_engine"])
def test_one_sandbox_cannot_reach_anothers_daemon(request, place):
    request.getfixturevalue(place)
    make_sandbox = request.getfixturevalue("make_sandbox")
    one, other = make_sandbox(), make_sandbox()
    own, there = inside(container_of(one)), inside(container_of(other))
    address = urlsplit(other.address)
    own_daemon = f"http://{own['IPAddress']}:{DAEMON_PORT}"
    hosts = (address.hostname, own["Gateway"], "host.docker.internal")
    routes = [f"http://{there['IPAddress']}:{DAEMON_PORT}"]
    routes += [f"http://{host}:{address.port}/v1/health" for host in hosts]
    assert answers(one, own_daemon, *routes) == [own_daemon]
    assert is_alive(other)
    assert not Endpoint(other.address, endpoint_of(one).token).is_healthy()


@pytest.mark.usefixtures("on_docker")
def test_daemon_is_published_on_loopback_only(sandbox):
    (binding,) = container_of(sandbox).ports[f"{DAEMON_PORT}/tcp"]
    assert binding["HostIp"] == "127.0.0.1"


@pytest.mark.usefixtures("on_docker")
def test_sandbox_reaches_the_machine_but_no_container_of_another_network(
    engine, sandbox, sandbox_image, tmp_path
):
    network = engine.client.networks.create(f"database-{uuid4().hex}")
    serve = "python3 -m http.server 5432"
    database = engine.client.containers.run(sandbox_image, serve, network=network.name, detach=True)
    try:
        url = f"http://{inside(database, network.name)['IPAddress']}:5432"
        assert database.exec_run(f"curl --retry 20 --retry-connrefused {url}").exit_code == 0
        with http_server(tmp_path, host=HOST_GATEWAY) as server:
            machine = f"http://host.docker.internal:{server.server_port}"
            assert answers(sandbox, url, machine) == [machine]
    finally:
        database.remove(force=True)
        network.remove()


def test_no_connection_to_a_remote_engine_is_left_for_the_network_to_drop(on_remote_engine):
    def connections():
        found = psutil.Process().net_connections()
        return {each.laddr for each in found if each.raddr == (ADDRESSES[1], TLS_PORT)}

    _engine.cache_clear()  # Or a connection that an earlier test left could be used again.
    earlier = connections()
    gc.disable()  # It would close one that was forgotten, at a time of its own.
    try:
        assert on_remote_engine.inventory() == {}
        with courier(None) as shell:
            assert shell.run(["true"]).code == 0
            assert connections() - earlier
        assert not connections() - earlier
    finally:
        gc.enable()


@pytest.mark.usefixtures("on_remote_engine")
def test_relay_leads_only_to_daemons_and_only_with_its_key(sandbox):
    assert not container_of(sandbox).ports
    relay, key, address = sandbox.address.rsplit("/", 2)
    with requests.Session() as http:
        http.trust_env = False
        assert http.get(f"{relay}/{key}/{address}/v1/health").status_code == 401
        for route in (f"{'0' * 32}/{address}", address, f"{key}/{ADDRESSES[1]}"):
            with pytest.raises(requests.ConnectionError):
                http.get(f"{relay}/{route}/v1/health")


@pytest.mark.usefixtures("on_remote_engine")
def test_relay_that_was_removed_comes_back_and_the_daemon_carries_on(remote_engine, sandbox):
    shell_of(sandbox).run(["sh", "-c", "setsid sleep 600 >/dev/null 2>&1 &"])
    remote_engine.client.containers.get(f"foundry-relay-{ADDRESSES[1]}-2469").remove(force=True)
    assert not is_alive(sandbox)
    start_sandbox(sandbox)
    assert shell_of(sandbox).run(["pgrep", "sleep"]).code == 0


@pytest.mark.usefixtures("on_remote_engine")
def test_relay_whose_port_is_taken_says_so(remote_engine, settings, make_sandbox):
    with remote_engine.network():
        taken = socket.create_server((ADDRESSES[1], 0))
    settings.FOUNDRY_DOCKER_RELAY_PORT = taken.getsockname()[1]
    with taken, pytest.raises(SandboxError, match=r"FOUNDRY_DOCKER_RELAY_PORT.*EADDRINUSE"):
        make_sandbox()


@pytest.mark.usefixtures("on_docker")
def test_relay_does_not_listen_on_every_address(settings, make_sandbox):
    settings.FOUNDRY_DOCKER_RELAY_ADDRESS = "0.0.0.0"
    with pytest.raises(SandboxError, match="private network or a VPN"):
        make_sandbox()


@pytest.mark.usefixtures("on_remote_engine")
def test_network_that_was_pruned_is_made_again_but_an_open_one_is_refused(remote_engine, sandbox):
    container_of(sandbox).kill()
    container_of(sandbox).wait()
    remote_engine.client.networks.get(NETWORK).remove()
    open_network = remote_engine.client.networks.create(NETWORK)
    try:
        with pytest.raises(SandboxError, match="lets its containers reach each other"):
            start_sandbox(sandbox)
    finally:
        open_network.remove()
    start_sandbox(sandbox)
    assert is_alive(sandbox)
