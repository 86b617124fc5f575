"""Which engine is used, against as much of Docker's API as that takes."""

import json
from hashlib import sha256
from http.server import ThreadingHTTPServer
from threading import Thread

import pytest

from foundry.doctor import machine
from sandboxes.providers.docker import engine
from tests.sandboxes.test_silent_node import Engine


@pytest.fixture
def new_engine(db, settings, monkeypatch, tmp_path):
    servers = []

    def start(component="Engine"):
        servers.append(server := ThreadingHTTPServer(("127.0.0.1", 0), Engine))
        server.answers = {"/version": {"ApiVersion": "1.45", "Components": [{"Name": component}]}}
        Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        return f"tcp://127.0.0.1:{server.server_port}"

    settings.FOUNDRY_SANDBOX_PROVIDER = "docker"
    for name in (*engine.VARIABLES, "DOCKER_CONTEXT"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("DOCKER_CONFIG", str(tmp_path))
    monkeypatch.setattr(engine, "DEFAULT_HOST", f"unix://{tmp_path}/absent.sock", raising=False)
    engine._engine.cache_clear()
    yield start
    engine._engine.cache_clear()
    for server in servers:
        server.shutdown()
        server.server_close()


@pytest.fixture
def context(new_engine, tmp_path):
    """What `docker context create` and `docker context use` leave."""
    url = new_engine()
    (folder := tmp_path / "contexts/meta" / sha256(b"colima").hexdigest()).mkdir(parents=True)
    endpoints = {"docker": {"Host": url, "SkipTLSVerify": False}}
    meta = {"Name": "colima", "Metadata": {}, "Endpoints": endpoints}
    (folder / "meta.json").write_text(json.dumps(meta))
    (tmp_path / "config.json").write_text('{"currentContext": "colima"}')
    return url


def said():
    return " ".join(f"{each.level}: {each.text} {each.remedy}" for each in machine.sandboxes())


def test_the_current_context_is_not_followed_but_its_address_is_given(context):
    assert said().startswith("problem: The Docker engine does not answer.")
    assert f"DOCKER_HOST={context}" in said()


def test_the_doctor_says_when_the_docker_command_uses_another_engine(
    context, new_engine, monkeypatch
):
    monkeypatch.setattr(engine, "DEFAULT_HOST", new_engine(), raising=False)
    assert "note: Foundry does not follow the Docker context “colima”" in said()
    monkeypatch.setenv("DOCKER_HOST", context)
    assert "colima" not in said()


def test_a_damaged_context_does_no_harm(context, new_engine, monkeypatch, tmp_path):
    next(tmp_path.rglob("meta.json")).write_text("{")
    monkeypatch.setattr(engine, "DEFAULT_HOST", new_engine(), raising=False)
    assert said().startswith("ok: ")


def test_podman_is_refused_with_the_cause(new_engine, monkeypatch):
    monkeypatch.setenv("DOCKER_HOST", new_engine("Podman Engine"))
    assert said().startswith("problem: The engine is Podman")
