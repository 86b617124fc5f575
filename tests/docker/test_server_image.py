"""Foundry's own image, run alone: with SQLite, the embedded Valkey and no way to a registry."""

import json
import re

import pytest
import requests

from tests.support.server import free_port
from tests.support.waiting import until


@pytest.fixture
def served(engine, server_image):
    port = free_port()
    container = engine.client.containers.run(
        server_image,
        detach=True,
        ports={8000: ("127.0.0.1", port)},
        environment={"FOUNDRY_URL": f"http://127.0.0.1:{port}"},
        cap_drop=["ALL"],
        healthcheck={"interval": 3 * 10**9},
    )
    try:
        until(lambda: is_up(container), "the container to be healthy", seconds=300, every=1)
        yield container
    finally:
        container.remove(force=True, v=True)


def is_up(container):
    container.reload()
    assert container.status == "running", container.logs().decode()
    return container.health == "healthy" and b"/welcome/" in container.logs()


def test_it_serves_as_an_ordinary_user_and_stops_cleanly(served):
    link = re.search(r"(http://[^/]+)/welcome/\S+", served.logs().decode())
    with requests.Session() as http:
        http.trust_env = False
        assert http.get(link[0]).status_code == 200
        paths = re.findall(r'"(/static/[^"]+)"', http.get(f"{link[1]}/sign-in/").text)
        assert paths
        for path in paths:
            assert http.get(link[1] + path).status_code == 200, path

        token = served.exec_run("foundry token owner@example.com").output.decode().split()[-1]
        me = http.get(f"{link[1]}/api/v1/me", headers={"Authorization": f"Bearer {token}"})
        assert me.json()["email"] == "owner@example.com"

    assert served.exec_run("id -u").output == b"1000\n"
    assert b"xterm is ready" in served.exec_run("foundry install_agents xterm").output

    served.stop(timeout=60)
    assert served.wait()["StatusCode"] == 0
    assert b"Traceback" not in served.logs()


def test_nothing_of_the_builder_stays_in_the_image(engine, server_image):
    built = engine.client.images.get(server_image)
    described = json.dumps([built.attrs["Config"], built.history()]).lower()
    for trace in ("proxy", "npm_config", "pip_", "ca.pem"):
        assert trace not in described
    search = "find / -xdev -name extra-ca.pem -o -name ca.pem -o -name secret_key"
    assert engine.client.containers.run(server_image, search, user="root", remove=True) == b""
