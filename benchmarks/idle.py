"""What a server costs while nobody uses it, after one task has run and been put to sleep."""

import tempfile
import time
from collections.abc import Iterator

import psutil

from benchmarks.figures import Amount
from benchmarks.model import model_apart
from tests.support.site import Site

# Long enough for every job that recurs each minute.
SECONDS = 60


def processor_seconds(processes: set[psutil.Process]) -> float:
    """With those of the children that they have waited for."""
    return sum(sum(process.cpu_times()[:4]) for process in processes)


def measure() -> Iterator[Amount]:
    with (
        tempfile.TemporaryDirectory() as folder,
        model_apart() as model,
        Site(folder, model) as site,
    ):
        task = site.task("[[say Hello.]]")
        task.turn()
        task.do("sleep")
        supervisor = psutil.Process(site.process.pid)
        server = {supervisor, *supervisor.children(recursive=True)}
        before = processor_seconds(server)
        time.sleep(SECONDS)
        share = (processor_seconds(server) - before) / SECONDS
        memory = sum(process.memory_full_info().pss for process in server)
        yield Amount("Idle server, proportional set size", memory / 1e6, "MB", 300)
        yield Amount("Idle server, share of one core", 100 * share, "%", 0.5)
        yield Amount("A sleeping task", len(site.leftovers() - server), "processes", 0)
