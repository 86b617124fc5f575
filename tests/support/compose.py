"""compose.yaml, run for real in a copy of the checkout."""

import json
import os
import secrets
import shutil
import subprocess

import pytest

from tests.support import docker_images
from tests.support.docker_engine import SOCKET_GROUP
from tests.support.site import Site
from tests.support.waiting import until


def compose_program():
    return shutil.which("docker-compose") or pytest.skip("docker-compose is not installed.")


def stand_in_images(engine):
    return {
        f"{name.upper()}_IMAGE": docker_images.stand_in(engine, name)
        for name in ("postgres", "redis")
    }


class Stack(Site):
    """A `Site` that Compose runs. Keywords in capitals go to its .env."""

    def __init__(self, folder, model, *, engine, image, **options):
        super().__init__(folder, model, **options)
        self.engine, self.project = engine, f"test{secrets.token_hex(4)}"
        self.checkout = docker_images.copy_checkout(self.folder / "checkout")
        self.files = ["compose.yaml", "compose.override.yaml"]
        variables = {
            **{name: value for name, value in self.environment.items() if "_API_KEY" in name},
            **{name: value for name, value in self.environment.items() if "_BASE_URL" in name},
            "POSTGRES_PASSWORD": f"{secrets.token_hex(8)}/+@=",
            "REDIS_PASSWORD": f"{secrets.token_hex(8)}/+@=",
            "DOCKER_GID": SOCKET_GROUP,
            "DOCKER_SOCKET": engine.socket,
            "FOUNDRY_URL": self.url,
            "LISTEN_ADDRESS": f"127.0.0.1:{self.port}",
            **options,
        }
        lines = (f"{name}='{value}'\n" for name, value in variables.items())
        (self.checkout / ".env").write_text("".join(lines))
        repositories = self.folder / "repositories"
        repositories.mkdir()
        service = {"image": image, "volumes": [f"{repositories}:{repositories}"]}
        (self.checkout / self.files[1]).write_text(json.dumps({"services": {"foundry": service}}))

    def compose(self, *arguments, **shell):
        files = [f"--file={name}" for name in self.files]
        docker = {name: os.environ[name] for name in ("PATH", "DOCKER_HOST", "DOCKER_CONFIG")}
        return subprocess.run(
            [compose_program(), f"--project-name={self.project}", *files, *map(str, arguments)],
            cwd=self.checkout,
            env=docker | {"COMPOSE_HTTP_TIMEOUT": "600"} | shell,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )

    def container(self, service):
        labels = [f"project={self.project}", f"service={service}"]
        filters = {"label": [f"com.docker.compose.{label}" for label in labels]}
        (container,) = self.engine.client.containers.list(all=True, filters=filters)
        return container

    def start(self, **shell):
        done = self.compose("up", "--detach", "--no-build", **shell)
        assert done.returncode == 0, done.stderr

        def is_up():
            container = self.container("foundry")
            assert container.status == "running", "The server ended."
            return b"Foundry is running at" in container.logs()

        try:
            until(is_up, "the server to start", seconds=300, every=1)
        except AssertionError as error:
            raise AssertionError(f"{error}\n{self.log()}") from None
        return self

    def run(self, *arguments):
        return self.compose("exec", "-T", "foundry", "foundry", *arguments)

    def log(self):
        return self.container("foundry").logs().decode(errors="replace")

    def close(self):
        self.compose("down", "--volumes", "--timeout=1")
