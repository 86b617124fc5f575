"""What a server costs while nobody uses it, after one task has run and been put to sleep.

The share of a core is that of `foundry serve` and all its descendants, Valkey included, over the
minute that follows. Their proportional set sizes are summed at the end of that minute.
"""

import tempfile
import time
from collections.abc import Iterator

import psutil

from benchmarks.figures import Amount
from benchmarks.model import model_apart
from tests.support.site import Site

# Long enough for every job that recurs each minute.
SECONDS = 60


def family_of(supervisor: psutil.Process) -> set[psutil.Process]:
    """The server's processes at this moment. Workers come and go."""
    return {supervisor, *supervisor.children(recursive=True)}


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
        before = processor_seconds(family_of(supervisor))
        time.sleep(SECONDS)
        server = family_of(supervisor)
        share = (processor_seconds(server) - before) / SECONDS
        memory = sum(process.memory_full_info().pss for process in server)
        yield Amount("Idle server, proportional set size", memory / 1e6, "MB", 300)
        yield Amount("Idle server, share of one core", 100 * share, "%", 0.5)
        yield Amount("A sleeping task", len(site.leftovers() - server), "processes", 0)
