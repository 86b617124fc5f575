"""How long `foundry serve` takes to start on an existing home, against one `django.setup()`.

The home has been served before, and has an account. A start lasts from running the command until
/healthz passes, which takes the web, a worker and the runner. It is compared with a run of
`python -c "import django; django.setup()"` on Foundry's settings, from start to exit, while no
server runs. The two alternate, and the figure is the ratio of their medians. Bytecode is cached.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from http.client import HTTPConnection
from statistics import median

from benchmarks.figures import Figure
from tests.support.server import Server

ROUNDS = 7


def is_healthy(server: Server) -> bool:
    with suppress(OSError), closing(HTTPConnection("127.0.0.1", server.port)) as link:
        link.request("GET", "/healthz")
        return link.getresponse().status == 200
    return False


def seconds_to_serve(server: Server) -> float:
    began = time.perf_counter()
    server.launch()
    while not is_healthy(server):
        assert time.perf_counter() < began + 120, f"The server is not ready.\n{server.log()}"
        time.sleep(0.01)
    return time.perf_counter() - began


def seconds_to_set_up(server: Server) -> float:
    environment = server.environment | {"DJANGO_SETTINGS_MODULE": "foundry.settings"}
    command = [sys.executable, "-c", "import django; django.setup()"]
    began = time.perf_counter()
    subprocess.run(command, cwd=server.folder, env=environment, check=True)
    return time.perf_counter() - began


def measure() -> Iterator[Figure]:
    serving, setting_up = [], []
    with tempfile.TemporaryDirectory() as folder, Server(folder) as server:
        server.command("token", "owner@example.com", "--admin")
        for _ in range(ROUNDS):
            server.stop()
            setting_up.append(1000 * seconds_to_set_up(server))
            serving.append(1000 * seconds_to_serve(server))
    name = "Start on an existing home, against one `django.setup()`"
    yield Figure(name, median(serving), median(setting_up), "ms", 2.5)
