"""compose.yaml and compose.dev.yaml, with Debian's PostgreSQL and Redis standing in."""

import pytest
from filelock import FileLock

from tests.support.compose import Stack, stand_in_images
from tests.support.docker_engine import CACHE
from tests.support.docker_images import image_settings
from tests.support.docker_site import HOST_GATEWAY, model_at
from tests.support.main_job import run_main_job
from tests.support.site import said

PORTS = {"postgres": 5432, "redis": 6379}


@pytest.fixture(scope="module")
def outward_model(tmp_path_factory):
    with model_at(HOST_GATEWAY, tmp_path_factory.mktemp("model")) as model:
        yield model


@pytest.fixture(scope="module")
def stack(engine, server_image, sandbox_image, outward_model, tmp_path_factory):
    folder, options = tmp_path_factory.mktemp("stack"), stand_in_images(engine) | image_settings()
    # An engine that leaves a swarm cuts off Compose's networks, so wait out another run's swarm.
    with (
        FileLock(CACHE / "cable.lock"),
        Stack(folder, outward_model, engine=engine, image=server_image, **options) as stack,
    ):
        yield stack


@pytest.fixture
def site(stack):
    yield stack
    while stack.tasks:
        stack.tasks.pop().do("archive", discard=True)
    assert "Traceback" not in stack.log()


def address_of(container):
    (network,) = container.attrs["NetworkSettings"]["Networks"].values()
    return network["IPAddress"]


def test_the_main_job_runs_in_a_sandbox_beside_the_stack(site):
    run_main_job(site, "codex")
    query = "psql --username=foundry --tuples-only --command='select count(*) from tasks_task'"
    assert int(site.container("postgres").exec_run(query).output) >= 1
    assert site.container("foundry").exec_run("id -u").output == b"1000\n"


def test_a_sandbox_cannot_connect_to_the_databases_though_foundry_can(site, outward_model):
    places = {name: f"{address_of(site.container(name))}/{port}" for name, port in PORTS.items()}
    places["model"] = outward_model.url.removeprefix("http://").replace(":", "/")
    script = "".join(
        f"if timeout 3 bash -c ': > /dev/tcp/{place}'; then touch reached-{name}; fi\n"
        for name, place in places.items()
    )
    task = site.task("Try it [[run bash try.sh]]", files={"try.sh": script})
    task.turn()
    assert list(task.changes()) == ["reached-model"]

    for name in PORTS:
        connect = ["bash", "-c", f": > /dev/tcp/{places[name]}"]
        assert site.container("foundry").exec_run(connect).exit_code == 0


def test_the_databases_want_their_passwords_and_publish_no_port(site):
    refused = site.container("redis").exec_run("env -u REDISCLI_AUTH redis-cli ping")
    assert b"NOAUTH" in refused.output
    without = site.container("foundry").exec_run("env PGPASSWORD=wrong foundry showmigrations")
    assert b"password authentication failed" in without.output
    for name in PORTS:
        assert not site.container(name).attrs["HostConfig"]["PortBindings"]


@pytest.mark.parametrize("name", ["POSTGRES_PASSWORD", "REDIS_PASSWORD", "DOCKER_GID"])
def test_it_does_not_start_without_a_required_variable(site, name):
    done = site.compose("config", **{name: ""})
    assert done.returncode != 0
    assert "set it in .env" in done.stderr


def test_development_runs_the_checkout_with_the_same_data_and_the_image_from_the_shell(
    site, sandbox_image
):
    task = site.task("Remember the word walrus [[stream 1 0]]")
    task.turn()
    (site.checkout / "static/edited.txt").write_text("Edited")
    assert site.request("GET", "/static/edited.txt", allow_redirects=False).text != "Edited"

    site.files.append("compose.dev.yaml")
    site.start(HF_LOCAL_SANDBOX_IMAGE=sandbox_image)
    assert site.request("GET", "/static/edited.txt").text == "Edited"
    show = "from django.conf import settings; print(settings.FOUNDRY_SANDBOX_IMAGE)"
    assert site.command("shell", "--command", show) == sandbox_image
    task.send("[[recall]]")
    assert "walrus" in said(task.turn(2))
