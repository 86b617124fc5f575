"""A swarm of two nodes, of which one is silent, against as much of Docker's API as that takes."""

import json
import socket
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from urllib.parse import urlsplit

import pytest

from sandboxes import reconciling
from sandboxes.actions import create_sandbox, has_remains
from sandboxes.gateway_client import GatewayDown, by_gateway, gateway_of
from sandboxes.models import Sandbox
from sandboxes.providers import swarm
from sandboxes.providers.docker import engine, gateway
from sandboxes.providers.docker.engine import SANDBOX
from sandboxes.providers.swarm import ENGINE_URL, NODE
from sandboxes.shell import SandboxError
from tests.support.tasks import fresh


class Engine(BaseHTTPRequestHandler):
    def do_GET(self):
        answer = self.server.answers.get(urlsplit(self.path).path.removeprefix("/v1.45"))
        self.send_response(404 if answer is None else 200)
        self.end_headers()
        self.wfile.write(json.dumps({"message": "No such"} if answer is None else answer).encode())

    def log_message(self, *arguments):
        pass


def a_node(name, url):
    spec = {"Availability": "active", "Labels": {ENGINE_URL: url}}
    return {"ID": name, "Spec": spec, "Status": {"State": "ready"}}


@pytest.fixture
def running_on(db, settings, monkeypatch, tmp_path):
    """Makes a sandbox that its row calls running, and that has neither container nor daemon."""
    server = ThreadingHTTPServer(("127.0.0.1", 0), Engine)
    url = f"tcp://127.0.0.1:{server.server_port}"
    server.answers = answers = {
        "/version": {"ApiVersion": "1.45"},
        "/nodes": [a_node("silent", f"unix://{tmp_path}/stopped.sock"), a_node("well", url)],
        "/configs": [],
        "/volumes": {"Volumes": []},
        "/containers/json": [],
    }
    settings.FOUNDRY_SANDBOX_PROVIDER = "swarm"
    monkeypatch.setenv("DOCKER_HOST", url)
    for name in ("DOCKER_TLS_VERIFY", "DOCKER_CERT_PATH"):
        monkeypatch.delenv(name, raising=False)

    def place(node):
        sandbox = create_sandbox()
        Sandbox.objects.filter(pk=sandbox.pk).update(status="running")
        record = {"ID": "c", "Spec": {"Labels": {SANDBOX: sandbox.provider_id, NODE: node}}}
        answers["/configs"].append(record)
        answers[f"/configs/foundry-{sandbox.provider_id}"] = record
        return sandbox

    Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    yield place
    server.shutdown()
    server.server_close()


def test_a_silent_node_holds_up_no_other_and_keeps_its_sandboxes(running_on, caplog):
    stranded, stray, dead = running_on("silent"), running_on("silent"), running_on("well")
    Sandbox.objects.filter(pk=stray.pk).delete()
    assert reconciling.reconcile() == {"found_dead": 1}
    assert (fresh(stranded).status, fresh(dead).status) == ("running", "failed")
    # One question went to the silent node, not one for each of its sandboxes.
    (warning,) = caplog.messages
    assert "The node silent could not be checked" in warning
    assert has_remains(stranded)


def test_a_node_that_falls_silent_midway_holds_up_no_other(running_on, monkeypatch):
    def cause_of_loss(sandbox):
        if not asked:
            asked.append(sandbox)
            raise SandboxError("The Docker engine does not answer.")

    asked = []
    for _ in range(2):
        running_on("well")
    monkeypatch.setattr(reconciling, "cause_of_loss", cause_of_loss)
    assert reconciling.reconcile() == {"found_dead": 1}
    assert fresh(asked[0]).status == "running"


def test_sandboxes_are_sorted_by_gateway_with_one_look_at_the_manager(running_on, monkeypatch):
    silent, *well, _lost = sandboxes = list(map(running_on, ["silent", "well", "well", "removed"]))
    looks, look = [], swarm._live_nodes
    monkeypatch.setattr(swarm, "SECONDS_TO_REMEMBER_NODES", 3600)
    monkeypatch.setattr(swarm, "_live_nodes", lambda: looks.append(1) or look())
    by_gateway(sandboxes[:-1])
    assert len(looks) == 1
    assert list(by_gateway(sandboxes).values()) == [[silent], well]


def test_gateways_are_still_known_while_the_manager_is_down(running_on, monkeypatch, tmp_path):
    known, unknown = running_on("well"), create_sandbox()
    monkeypatch.setattr(swarm, "SECONDS_TO_REMEMBER_NODES", 0)
    before = gateway_of(known)
    monkeypatch.setenv("DOCKER_HOST", f"unix://{tmp_path}/stopped.sock")
    assert gateway_of(known) == before
    with pytest.raises(SandboxError, match="does not answer"):
        gateway_of(unknown)


def test_gateway_on_a_silent_node_counts_as_down_and_is_waited_for_once(
    running_on, monkeypatch, tmp_path
):
    monkeypatch.setattr(engine, "SECONDS_TO_GREET", 0.05)
    monkeypatch.setattr(gateway, "SILENCE_FACTOR", 10**6)
    sandbox = running_on("silent")
    with socket.create_server(f"{tmp_path}/stopped.sock", family=socket.AF_UNIX) as frozen:
        for _ in range(2):
            with pytest.raises(GatewayDown):
                gateway_of(sandbox).send({})
        frozen.setblocking(False)
        frozen.accept()[0].close()
        with pytest.raises(BlockingIOError):
            frozen.accept()
