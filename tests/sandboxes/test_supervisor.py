"""The supervisor in a real sandbox. Every provider runs these."""

import http.client
import json
import socket
from contextlib import closing
from urllib.parse import urlsplit

import pytest

from sandboxes.actions import start_sandbox, stop_sandbox
from sandboxes.daemon import shell_of
from sandboxes.endpoint import Endpoint
from sandboxes.isolation import network_isolation
from sandboxes.shell import SandboxError
from sandboxes.supervisor import client
from sandboxes.supervisor.client import start_supervisor, supervisor_of
from tests.support.waiting import until
from tests.support.web_app import APP

pytestmark = pytest.mark.usefixtures("any_provider")


@pytest.fixture
def supervisor(sandbox):
    shell = shell_of(sandbox)
    shell.write_file(f"{shell.workspace}/app.js", APP.encode())
    return start_supervisor(sandbox)[0]


def run(supervisor, **commands):
    """Each is a command, or a command and a port."""
    pairs = {
        name: each if isinstance(each, tuple) else (each, None) for name, each in commands.items()
    }
    services = [{"name": n, "command": c, "port": p, "env": {}} for n, (c, p) in pairs.items()]
    supervisor.configure(services, "digest")


def service(supervisor, name, status):
    def find():
        states = {each.name: each for each in supervisor.state().services}
        return states[name].status == status and states[name]

    return until(find, f"{name} to be {status}")


def fetch(supervisor, port, token=None):
    endpoint = supervisor.endpoint
    address = urlsplit(endpoint.url)
    with closing(http.client.HTTPConnection(address.netloc, timeout=30)) as connection:
        if endpoint.socket_path:
            connection.sock = socket.socket(socket.AF_UNIX)
            connection.sock.connect(endpoint.socket_path)
        headers = {"Foundry-Token": token or endpoint.token}
        connection.request("GET", f"{address.path}/ports/{port}/", headers=headers)
        response = connection.getresponse()
        return json.load(response) if response.status == 200 else response.status


@pytest.mark.parametrize("own_network", [False, True])
def test_only_the_sandbox_s_own_ports_are_listed_and_reached(sandbox, own_network, monkeypatch):
    # No task has this sandbox, so nothing else chooses its network.
    monkeypatch.setattr("sandboxes.actions.emit", lambda *_: None)
    sandbox.own_network = own_network and network_isolation().isolated
    start_sandbox(sandbox)
    shell = shell_of(sandbox)
    shell.write_file(f"{shell.workspace}/app.js", APP.encode())
    supervisor, state = start_supervisor(sandbox)
    assert state.ports == []

    with socket.create_server(("127.0.0.1", 0)) as hosts_own:
        run(supervisor, web="node app.js")
        (listener,) = until(lambda: supervisor.state().ports, "the port")
        assert (listener.service, listener.is_for_browsers) == ("web", True)
        assert fetch(supervisor, listener.port)["url"] == "/"
        assert fetch(supervisor, listener.port, token="wrong") == 401
        assert fetch(supervisor, hosts_own.getsockname()[1]) == 502
        hosts_own.setblocking(False)
        with pytest.raises(BlockingIOError):
            hosts_own.accept()
    with pytest.raises(SandboxError):
        Endpoint(supervisor.endpoint.address, "wrong", "/supervisor").call("GET", "/state")


def test_a_service_is_restarted_after_a_failure_and_on_request(sandbox, supervisor):
    run(supervisor, web=("setsid sleep 1234 & node app.js", 18_431), once="echo done")
    port = service(supervisor, "web", "running").port
    first = fetch(supervisor, port)["pid"]
    shell = shell_of(sandbox)

    shell.run(["sh", "-c", f"kill -9 {first}"])
    until(lambda: "exited with code 137, and starts again" in supervisor.log("web"), "the note")
    port = service(supervisor, "web", "running").port
    assert (second := fetch(supervisor, port)["pid"]) != first

    said = shell.run(["sh", "-c", "foundry-services restart web"]).stdout
    assert said == b"web is restarting.\n"
    assert fetch(supervisor, service(supervisor, "web", "running").port)["pid"] != second
    assert len(shell.run(["pgrep", "-fx", "sleep 1234"]).stdout.split()) == 1
    listing = shell.run(["sh", "-c", "foundry-services; foundry-services log once"]).stdout
    assert b"web: running, port " in listing
    assert listing.endswith(
        b"once: exited\n[foundry] $ echo done\ndone\n[foundry] It has finished.\n"
    )

    run(supervisor)
    until(lambda: shell.run(["pgrep", "-fx", "sleep 1234"]).code, "its children to end")


def test_a_service_whose_port_is_taken_gets_another_and_keeps_its_preview(supervisor):
    run(supervisor, squatter=("node app.js", None))
    (taken,) = until(lambda: supervisor.state().ports, "the port")
    run(supervisor, squatter=("node app.js", None), web=("node app.js", taken.port))

    port = service(supervisor, "web", "running").port
    assert port != taken.port
    assert f"so $PORT is {port}" in supervisor.log("web")
    own = fetch(supervisor, port)["pid"]
    run(supervisor, web=("node app.js", taken.port))
    until(lambda: len(supervisor.state().ports) == 1, "the squatter to end")
    assert fetch(supervisor, taken.port)["pid"] == own


def test_a_service_waits_for_the_port_of_the_one_before(sandbox, supervisor):
    database = "until [ -e go ]; do sleep 0.05; done; touch up; exec node app.js"
    run(supervisor, database=(database, 18_432), web="test -e up && sleep 600")
    service(supervisor, "database", "starting")
    assert supervisor.state().services[1].status == "waiting"

    shell_of(sandbox).run(["touch", "go"])
    service(supervisor, "web", "running")
    assert "exited" not in supervisor.log("web")


def test_a_supervisor_of_another_version_is_replaced(sandbox, supervisor, monkeypatch):
    run(supervisor, web="node app.js")
    until(lambda: supervisor.state().ports, "the port")
    assert start_supervisor(sandbox)[1].services

    monkeypatch.setattr(client, "VERSION", "newer")
    _, state = start_supervisor(sandbox)
    assert (state.version, state.services, state.ports) == ("newer", [], [])
    stop_sandbox(sandbox)
    with pytest.raises(SandboxError):
        supervisor_of(sandbox).state()


def test_a_frozen_supervisor_gets_no_twin_and_a_killed_one_a_successor(
    sandbox, supervisor, monkeypatch
):
    run(supervisor, web="sleep 1235")
    service(supervisor, "web", "running")
    shell = shell_of(sandbox)
    signal = ["pkill", "-F", f"{shell.layout.tmp}/foundry-supervisor/pid", "--signal"]
    (orphan,) = until(lambda: shell.run(["pgrep", "-fx", "sleep 1235"]).stdout.split(), "it")

    shell.run([*signal, "STOP"])
    with monkeypatch.context() as patch:
        patch.setattr(client, "SECONDS_TO_ANSWER", 0.2)
        with pytest.raises(SandboxError, match="supervisor does not answer"):
            start_supervisor(sandbox)

    shell.run([*signal, "KILL"])
    until(lambda: shell.run([*signal, "0"]).code, "its end")
    run(supervisor := start_supervisor(sandbox)[0], web="sleep 1235")
    service(supervisor, "web", "running")
    assert orphan not in shell.run(["pgrep", "-fx", "sleep 1235"]).stdout.split()
