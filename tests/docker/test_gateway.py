"""The gateway's container, and sandboxes that have no way out but through it."""

import time
from dataclasses import asdict
from pathlib import Path

import pytest

from sandboxes.actions import (
    create_sandbox,
    destroy_sandbox,
    is_alive,
    save_template,
    start_sandbox,
    stop_sandbox,
)
from sandboxes.gateway.grants import Grant
from sandboxes.gateway_client import GatewayDown, gateway_of
from sandboxes.installation import installation_id
from sandboxes.providers.docker import containers, door
from sandboxes.providers.docker import gateway as docker_gateway
from sandboxes.providers.docker import sandbox as docker_sandbox
from sandboxes.providers.docker.engine import engine_at
from sandboxes.providers.gateways import FORWARDER_PORT
from sandboxes.shell import SandboxError
from sandboxes.terminal import open_terminal
from tests.docker.test_provider import sh
from tests.sandboxes.test_terminal import converse
from tests.support.docker_providers import container_of, gateways, traces
from tests.support.waiting import until

pytestmark = pytest.mark.usefixtures("on_docker")

ASK_GATEWAY = f"curl -s --noproxy '*' --max-time 30 http://127.0.0.1:{FORWARDER_PORT}/"
APTS_PROXY = "sudo printenv http_proxy 2>&1"


def started(*, own_network, **options):
    (sandbox := create_sandbox(**options)).own_network = own_network
    start_sandbox(sandbox)
    return sandbox


def grant(sandbox):
    (gateway := gateway_of(sandbox)).start()
    given = asdict(Grant("token", FORWARDER_PORT, is_forwarded=True))
    gateway.send({"as_of": time.time_ns(), "settings": {}, "grants": {sandbox.provider_id: given}})


def test_gateway_is_started_again_and_replaced_only_if_outdated_or_frozen(
    engine, on_docker, sandbox, monkeypatch
):
    def container():
        (found,) = gateways(engine, installation_id())
        return found

    def kill():
        docker_sandbox.halt(container())

    host = gateway_of(sandbox).host
    assert host.find() is None
    grant(sandbox)
    first = container()
    assert host.find() == host.start()
    assert host.find().token not in str(first.attrs["Args"])
    assert on_docker.inventory() == {sandbox.provider_id: True}
    (volume,) = first.attrs["Mounts"]
    assert Path(volume["Source"]).stat().st_mode & 0o777 == 0o700
    assert b"CapEff:\t0000000000000000" in first.exec_run("cat /proc/self/status").output

    kill()
    assert host.find() is None
    with pytest.raises(GatewayDown):
        gateway_of(sandbox).records_of(sandbox)
    host.start()
    monkeypatch.setattr(docker_gateway, "gateway_version", lambda: "newer")
    host.start()
    assert container().id == first.id

    kill()
    assert host.start().call("GET", "/v1/health")["version"] == "newer"
    (second := container()).pause()
    grant(sandbox)
    assert len({first.id, second.id, container().id}) == 3
    assert "Foundry gateway: " in sh(sandbox, ASK_GATEWAY)

    # As reconciling does with a stray, which has no row by which to revoke its grant.
    on_docker.destroy(sandbox.provider_id)
    assert not list(Path(volume["Source"], "sockets").iterdir())
    assert b"gateway.sock" not in container().exec_run("cat /proc/net/unix").output


def test_server_image_without_python_is_reported(settings, sandbox, base_image):
    settings.FOUNDRY_SANDBOX_IMAGE = base_image
    with pytest.raises(SandboxError, match=r"The gateway did not start.*python3"):
        gateway_of(sandbox).start()


def test_sandbox_with_its_own_network_is_reached_only_while_it_runs(engine, on_docker):
    sandbox = started(own_network=True)
    way_in = door.find(engine_at(), sandbox.provider_id)
    assert sh(sandbox, "tail -n +2 /proc/net/route") == ""
    assert [mount["Destination"] for mount in way_in.attrs["Mounts"]] == [door.FOLDER]
    converse(sandbox, open_terminal(sandbox, None), b"echo end$((1+1))\n", b"end2")
    assert on_docker.file_system_of(sandbox.provider_id).used_by(sandbox.provider_id) > 0

    # Not through the daemon, whose answer would be cut off with the forwarder.
    container_of(sandbox).exec_run("sh -c 'touch /tmp/same; pkill forwarder; exec pkill -f no[d]e'")
    grant(sandbox)
    assert "Foundry gateway: " in sh(sandbox, ASK_GATEWAY)

    way_in.remove(force=True)
    assert not is_alive(sandbox)
    start_sandbox(sandbox)
    assert sh(sandbox, "ls /tmp/same") == "/tmp/same"

    container_of(sandbox).kill()
    until(lambda: door.find(engine_at(), sandbox.provider_id).status == "exited", "the door to end")
    assert on_docker.inventory() == {sandbox.provider_id: False}
    start_sandbox(sandbox)
    stop_sandbox(sandbox)
    assert door.find(engine_at(), sandbox.provider_id) is None
    destroy_sandbox(sandbox)
    assert traces(engine, installation_id()) == []


def test_sudo_has_the_proxy_only_under_a_network_of_its_own():
    sandbox = started(own_network=True)
    assert sh(sandbox, APTS_PROXY) == f"http://127.0.0.1:{FORWARDER_PORT}"
    sh(sandbox, "echo kept | sudo tee /opt/installed")
    save_template(sandbox, "confined")
    copy = started(own_network=False, template="confined")
    assert sh(
        copy, f"cat /opt/installed; {APTS_PROXY}; env | grep -i 'proxy\\|forwarder'; true"
    ) == ("kept")


def test_running_container_from_before_the_gateway_is_remade_with_its_files(on_docker, monkeypatch):
    def earlier_options(gateway, provider_id, own_network):
        return containers.daemon_options(gateway.engine, containers.DAEMON)

    with monkeypatch.context() as patch:
        patch.setattr(docker_sandbox, "_options", earlier_options)
        sandbox = started(own_network=False)
    sh(sandbox, "echo a | sudo tee /opt/installed; echo b >work")
    start_sandbox(sandbox)
    grant(sandbox)
    assert sh(sandbox, "cat /opt/installed work") == "a\nb"
    assert "Foundry gateway: " in sh(sandbox, ASK_GATEWAY)
