import subprocess

import pytest
from django.conf import settings
from redis import RedisError

from foundry.core.presence import redis
from foundry.processes.valkey import valkey_command
from tests.support.waiting import until


def answers():
    try:
        return redis().ping()
    except RedisError:
        return False


@pytest.fixture(scope="session")
def valkey():
    """The embedded Valkey, on the socket that the test settings name. Yields a client."""
    with subprocess.Popen(valkey_command(settings.VALKEY_SOCKET)) as process:
        try:
            until(answers, "Valkey to start")
            yield redis()
        finally:
            process.terminate()
