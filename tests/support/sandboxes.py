import pytest

from sandboxes.actions import create_sandbox, start_sandbox
from sandboxes.providers import provider_named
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
