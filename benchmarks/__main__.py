"""Runs the benchmarks that are named, or all, and prints the table of docs/performance.md."""

import argparse
import multiprocessing
from importlib import import_module

from benchmarks.figures import HEADER

NAMES = [
    *("follow_up", "starting", "chunks", "crowd", "streams", "long_session", "lists", "dispatch"),
    *("gateway", "previews", "saves", "changes", "idle", "boot"),
]


def run(name: str) -> None:
    for figure in import_module(f"benchmarks.{name}").measure():
        print(figure, flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
    names = parser.parse_args().names or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"There is no benchmark called {', '.join(sorted(unknown))}.")
    print(HEADER, flush=True)
    for name in names:
        # A process each, so that none inherits another's database, caches or heap.
        process = multiprocessing.Process(target=run, args=[name])
        process.start()
        process.join()
        if process.exitcode:
            raise SystemExit(f"The benchmark {name} failed.")
