"""How long a chunk takes from the model to a client, through Foundry and bare.

The scripted model writes the time into each chunk of an answer to the real Claude Code. One client
reads sandbox-agent's stream; the other is on the page's socket of a `foundry serve`, where a chunk
arrives committed and rendered. They take turns, after a first answer each that is not counted.
"""

import asyncio
import tempfile
import time
from collections.abc import Iterator

from benchmarks.bare import BareAgent, bare_agent
from benchmarks.figures import Figure
from benchmarks.model import model_apart
from benchmarks.viewer import Viewer, p95, signed_in, stamps_in
from tests.support.site import Site, Task

# Chunks a second. At the higher rate several share a commit, and the first of them waits.
RATES = (20, 100)
SECONDS = 5
ROUNDS = 3
MOST_ADDED = 30


def prompt_for(rate: int) -> str:
    return f"[[clock {rate * SECONDS} {SECONDS}]]"


def bare_delays(agent: BareAgent, rate: int) -> list[float]:
    epoch = time.time() - time.perf_counter()
    delays = [
        (epoch + at) * 1e3 - stamp / 1e6
        for at, text in agent.prompt(prompt_for(rate))
        for stamp in stamps_in(text)
    ]
    assert len(delays) == rate * SECONDS
    return delays


async def foundry_delays(site: Site, task: Task, rate: int) -> list[float]:
    async with signed_in(site) as http:
        viewer = Viewer(site.slug, task.session)
        await viewer.open(http)
        await asyncio.to_thread(task.send, prompt_for(rate))
        await asyncio.wait_for(viewer.hear("entry-end"), 120)
        await viewer.close()
    _, delays = viewer.read()
    assert len(delays) == rate * SECONDS
    return delays


def measure() -> Iterator[Figure]:
    with (
        tempfile.TemporaryDirectory() as folder,
        model_apart() as model,
        bare_agent("claude", model.access) as bare,
        Site(folder, model) as site,
    ):
        bare.open()
        bare.prompt("[[stream 20 1]]")
        task = site.task("[[stream 20 1]]", agent="claude")
        task.turn()
        for rate in RATES:
            ours: list[float] = []
            theirs: list[float] = []
            for _ in range(ROUNDS):
                theirs += bare_delays(bare, rate)
                ours += asyncio.run(foundry_delays(site, task, rate))
            name = f"Model chunk to client at {rate} a second, p95, against bare"
            yield Figure(name, p95(ours), p95(theirs), "ms", MOST_ADDED, added=True)
