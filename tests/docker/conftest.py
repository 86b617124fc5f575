"""Every test here runs on the host of a real engine: in its network namespace, with DOCKER_HOST."""

from functools import partial

import pytest
from django.test import override_settings

from sandboxes import tools
from tests.support import dev_servers, docker_images
from tests.support.docker_engine import Engine, EngineUnavailable
from tests.support.docker_layers import link_image

# Whichever test comes first on a new machine waits for the images to be built.
SECONDS_FOR_A_TEST = 30 * 60


def pytest_collection_modifyitems(items):
    for item in items:
        if "engine" in item.fixturenames:
            item.add_marker(pytest.mark.timeout(SECONDS_FOR_A_TEST))


@pytest.fixture(scope="session", autouse=True)
def engine():
    # From inside the namespace, npm is out of reach.
    tools.install("sandbox-agent")
    tools.install("xterm")
    dev_servers.project_files()
    arguments = {"BASE_IMAGE": docker_images.BASE_IMAGE}
    try:
        with (
            Engine().running() as engine,
            engine.network(),
            pytest.MonkeyPatch.context() as patch,
            override_settings(FOUNDRY_IMAGE_BUILD_ARGS=arguments),
        ):
            patch.setenv("DOCKER_HOST", engine.url)
            patch.setenv("DOCKER_CONFIG", str(engine.folder / "client"))
            for name in ("DOCKER_CERT_PATH", "DOCKER_CONTEXT", "DOCKER_TLS_VERIFY"):
                patch.delenv(name, raising=False)
            yield engine
    except EngineUnavailable as reason:
        pytest.skip(str(reason))


@pytest.fixture(scope="session")
def second_engine(engine, sandbox_image):
    with Engine("second").running(partial(link_image, engine, sandbox_image)) as second:
        yield second


@pytest.fixture(scope="session")
def base_image(engine):
    docker_images.make_base_image(engine)
    return docker_images.BASE_IMAGE


@pytest.fixture(scope="session")
def sandbox_image(engine):
    """The name of the image that the real Dockerfile built, which is `image.local_name()`."""
    return docker_images.make_sandbox_image(engine)


@pytest.fixture(scope="session")
def docker_settings(engine):
    """For the environment of a `Server`, so that it finds this engine and the image on it."""
    return {
        "DOCKER_HOST": engine.url,
        "DOCKER_CONFIG": str(engine.folder / "client"),
        **docker_images.image_settings(),
    }


@pytest.fixture(scope="session")
def checkout(tmp_path_factory):
    return docker_images.copy_checkout(tmp_path_factory.mktemp("checkout"))


@pytest.fixture(scope="session")
def server_image(engine, checkout):
    """Foundry itself, from the Dockerfile at the root."""
    return docker_images.build(engine, checkout, "server")
