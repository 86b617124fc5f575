"""Two servers side by side, one with much data and one with little, and a stopwatch for both."""

import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from statistics import median

from django.conf import settings
from django.db import connection

from benchmarks.model import model_apart
from foundry.core import presence
from tests.support.site import Site


@contextmanager
def two_sites() -> Iterator[tuple[Site, Site]]:
    # Hints are signed, so a worker takes this process's only if they have the same key.
    options = {"FOUNDRY_SECRET_KEY": settings.SECRET_KEY}
    with (
        tempfile.TemporaryDirectory() as folder,
        model_apart() as model,
        Site(f"{folder}/large", model, **options) as large,
        Site(f"{folder}/small", model, **options) as small,
    ):
        yield large, small


def connect_to(site: Site) -> None:
    """From here on, this process uses the server's database and Valkey as one of its roles does."""
    connection.close()
    connection.settings_dict["NAME"] = site.home / "foundry.sqlite3"
    connection.ensure_connection()
    settings.REDIS_URL = f"unix://{site.home}/valkey.sock"
    presence.redis.cache_clear()
    presence.redis().ping()


def milliseconds(work: Callable[..., object], *arguments: object) -> float:
    began = time.perf_counter()
    work(*arguments)
    return (time.perf_counter() - began) * 1000


def medians(rounds: int, *timings: Callable[[], float]) -> list[float]:
    """They take turns, so that other load falls on all alike. A first round only warms up."""
    taken = [[timing() for timing in timings] for _ in range(1 + rounds)]
    return [median(column) for column in zip(*taken[1:], strict=True)]
