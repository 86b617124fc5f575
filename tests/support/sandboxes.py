import subprocess
from uuid import uuid4

import pytest

from sandboxes.actions import create_sandbox, start_sandbox
from sandboxes.models import Sandbox
from sandboxes.providers import provider_named
from sandboxes.providers.local.provider import disk_of
from sandboxes.tools import install


@pytest.fixture(scope="session")
def tools():
    install("sandbox-agent")


@pytest.fixture
def make_sandbox(db, tools):
    """Starts sandboxes, and destroys them after the test."""
    made = []

    def make():
        made.append(sandbox := create_sandbox())
        start_sandbox(sandbox)
        return sandbox

    yield make
    for sandbox in made:
        provider_named(sandbox.provider).destroy(sandbox.provider_id)


@pytest.fixture
def sandbox(make_sandbox):
    return make_sandbox()


@pytest.fixture(scope="module")
def shared_sandbox_id(tools):
    yield (provider_id := uuid4().hex)
    provider_named("local").destroy(provider_id)


@pytest.fixture
def shared_sandbox(db, shared_sandbox_id):
    """A new row and empty folders, served by one daemon for the whole module.

    It suits tests that leave no process running. If one stops the daemon, the next starts another.
    """
    sandbox = Sandbox.objects.create(provider="local", provider_id=shared_sandbox_id)
    start_sandbox(sandbox)
    yield sandbox
    root = disk_of(shared_sandbox_id).root
    folders = [root / name for name in ("workspace", "inbox", "scratch", "home", "tmp")]
    empty = ["find", *folders, "-mindepth", "1", "!", "-path", root / "home/.profile", "-delete"]
    if subprocess.run(empty, capture_output=True).returncode:
        provider_named("local").destroy(shared_sandbox_id)
