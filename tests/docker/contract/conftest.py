from contextlib import suppress

import psutil
import pytest

from tests.sandboxes.conftest import shell, signal_daemon
from tests.support.docker_providers import container_of

__all__ = ["shell", "signal_daemon"]


@pytest.fixture(params=["docker", "swarm"])
def any_provider(request):
    request.getfixturevalue(f"on_{request.param}")


@pytest.fixture
def processes_of():
    def find(sandbox):
        container = container_of(sandbox)
        with suppress(psutil.NoSuchProcess):
            if container and container.status == "running":
                first = psutil.Process(container.attrs["State"]["Pid"])
                return {first, *first.children(recursive=True)}
        return set()

    return find
