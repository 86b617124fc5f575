"""An API call beside two hundred event streams of one session, against the same call alone.

The agent is replayed, at 20 chunks a second, and all else is a `foundry serve`. The streams are
read by another process, which shares the cores with the server, and each must get every chunk once
and in order. Meanwhile `GET /me` is called at random moments. Alone, no stream is open and the
agent is silent.
"""

import asyncio
import multiprocessing
import random
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from statistics import median

import aiohttp

from benchmarks.figures import Amount, Figure
from benchmarks.model import model_apart
from benchmarks.replay import Agent, replaying
from benchmarks.viewer import p95, stamps_in
from tests.support.site import Site

STREAMS = 200
RATE = 20
# Longer than the 10 seconds after which access is checked again.
SECONDS = 12
LAST_WORD = "Finished."
PATIENCE = 120


def follow(url: str, token: str) -> list[list[int]]:
    """The chunks that each stream got."""

    async def one(http: aiohttp.ClientSession) -> bytearray:
        heard = bytearray()
        async with http.get(url) as response:
            async for data in response.content.iter_any():
                heard += data
                if LAST_WORD.encode() in heard[-len(data) - len(LAST_WORD) :]:
                    break
        return heard

    async def every() -> list[bytearray]:
        async with aiohttp.ClientSession(
            headers={"Authorization": f"Bearer {token}"},
            connector=aiohttp.TCPConnector(limit=0),
            timeout=aiohttp.ClientTimeout(PATIENCE),
        ) as http:
            return await asyncio.gather(*(one(http) for _ in range(STREAMS)))

    return [stamps_in(heard.decode()) for heard in asyncio.run(every())]


def call_for(site: Site, seconds: float) -> list[float]:
    taken, end = [], time.monotonic() + seconds
    while time.monotonic() < end:
        time.sleep(random.uniform(0, 2 / RATE))
        began = time.perf_counter()
        site.owner.get("/me")
        taken.append((time.perf_counter() - began) * 1e3)
    return taken


async def talk(agent: Agent) -> list[int]:
    sent, began = [], time.monotonic()
    for number in range(RATE * SECONDS):
        await asyncio.sleep(began + number / RATE - time.monotonic())
        sent.append(stamp := time.time_ns())
        agent.says(f"t{stamp} ")
    agent.says(LAST_WORD)
    return sent


async def wait_for_streams(site: Site) -> None:
    web = site.role("web")
    async with asyncio.timeout(PATIENCE):
        while len(web.net_connections("tcp")) <= STREAMS:  # noqa: ASYNC110
            await asyncio.sleep(0.2)
    # They have connected, and still have to be answered.
    while web.cpu_percent(0.5) > 10:  # noqa: ASYNC110
        await asyncio.sleep(0)


async def compare(site: Site) -> list[Figure | Amount]:
    async with replaying(site) as replay:
        [agent] = await replay.begin_turns(1)
        alone = await asyncio.to_thread(call_for, site, SECONDS / 2)
        url = f"{site.url}/api/v1/sessions/{agent.session}/stream"
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as clients:
            heard = asyncio.wrap_future(clients.submit(follow, url, site.owner.token))
            await wait_for_streams(site)
            calling = asyncio.to_thread(call_for, site, SECONDS)
            sent, beside = await asyncio.gather(talk(agent), calling)
            wrong = sum(chunks != sent for chunks in await heard)
    name = f"An API call beside {STREAMS} open streams"
    return [
        Amount(f"{STREAMS} streams of one turn, with a gap or a repeat", wrong, "streams", 0),
        Figure(f"{name}, median, against alone", median(beside), median(alone), "ms", 3),
        Figure(f"{name}, p95, against alone", p95(beside), p95(alone), "ms"),
    ]


def measure() -> Iterator[Figure | Amount]:
    with (
        tempfile.TemporaryDirectory() as folder,
        model_apart() as model,
        Site(folder, model) as site,
    ):
        yield from asyncio.run(compare(site))
