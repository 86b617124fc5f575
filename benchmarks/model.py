"""The scripted model in a process of its own, which shares no interpreter lock with a stopwatch."""

import multiprocessing
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sandboxes.scripted_model import make_server
from tests.support.model import Model


@contextmanager
def model_apart() -> Iterator[Model]:
    with make_server() as server:
        process = multiprocessing.get_context("fork").Process(target=server.serve_forever)
        process.start()
        try:
            yield Model(f"http://127.0.0.1:{server.server_port}", Path(os.devnull))
        finally:
            process.kill()
            process.join()
