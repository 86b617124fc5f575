import subprocess

import pytest
from django.conf import settings

from foundry.core.presence import redis
from foundry.processes.valkey import redis_problem, valkey_command
from tests.support.waiting import until


@pytest.fixture(scope="session")
def valkey():
    """The embedded Valkey, on the socket that the test settings name. Yields a client."""
    with subprocess.Popen(valkey_command(settings.VALKEY_SOCKET)) as process:
        try:
            until(lambda: not redis_problem(), "Valkey to start")
            yield redis()
        finally:
            process.terminate()
