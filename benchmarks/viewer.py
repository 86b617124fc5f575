"""A viewer of a session on the page's socket or the API's stream, and the delays of its chunks.

A chunk is `t` and the `time.time_ns()` of its sending, as the scripted model's `clock` has it.
"""

import asyncio
import json
import re
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from statistics import quantiles

import aiohttp

from tests.support.site import Site
from tests.support.visitor import Visitor

STAMP = re.compile(r"\bt(\d{19})\b")
ENTRY = re.compile(r'<div id="entry-(\d+)"[^>]* data-version="(\d+)"')


def stamps_in(text: str) -> list[int]:
    return list(map(int, STAMP.findall(text)))


def p95(delays: Sequence[float]) -> float:
    return quantiles(delays, n=20)[-1]


@asynccontextmanager
async def signed_in(site: Site) -> AsyncIterator[aiohttp.ClientSession]:
    cookies = Visitor(site.owner).http.cookies
    cookie = "; ".join(f"{name}={value}" for name, value in cookies.items())
    async with aiohttp.ClientSession(
        site.url,
        headers={"Origin": site.url, "Cookie": cookie},
        connector=aiohttp.TCPConnector(limit=0),
    ) as http:
        yield http


class Viewer:
    """It only notes what arrives and when. Reading it waits, since the cores are the server's."""

    def __init__(self, organization: str, session: str) -> None:
        self.watch = {"organization": organization, "session": session, "appends": True}
        self.heard: list[tuple[int, str]] = []
        self.news = asyncio.Event()

    async def open(self, http: aiohttp.ClientSession) -> None:
        """Returns once it has the transcript so far."""
        self.socket = await http.ws_connect("/live/")
        await self.socket.send_json(self.watch)
        while (await self.socket.receive_json())["type"] != "entries":
            pass
        self.listening = asyncio.create_task(self._listen())

    async def close(self) -> None:
        self.listening.cancel()
        await self.socket.close()

    async def hear(self, text: str) -> None:
        searched = 0
        while not any(text in frame for _, frame in self.heard[searched:]):
            searched = len(self.heard)
            self.news.clear()
            await self.news.wait()

    def read(self) -> tuple[list[int], list[float]]:
        """The chunks that a page would show in the end, and the ms that each took to appear."""
        shown: dict[int, list[int]] = {}
        versions: dict[int, int] = {}
        arrivals: dict[int, int] = {}
        for at, text in self.heard:
            frame, stamps = json.loads(text), []
            _, *parts = ENTRY.split(frame.get("html", ""))
            for seq, version, html in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
                if int(version) > versions.get(int(seq), 0):
                    shown[int(seq)], versions[int(seq)] = stamps_in(html), int(version)
                    stamps += shown[int(seq)]
            if (append := frame.get("append")) and versions[append["entry"]] == append["to"]:
                added = stamps_in(" ".join(append["parts"]))
                shown[append["entry"]] += added
                stamps += added
                versions[append["entry"]] = append["version"]
            for stamp in stamps:
                arrivals.setdefault(stamp, at)
        chunks = [stamp for seq in sorted(shown) for stamp in shown[seq]]
        return chunks, [(at - stamp) / 1e6 for stamp, at in arrivals.items()]

    async def _listen(self) -> None:
        async for message in self.socket:
            self.heard.append((time.time_ns(), message.data))
            self.news.set()


async def stream_delays(stream: aiohttp.ClientResponse) -> list[float]:
    """Read an event stream to the turn's end. Returns the ms that each chunk took to arrive."""
    delays = []
    async for line in stream.content:
        at = time.time_ns()
        if line.startswith(b"data:"):
            event = json.loads(line.removeprefix(b"data:"))
            if event["kind"] == "turn_end":
                break
            if event["kind"] == "agent_text":
                delays += [(at - stamp) / 1e6 for stamp in stamps_in(event["text"])]
    return delays
