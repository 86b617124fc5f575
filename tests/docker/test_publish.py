import re
from datetime import UTC, datetime
from uuid import uuid4

import pytest
import requests

from sandboxes import image
from tests.support.docker_engine import REGISTRY
from tests.support.docker_images import building, stand_in
from tests.support.server import Server, free_port


@pytest.fixture(scope="module")
def hollow_base(engine):
    """Docker takes minutes to compress the layers that the real base leads to."""
    return stand_in(engine, "hollow")


@pytest.fixture
def publish(engine, hollow_base, docker_settings, tmp_path):
    """Runs the command for a repository, whose names are taken off the engine afterwards."""
    repositories = []

    def publish(repository, *options, **settings):
        repositories.append(repository)
        with building(BASE_IMAGE=hollow_base) as build_settings:
            server = Server(tmp_path, **docker_settings | build_settings | settings)
            return server.run("publish_image", "--repository", repository, *options)

    yield publish
    for name in [name for each in engine.client.images.list() for name in each.tags]:
        if name.rpartition(":")[0] in repositories:
            engine.client.api.remove_image(name)


def ask_registry(path):
    accept = {"Accept": "application/vnd.docker.distribution.manifest.v2+json"}
    with requests.Session() as http:
        http.trust_env = False
        return http.get(f"http://{REGISTRY}/v2/{path}", headers=accept, timeout=60)


def test_both_tags_are_pushed(publish, engine, hollow_base):
    path, started = f"team/{uuid4().hex}", datetime.now(UTC).replace(microsecond=0)
    done = publish(f"{REGISTRY}/{path}")
    assert done.returncode == 0, done.stdout + done.stderr

    dated, latest = sorted(ask_registry(f"{path}/tags/list").json()["tags"])
    assert latest == "foundry-base-latest"
    assert re.fullmatch(r"foundry-base-\d{8}T\d{6}Z", dated)
    assert started <= datetime.fromisoformat(dated.rpartition("-")[2]) <= datetime.now(UTC)
    with building(BASE_IMAGE=hollow_base):
        built = engine.client.images.get(image.local_name())
    for tag in (dated, latest):
        manifest = ask_registry(f"{path}/manifests/{tag}").json()
        assert manifest["config"]["digest"] == built.id
    assert done.stdout.endswith(f"FOUNDRY_SANDBOX_IMAGE={REGISTRY}/{path}:{dated}\n")


def test_a_dry_run_pushes_nothing(publish):
    path = f"team/{uuid4().hex}"
    done = publish(f"{REGISTRY}/{path}", "--dry-run")
    assert f"Push {REGISTRY}/{path}:foundry-base-latest\n" in done.stdout
    assert ask_registry(f"{path}/tags/list").status_code == 404


def test_a_registry_that_is_down_fails_the_command(publish):
    done = publish(f"127.0.0.1:{free_port()}/team/sandbox")
    assert done.returncode == 1
    assert re.fullmatch(r"CommandError: .* could not be pushed\. .*refused\n", done.stderr)


def test_an_engine_that_is_down_fails_the_command(publish, tmp_path):
    done = publish(f"{REGISTRY}/team/sandbox", DOCKER_HOST=f"unix://{tmp_path}/absent.sock")
    assert done.returncode == 1
    assert "DOCKER_HOST" in done.stderr
    assert "Traceback" not in done.stderr
