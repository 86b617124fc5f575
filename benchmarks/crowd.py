"""A hundred turns that stream at once to three hundred viewers, against one turn to three.

The agents are replayed. The runner, the database, Valkey, web and the sockets are those of a
`foundry serve`, which shares two cores with this process. Each turn gets 20 chunks a second, on a
schedule that does not wait for Foundry, and each chunk holds the time at which it was sent. In the
end every viewer must show its turn's chunks, each once and in order.
"""

import asyncio
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from difflib import SequenceMatcher

from aiohttp import ClientSession

from benchmarks.figures import Amount, Figure
from benchmarks.model import model_apart
from benchmarks.replay import Agent, Replay, replaying
from benchmarks.viewer import Viewer, p95, signed_in
from tests.support.site import Site

TURNS = 100
VIEWERS_OF_EACH = 3
RATE = 20
# Longer than the 15 seconds after which each socket checks its access again.
SECONDS = 20
CHUNKS_IN_PARAGRAPH = 20
PATIENCE = 30
LAST_WORD = "Finished."


async def talk(agents: list[Agent]) -> dict[Agent, list[int]]:
    """The agents take turns, evenly spaced. Returns the chunks of each."""
    sent: dict[Agent, list[int]] = {agent: [] for agent in agents}
    began = time.monotonic()
    for number in range(RATE * SECONDS):
        gap = " " if (number + 1) % CHUNKS_IN_PARAGRAPH else "\n\n"
        for place, agent in enumerate(agents):
            if (early := began + (number + place / len(agents)) / RATE - time.monotonic()) > 0:
                await asyncio.sleep(early)
            sent[agent].append(stamp := time.time_ns())
            agent.says(f"t{stamp}{gap}")
    for agent in agents:
        agent.says(LAST_WORD)
    return sent


def count_wrong(sent: list[int], shown: list[int]) -> int:
    """Those that are missing, repeated or out of place."""
    blocks = SequenceMatcher(a=sent, b=shown, autojunk=False).get_matching_blocks()
    return len(sent) + len(shown) - 2 * sum(block.size for block in blocks)


async def watch(replay: Replay, http: ClientSession, turns: int) -> tuple[float, int]:
    """The p95 over every chunk and viewer, and how many chunks went wrong."""
    agents = await replay.begin_turns(turns)
    viewers = {Viewer(replay.site.slug, agent.session): agent for agent in agents * VIEWERS_OF_EACH}
    for viewer in viewers:
        await viewer.open(http)
    # Each arrival is announced to all who are there already.
    await asyncio.sleep(3)
    sent = await talk(agents)
    with suppress(TimeoutError):
        async with asyncio.timeout(PATIENCE):
            for viewer in viewers:
                await viewer.hear(LAST_WORD)
    await asyncio.gather(*(viewer.close() for viewer in viewers))
    delays, wrong = [], 0
    for viewer, agent in viewers.items():
        shown, taken = viewer.read()
        delays += taken
        wrong += count_wrong(sent[agent], shown)
    return p95(delays), wrong


async def compare(site: Site) -> list[Figure | Amount]:
    async with replaying(site) as replay, signed_in(site) as http:
        alone, wrong_alone = await watch(replay, http, 1)
        together, wrong = await watch(replay, http, TURNS)
    name = f"{TURNS} replayed turns to {TURNS * VIEWERS_OF_EACH} viewers"
    return [
        Amount(f"{name}, lost or repeated", wrong_alone + wrong, "chunks", 0),
        Figure(f"{name}, p95, against one turn", together, alone, "ms", 5),
    ]


def measure() -> Iterator[Figure | Amount]:
    if hasattr(os, "sched_setaffinity"):  # which the server inherits
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    with (
        tempfile.TemporaryDirectory() as folder,
        model_apart() as model,
        Site(folder, model) as site,
    ):
        yield from asyncio.run(compare(site))
