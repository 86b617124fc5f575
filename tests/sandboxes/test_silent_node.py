"""Reconciling a swarm of two nodes, against as much of Docker's API as that takes."""

import json
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from urllib.parse import urlsplit

import pytest

from sandboxes import reconciling
from sandboxes.actions import create_sandbox, has_remains
from sandboxes.models import Sandbox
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
