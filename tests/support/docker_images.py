"""Images for the tests' engine, made from Debian's packages because nothing is pulled."""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from django.conf import settings
from django.test import override_settings
from docker.errors import ImageNotFound
from filelock import FileLock

from sandboxes import image, tools
from tests.support.build_proxy import build_proxy
from tests.support.docker_engine import CACHE, REGISTRY
from tests.support.namespaces import machine_network

CHECKOUT = Path(__file__).resolve().parents[2]
BASE_IMAGE = f"{REGISTRY}/debian:bookworm"
STAND_INS = CHECKOUT / "tests/docker/stand_ins"
DEBIAN_SOURCES = Path("/etc/apt/sources.list.d/debian.sources")
# As in Debian's own image: a package must not start its service.
AS_A_CONTAINER = r"""
printf '#!/bin/sh\nexit 101\n' > "$1/usr/sbin/policy-rc.d" && chmod +x "$1/usr/sbin/policy-rc.d"
"""
# As in Debian's slim image, which is the default base.
LEFT_OUT = ("doc", "info", "locale", "man")


def has_image(engine, name):
    try:
        return bool(engine.client.images.get(name))
    except ImageNotFound:
        return False


def make_base_image(engine):
    with FileLock(CACHE / "base.lock"):
        if has_image(engine, BASE_IMAGE):
            return
        checks = ["apt-config", "dump", "Acquire::Check-Date", "Acquire::Check-Valid-Until"]
        options = subprocess.check_output(checks, text=True).splitlines()
        options.append('Acquire::Languages "none"')
        with tempfile.NamedTemporaryFile(suffix=".tar") as archive:
            command = [
                *("mmdebstrap", "--quiet", "--variant=apt", "--dpkgopt=force-unsafe-io"),
                *(f"--dpkgopt=path-exclude=/usr/share/{name}/*" for name in LEFT_OUT),
                *(f"--aptopt={option}" for option in options),
                f"--customize-hook={AS_A_CONTAINER.strip()}",
                *("bookworm", archive.name),
                *([DEBIAN_SOURCES] if DEBIAN_SOURCES.exists() else []),
            ]
            with machine_network():
                subprocess.run(command, check=True, stdin=subprocess.DEVNULL)
            repository, _, tag = BASE_IMAGE.rpartition(":")
            engine.client.api.import_image(archive.name, repository=repository, tag=tag)


@cache
def package_registries():
    """Build arguments for the registries that this machine's own npm and pip use."""
    npm = [tools.NODE / "bin/node", tools.NODE / tools.NPM_SCRIPTS / "npm-cli.js"]
    questions = {
        "NPM_CONFIG_REGISTRY": [*npm, "config", "get", "registry"],
        "PIP_INDEX_URL": [sys.executable, "-m", "pip", "config", "get", "global.index-url"],
    }
    answers = {
        name: os.environ.get(name)
        or subprocess.run(command, capture_output=True, text=True).stdout.strip()
        for name, command in questions.items()
    }
    return {name: answer for name, answer in answers.items() if answer}


def image_settings(**arguments):
    """The environment in which a Foundry names, and builds, the same image as these tests."""
    arguments = {"BASE_IMAGE": BASE_IMAGE, **arguments}
    return {
        "FOUNDRY_IMAGE_BUILD_ARGS": shlex.join(f"{key}={arguments[key]}" for key in arguments),
        "FOUNDRY_IMAGE_BUILD_NETWORK": "host",
    }


@contextmanager
def building(**arguments):
    """Within this, builds can download. Yields the same for a `foundry` in another process."""
    with build_proxy() as proxy:
        arguments = {**package_registries(), **proxy, **arguments}
        with override_settings(
            FOUNDRY_IMAGE_BUILD_ARGS={"BASE_IMAGE": BASE_IMAGE, **arguments},
            FOUNDRY_IMAGE_BUILD_NETWORK="host",
        ):
            yield image_settings(**arguments)


def make_sandbox_image(engine):
    make_base_image(engine)
    with building():
        name = image.local_name()
        if not has_image(engine, name):
            with FileLock(CACHE / "sandbox.lock"):
                image.build(engine.client, tag=name, progress=print)
    return name


def push(engine, source, name):
    """Copy an image to the engines' registry, as `name:tag`. Returns its full name there."""
    name = f"{REGISTRY}/{name}"
    engine.client.api.tag(source, name)
    for message in engine.client.api.push(name, stream=True, decode=True, auth_config={}):
        assert "error" not in message, message
    return name


def copy_checkout(folder):
    """What a fresh clone would hold if everything were committed, and this machine's CA."""
    listing = ["git", "-C", CHECKOUT, "ls-files", "-z", "--cached", "--others"]
    names = subprocess.check_output([*listing, "--exclude-standard"], text=True).split("\0")
    for name in names:
        if (CHECKOUT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(CHECKOUT / name, folder / name)
    if certificates := os.environ.get("NODE_EXTRA_CA_CERTS"):
        shutil.copyfile(certificates, folder / "extra-ca.pem")
    return folder


def build(engine, context, name, dockerfile="Dockerfile", **arguments):
    make_base_image(engine)
    with building(**arguments), FileLock(CACHE / f"{dockerfile}.lock"):
        messages = engine.client.api.build(
            str(context),
            dockerfile=dockerfile,
            tag=f"{REGISTRY}/{name}",
            buildargs=dict(settings.FOUNDRY_IMAGE_BUILD_ARGS),
            network_mode="host",
            rm=True,
            forcerm=True,
            decode=True,
        )
        for message in messages:
            print(message.get("stream", ""), end="")
            assert "error" not in message, message
    return f"{REGISTRY}/{name}"


def stand_in(engine, name, **arguments):
    return build(engine, STAND_INS, name, f"{name}.Dockerfile", **arguments)
