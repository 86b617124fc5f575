"""How long a chunk takes from the model to a client, through Foundry and bare.

The scripted model writes the time into each chunk of an answer to the real Claude Code, and to the
real Codex. The bare client reads sandbox-agent's stream. Two clients of a `foundry serve` get each
chunk once it is committed: one on the API's event stream, and one on the page's socket. Bare and
Foundry take turns, after a first answer each that is not counted.
"""

import asyncio
import tempfile
import time
from collections.abc import Iterator

from benchmarks.bare import BareAgent, bare_agent
from benchmarks.figures import Figure
from benchmarks.model import model_apart
from benchmarks.network import choose_network
from benchmarks.viewer import Viewer, p95, signed_in, stamps_in, stream_delays
from tests.support.site import Site, Task

AGENTS = ("claude", "codex")
# Chunks a second.
RATES = (20, 100)
SECONDS = 5
ROUNDS = 3
MOST_ADDED = 15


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


async def foundry_delays(site: Site, task: Task, rate: int) -> tuple[list[float], list[float]]:
    """The delays on the event stream, and those on the page's socket."""
    path = f"/api/v1/sessions/{task.session}/stream?after={task.events()[-1]['seq']}"
    bearer = {"Authorization": f"Bearer {site.owner.token}"}
    async with signed_in(site) as http, http.get(path, headers=bearer) as stream:
        stream.raise_for_status()
        viewer = Viewer(site.slug, task.session)
        await viewer.open(http)
        async with asyncio.timeout(120):
            _, streamed, _ = await asyncio.gather(
                asyncio.to_thread(task.send, prompt_for(rate)),
                stream_delays(stream),
                viewer.hear("entry-end"),
            )
        await viewer.close()
    _, shown = viewer.read()
    assert len(streamed) == len(shown) == rate * SECONDS
    return streamed, shown


def compare(site: Site, bare: BareAgent) -> Iterator[Figure]:
    bare.open()
    bare.prompt("[[stream 20 1]]")
    task = site.task("[[stream 20 1]]", agent=bare.agent.name)
    task.turn()
    for rate in RATES:
        theirs: list[float] = []
        ours: dict[str, list[float]] = {"an event stream": [], "a page": []}
        for _ in range(ROUNDS):
            theirs += bare_delays(bare, rate)
            measured = asyncio.run(foundry_delays(site, task, rate))
            for delays, more in zip(ours.values(), measured, strict=True):
                delays += more
        for client, delays in ours.items():
            name = f"{bare.agent.label}: chunk to {client} at {rate} a second, p95, against bare"
            yield Figure(name, p95(delays), p95(theirs), "ms", MOST_ADDED, added=True)
    site.archive_all()


def measure() -> Iterator[Figure]:
    with (
        tempfile.TemporaryDirectory() as folder,
        model_apart() as model,
        Site(folder, model) as site,
    ):
        choose_network(site)
        for agent in AGENTS:
            with bare_agent(agent, model.access) as bare:
                yield from compare(site, bare)
